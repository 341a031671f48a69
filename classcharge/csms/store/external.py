"""Checks an external server's mode, version and durability settings."""

import logging

from classcharge.csms.store.client import Client
from classcharge.errors import UnavailableError

log = logging.getLogger(__name__)


async def check_server(client: Client, replicas: int) -> bool:
    """Raises for an unsuitable server. Returns whether it may lose acknowledged writes, and warns if so."""
    name = f"the Redis store at {client.endpoint.address}"
    info = await client.info()
    if (mode := info.get("redis_mode") or info.get("server_mode", "standalone")) != "standalone":
        raise UnavailableError(f"{name} runs in {mode} mode; give a single server, or a redis+sentinel:// URL")
    if [int(part) for part in info.get("redis_version", "7.0").split(".")[:2]] < [6, 2]:
        raise UnavailableError(f"{name} has version {info['redis_version']}; 6.2 or later is needed")
    if info.get("role") == "slave":
        raise UnavailableError(f"{name} is a read-only replica")
    risks = []
    if info.get("maxmemory", "0") != "0" and info.get("maxmemory_policy") != "noeviction":
        risks.append("may evict sessions when its memory is full; set maxmemory-policy to noeviction")
    if info.get("aof_enabled") != "1":
        risks.append("is not durable: a crash loses sessions; set appendonly to yes and appendfsync to always")
    elif (fsync := await _setting(client, "appendfsync")) != "always":
        risks.append(f"is not durable through a power cut unless appendfsync is always (it is {fsync})")
    if client.endpoint.address.service and not replicas:
        risks.append("may lose its last writes in a failover; with two replicas, set store.replicas to 1")
    for risk in risks:
        log.warning("%s %s", name, risk)
    return bool(risks)


async def _setting(client: Client, name: str) -> str:
    """Hosted servers often forbid CONFIG GET."""
    try:
        found = await client.call("CONFIG", "GET", name)
    except UnavailableError:
        found = []
    return found[1].decode() if found else "not disclosed"
