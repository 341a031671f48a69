"""Opens a site's store after checking the server, and watches it and expires its logs while it is open."""

import asyncio
import logging
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, aclosing, asynccontextmanager, closing, suppress
from pathlib import Path

from classcharge.clock import Clock
from classcharge.config import Site
from classcharge.config.store import StoreSettings, parse_store_url
from classcharge.csms.store import generations
from classcharge.csms.store.client import Client, LuaScript
from classcharge.csms.store.embedded import EmbeddedServer, FolderInUseError
from classcharge.csms.store.endpoint import Endpoint
from classcharge.csms.store.keys import KEPT_WITH_SESSIONS, Keys
from classcharge.csms.store.losses import Losses
from classcharge.csms.store.mark import Mark
from classcharge.csms.store.permissions import check_permissions
from classcharge.csms.store.store import Store
from classcharge.csms.store.values import text_of
from classcharge.csms.store.watch import check_at_opening, watch
from classcharge.errors import UnavailableError

log = logging.getLogger(__name__)

_EXPIRE_EVERY_S = 600.0
_EXPIRE = LuaScript("expire")
_DIMMING_DAYS = 800
"""The record of the grid operator's signal must be kept for two years."""


@asynccontextmanager
async def open_store(site: Site, data_dir: Path, clock: Clock, *, durable: bool = True) -> AsyncIterator[Store]:
    """Without `durable`, an embedded server does not wait for the disk."""
    async with (
        connect(site.store, data_dir, clock, durable=durable) as client,
        open_on(client, site, data_dir, clock) as store,
    ):
        yield store


@asynccontextmanager
async def open_on(client: Client, site: Site, data_dir: Path, clock: Clock) -> AsyncIterator[Store]:
    """Opens the store behind a client that the caller closes, and checks it against the mark. Uses no thread."""
    site_id, lossy, losses = site.premises.id, False, Losses()
    if site.store.url is not None:
        lossy = await check_server(client, site.store.replicas)
        await check_permissions(client, site_id)
    elif (known := await generations.sites(client)) and site_id not in known:
        log.warning("%s holds the data of site %r; site %r starts with none", data_dir, known[0], site_id)
    keys = await generations.upgraded(client, site_id, losses)
    with closing(Mark(data_dir, site_id)) as mark:
        store = Store(client, keys, site.store, mark, losses, clock, lossy=lossy)
        await check_at_opening(store, mark)
        tasks = [asyncio.create_task(watch(store, mark)), asyncio.create_task(_expire(store, site.store, clock))]
        try:
            yield store
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)
            await store.writer.close()


@asynccontextmanager
async def connect(
    settings: StoreSettings, data_dir: Path, clock: Clock, *, durable: bool = True, attach: bool = False
) -> AsyncIterator[Client]:
    """With `attach`, an embedded server that another process runs is used instead of raising FolderInUseError."""
    async with AsyncExitStack() as stack:
        if settings.url is not None:
            endpoint = Endpoint(parse_store_url(settings.url.get_secret_value()), settings)
        else:
            server = EmbeddedServer(data_dir, clock, durable=durable)
            endpoint = server.endpoint
            try:
                await stack.enter_async_context(server.running())
            except FolderInUseError:
                if not attach:
                    raise
        yield await stack.enter_async_context(aclosing(Client(endpoint, clock)))


async def _expire(store: Store, settings: StoreSettings, clock: Clock) -> None:
    while True:
        await clock.sleep(_EXPIRE_EVERY_S)
        with suppress(UnavailableError):
            await expire(store.client, store.keys, settings, clock.now())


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


async def expire(client: Client, keys: Keys, settings: StoreSettings, now: float) -> None:
    days = {"samples": settings.sample_days, "site": settings.site_days}
    days |= dict.fromkeys(("dimming-events", "dimming-power"), max(_DIMMING_DAYS, settings.audit_days))
    for name in await client.call("SMEMBERS", f"{keys.data}logs"):
        before = now - days.get(text_of(name), settings.audit_days) * 86_400
        while text_of(name) not in KEPT_WITH_SESSIONS and await client.run(_EXPIRE, keys.data, name, before):
            pass
