"""What an external server must be, and what it should be."""

import logging

from classcharge.csms.store.client import Client
from classcharge.errors import UnavailableError

log = logging.getLogger(__name__)


async def vet(client: Client) -> None:
    """Refuses a server that cannot serve, and warns of one that may lose data."""
    name = f"the Redis store at {client.endpoint.address}"
    lines = (await client.call("INFO")).decode(errors="replace").splitlines()
    info = dict(line.split(":", 1) for line in lines if ":" in line)
    if (mode := info.get("redis_mode") or info.get("server_mode", "standalone")) != "standalone":
        raise UnavailableError(f"{name} runs in {mode} mode; give a single server, or a redis+sentinel:// URL")
    if [int(part) for part in info.get("redis_version", "7.0").split(".")[:2]] < [6, 2]:
        raise UnavailableError(f"{name} has version {info['redis_version']}; 6.2 or later is needed")
    if info.get("role") == "slave":
        raise UnavailableError(f"{name} is a read-only replica")
    if info.get("maxmemory", "0") != "0" and info.get("maxmemory_policy") != "noeviction":
        log.warning("%s may evict sessions when its memory is full; set maxmemory-policy to noeviction", name)
    if info.get("aof_enabled") != "1":
        log.warning("%s is not durable: a crash loses sessions; set appendonly to yes and appendfsync to always", name)
    elif (fsync := await _setting(client, "appendfsync")) != "always":
        log.warning("%s is not durable through a power cut unless appendfsync is always (it is %s)", name, fsync)


async def _setting(client: Client, name: str) -> str:
    """Hosted servers often forbid the question."""
    try:
        found = await client.call("CONFIG", "GET", name)
    except UnavailableError:
        found = []
    return found[1].decode() if found else "not disclosed"
