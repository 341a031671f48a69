"""Dumps all of a site's data as records, and replaces it atomically. A format upgrade does both."""

import logging
import math
from collections.abc import AsyncIterator, Container
from contextlib import suppress
from typing import NamedTuple

import orjson

from classcharge.csms.store import formats
from classcharge.csms.store.changes import Append, Change, Put, SaveSession
from classcharge.csms.store.client import Argument, Client, LuaScript
from classcharge.csms.store.formats import Record
from classcharge.csms.store.keys import KEPT_WITH_SESSIONS, SIGNED_LOG, Keys
from classcharge.csms.store.losses import SALVAGE, Losses
from classcharge.csms.store.sessions import session_from
from classcharge.csms.store.values import read_entries, read_rows, read_session, text_of
from classcharge.errors import UnavailableError

log = logging.getLogger(__name__)

_APPLY = LuaScript("count", "apply")
_DOUBT = LuaScript("count", "doubt")
_SNAPSHOT = LuaScript("count", "snapshot")
_SWITCH = LuaScript("switch")
_STRIDE = 500
_CHANGED = "the store changed too much while it was being copied; try again"


class DamagedMetaError(UnavailableError):
    """The store does not say which of its keys hold the site's data, or in which format."""


class ChangedMeanwhileError(UnavailableError):
    """A copy of the store would mix two states of it."""


class Restart(NamedTuple):
    """Where a site goes on from after a restore."""

    era: int
    last_session_id: int


async def find(client: Client, site_id: str) -> tuple[Keys, int | None]:
    """The current keys and their format, which is None for a site that has stored nothing. Writes nothing."""
    meta = f"{Keys(site_id).root}meta"
    version, generation, writer = await client.call("HMGET", meta, "format", "generation", "writer")
    if version is None and generation is None and writer is None:
        return Keys(site_id), None
    if not (version and version.isdigit() and int(version) and generation and generation.isdigit()):
        raise DamagedMetaError(f"the store at {client.endpoint.address} has lost part of {meta}; {SALVAGE}")
    formats.refuse_newer(int(version), f"the store at {client.endpoint.address}")
    return Keys(site_id, int(generation)), int(version)


async def holds_data(client: Client, keys: Keys) -> bool:
    return bool(await client.call("EXISTS", *(keys.data + name for name in ("sessions", "tables", "logs"))))


async def sites(client: Client) -> list[str]:
    """The ids of the sites that have used this server."""
    metas = scan(client, "SCAN", pattern=f"{Keys('*').root}meta")
    return sorted({text_of(key).split(":")[1] async for found in metas for key in found})


async def upgraded(client: Client, site_id: str, losses: Losses) -> Keys:
    """The keys of the site's data in the current format."""
    keys, version = await find(client, site_id)
    if version is None or version == formats.current():
        return keys
    log.warning("upgrading the store from format %d to %d", version, formats.current())
    return await replace(client, keys, dump(client, keys, losses), version)


async def dump(client: Client, keys: Keys, losses: Losses) -> AsyncIterator[Record]:
    """Only reads. Sessions and tables are as of one instant. Raises ChangedMeanwhileError, also at the very end.

    The logs that expire stop a little before that instant. The others are read after it, so that a closed month has
    all its lines and a session all its signed readings. A session may come more than once; the last one counts.
    """
    counters = f"{keys.data}counters"
    ended, revisions = await client.call("HMGET", counters, "ended", "revisions")
    async for record in dump_sessions(client, keys, losses):
        yield record
    for name in map(text_of, await client.call("SMEMBERS", f"{keys.data}logs")):
        if name not in KEPT_WITH_SESSIONS:
            async for record in _dump_log(client, keys, name, losses):
                yield record
    if (snapshot := await client.run(_SNAPSHOT, keys.data, ended or 0)) is None:
        raise ChangedMeanwhileError(_CHANGED)
    sessions, tables, last_session_id = snapshot
    for session_id, session in sessions:
        if read_session(session_id, session, losses):
            yield ["session", orjson.loads(session)]
    for name, rows in tables:
        for key, value in read_rows(text_of(name), rows, losses).items():
            yield ["row", text_of(name), key, value]
    for name in KEPT_WITH_SESSIONS:
        async for record in _dump_log(client, keys, name, losses):
            # No erasure would find the readings of a session that the copy lacks.
            if not (name == SIGNED_LOG and record[2].isdecimal() and 0 <= last_session_id < int(record[2])):
                yield record
    if await client.call("HGET", counters, "revisions") != revisions or (await find(client, keys.site_id))[0] != keys:
        raise ChangedMeanwhileError(_CHANGED)


async def _dump_log(client: Client, keys: Keys, name: str, losses: Losses) -> AsyncIterator[Record]:
    for key in await log_keys(client, keys, name):
        async for page in log_pages(client, f"{keys.data}log:{name}:{key}"):
            for entry in read_entries(name, key, page, losses):
                yield ["entry", name, key, *entry]


async def log_keys(client: Client, keys: Keys, name: str) -> list[str]:
    return [text_of(key) for key in await client.call("ZRANGE", f"{keys.data}log-keys:{name}", 0, -1)]


async def dump_sessions(client: Client, keys: Keys, losses: Losses) -> AsyncIterator[Record]:
    async for found in scan(client, "HSCAN", f"{keys.data}sessions"):
        for session_id, session in zip(found[::2], found[1::2], strict=True):
            if read_session(session_id, session, losses):
                yield ["session", orjson.loads(session)]


async def number_after(client: Client, keys: Keys) -> None:
    """Has the next generation follow all that have keys, in a store that may have lost count of them."""
    pages = scan(client, "SCAN", pattern=f"{keys.root}data:*")
    numbers = {generation_of(key) or 0 async for page in pages for key in page}
    await client.call("HSET", f"{keys.root}meta", "last_generation", max(numbers | {keys.generation}))


async def refuse_running(client: Client, keys: Keys) -> None:
    if await client.call("EXISTS", f"{keys.root}lease"):
        raise _in_use(client, keys)


async def replace(
    client: Client, old: Keys, records: AsyncIterator[Record], version: int, restart: Restart | None = None
) -> Keys:
    """Makes the records, of format `version`, all that the site has stored. A failure leaves the old data in use.

    With `restart` they may lack the last writes, and are put in doubt before they come into use.
    """
    await refuse_running(client, old)
    seen = await client.call("HMGET", f"{old.root}meta", "generation", "writer", "serial")
    new = Keys(old.site_id, await client.call("HINCRBY", f"{old.root}meta", "last_generation", 1))
    try:
        await _fill(client, new, records, version)
        if restart is not None:
            await _doubt(client, new, restart.last_session_id)
    except Exception:
        with suppress(UnavailableError):
            await _discard(client, new, range(new.generation, new.generation + 1))
        raise
    terms = [value or "" for value in seen] + ([] if restart is None else [restart.era])
    if not await client.run(_SWITCH, new.root, formats.current(), new.generation, *terms):
        await _discard(client, new, range(new.generation, new.generation + 1))
        raise _in_use(client, old)
    await _discard(client, new, range(new.generation))
    return new


def change_from(record: Record) -> Change:
    """Raises ValueError or TypeError for anything but a record of the current format."""
    match record:
        case ["session", {"id": int(), "started_at": int() | float()} as fields]:
            return SaveSession(session_from(fields))
        case ["row", str(table), str(key), value]:
            return Put(table, key, value)
        case ["entry", str(name), str(key), int(at) | float(at), value]:
            return Append(name, key, at, value)
    raise ValueError("not a record")


def _in_use(client: Client, keys: Keys) -> UnavailableError:
    return UnavailableError(f"site {keys.site_id!r} is running on {client.endpoint.address}; stop all its nodes first")


async def _doubt(client: Client, keys: Keys, last_session_id: int) -> None:
    if last_session_id > int(await client.call("HGET", f"{keys.data}counters", "last_session_id") or 0):
        await client.call("HSET", f"{keys.data}counters", "last_session_id", last_session_id)
    await client.run(_DOUBT, keys.data)


async def _fill(client: Client, keys: Keys, records: AsyncIterator[Record], version: int) -> None:
    arguments: list[Argument] = []
    async for record in records:
        for current in formats.upgrade(record, version):
            arguments += change_from(current).encode()
        if len(arguments) > 10 * _STRIDE:
            await client.run(_APPLY, keys.data, 3, *arguments)
            arguments.clear()
    await client.run(_APPLY, keys.data, 3, *arguments)


async def log_pages(client: Client, entries: str | bytes, since: float = -math.inf) -> AsyncIterator[list[bytes]]:
    """Members with their scores. Pages by score, since ranks shift when entries expire."""
    after = repr(since).encode()
    while after not in (b"(+inf", b"(inf"):
        last = await client.call("ZRANGEBYSCORE", entries, after, "+inf", "WITHSCORES", "LIMIT", _STRIDE, 1)
        through = last[1] if last else b"+inf"
        yield await client.call("ZRANGEBYSCORE", entries, after, through, "WITHSCORES")
        after = b"(" + through


def generation_of(key: bytes) -> int | None:
    """Of a key below `data`. None if its name is damaged."""
    number = key.split(b":")[3]
    return int(number) if number.isdigit() else None


async def discard_others(client: Client, keys: Keys) -> None:
    """What an interrupted restore or upgrade has left. Only for the node that controls the site."""
    last = await client.call("HGET", f"{keys.root}meta", "last_generation")
    if last is not None and last.isdigit():
        await _discard(client, keys, set(range(int(last) + 1)) - {keys.generation})


async def _discard(client: Client, keys: Keys, generations: Container[int]) -> None:
    async for found in scan(client, "SCAN", pattern=f"{keys.root}data:*"):
        if unwanted := [key for key in found if generation_of(key) in generations]:
            await client.call("UNLINK", *unwanted)


async def scan(client: Client, *command: Argument, pattern: str = "*") -> AsyncIterator[list[bytes]]:
    cursor = None
    while cursor != b"0":
        cursor, found = await client.call(*command, cursor or 0, "MATCH", pattern, "COUNT", _STRIDE)
        yield found
