"""Dumps all of a site's data as records, and replaces it atomically. A format upgrade does both."""

import logging
from collections.abc import AsyncIterator
from contextlib import suppress

import orjson

from classcharge.csms.store import formats
from classcharge.csms.store.changes import Append, Change, Put, SaveSession, entries_from
from classcharge.csms.store.client import Argument, Client, LuaScript
from classcharge.csms.store.formats import Record
from classcharge.csms.store.keys import Keys
from classcharge.csms.store.sessions import session_from
from classcharge.errors import UnavailableError

log = logging.getLogger(__name__)

_APPLY = LuaScript("apply")
_SNAPSHOT = LuaScript("snapshot")
_SWITCH = LuaScript("switch")
_STRIDE = 500


async def find(client: Client, site_id: str) -> tuple[Keys, int | None]:
    """The current keys and their format, which is None for a site that has stored nothing. Writes nothing."""
    version, generation = await client.call("HMGET", f"{Keys(site_id).root}meta", "format", "generation")
    if version is None:
        return Keys(site_id), None
    formats.refuse_newer(int(version), f"the store at {client.endpoint.address}")
    return Keys(site_id, int(generation)), int(version)


async def holds_data(client: Client, keys: Keys) -> bool:
    return bool(await client.call("EXISTS", *(keys.data + name for name in ("sessions", "tables", "logs"))))


async def sites(client: Client) -> list[str]:
    """The ids of the sites that have used this server."""
    scan = _scan(client, "SCAN", pattern=f"{Keys('*').root}meta")
    return sorted({key.decode().split(":")[1] async for found in scan for key in found})


async def upgraded(client: Client, site_id: str) -> Keys:
    """The keys of the site's data in the current format."""
    keys, version = await find(client, site_id)
    if version is None or version == formats.current():
        return keys
    log.warning("upgrading the store from format %d to %d", version, formats.current())
    return await replace(client, keys, dump(client, keys), version)


async def dump(client: Client, keys: Keys) -> AsyncIterator[Record]:
    """Only reads. Sessions and tables are as of one instant near the end, and the logs stop a little before it.

    A session may come more than once; the last one counts.
    """
    ended = await client.call("HGET", f"{keys.data}counters", "ended") or 0
    async for found in _scan(client, "HSCAN", f"{keys.data}sessions"):
        for session in found[1::2]:
            yield ["session", orjson.loads(session)]
    for name in await client.call("SMEMBERS", f"{keys.data}logs"):
        for key in await client.call("ZRANGE", f"{keys.data}log-keys:{name.decode()}", 0, -1):
            async for record in _dump_log(client, keys, name.decode(), key.decode()):
                yield record
    snapshot = await client.run(_SNAPSHOT, keys.data, ended)
    if snapshot is None or (await find(client, keys.site_id))[0] != keys:
        raise UnavailableError("the store changed too much while it was being copied; try again")
    sessions, tables = snapshot
    for session in sessions:
        yield ["session", orjson.loads(session)]
    for name, rows in tables:
        for key, value in zip(rows[::2], rows[1::2], strict=True):
            yield ["row", name.decode(), key.decode(), orjson.loads(value)]


async def replace(client: Client, old: Keys, records: AsyncIterator[Record], version: int) -> Keys:
    """Makes the records, of format `version`, all that the site has stored. A failure leaves the old data in use."""
    in_use = UnavailableError(f"site {old.site_id!r} is running on {client.endpoint.address}; stop all its nodes first")
    if await client.call("EXISTS", f"{old.root}lease"):
        raise in_use
    seen = await client.call("HMGET", f"{old.root}meta", "generation", "writer", "serial")
    new = Keys(old.site_id, await client.call("HINCRBY", f"{old.root}meta", "last_generation", 1))
    try:
        await _fill(client, new, records, version)
    except Exception:
        with suppress(UnavailableError):
            await _discard(client, new, range(new.generation, new.generation + 1))
        raise
    if not await client.run(_SWITCH, new.root, formats.current(), new.generation, *(value or "" for value in seen)):
        await _discard(client, new, range(new.generation, new.generation + 1))
        raise in_use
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


async def _fill(client: Client, keys: Keys, records: AsyncIterator[Record], version: int) -> None:
    arguments: list[Argument] = []
    async for record in records:
        for current in formats.upgrade(record, version):
            arguments += change_from(current).encode()
        if len(arguments) > 10 * _STRIDE:
            await client.run(_APPLY, keys.data, 3, *arguments)
            arguments.clear()
    await client.run(_APPLY, keys.data, 3, *arguments)


async def _dump_log(client: Client, keys: Keys, name: str, key: str) -> AsyncIterator[Record]:
    """Pages by score, since ranks shift when entries expire."""
    entries, after = f"{keys.data}log:{name}:{key}", b"-inf"
    while after != b"(+inf":
        last = await client.call("ZRANGEBYSCORE", entries, after, "+inf", "WITHSCORES", "LIMIT", _STRIDE, 1)
        through = last[1] if last else b"+inf"
        for entry in entries_from(await client.call("ZRANGEBYSCORE", entries, after, through, "WITHSCORES")):
            yield ["entry", name, key, *entry]
        after = b"(" + through


async def _discard(client: Client, keys: Keys, generations: range) -> None:
    async for found in _scan(client, "SCAN", pattern=f"{keys.root}data:*"):
        if unwanted := [key for key in found if int(key.split(b":")[3]) in generations]:
            await client.call("UNLINK", *unwanted)


async def _scan(client: Client, *command: str, pattern: str = "*") -> AsyncIterator[list[bytes]]:
    cursor = None
    while cursor != b"0":
        cursor, found = await client.call(*command, cursor or 0, "MATCH", pattern, "COUNT", _STRIDE)
        yield found
