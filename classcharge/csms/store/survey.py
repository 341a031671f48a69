"""Reads all of a site's values without trusting the lists and indexes that lead to them."""

from collections import Counter
from collections.abc import AsyncIterator
from functools import partial
from typing import Any

from classcharge.csms.store import formats, generations
from classcharge.csms.store.client import Client
from classcharge.csms.store.formats import Record
from classcharge.csms.store.keys import Keys
from classcharge.csms.store.losses import Losses
from classcharge.csms.store.progress import count_from
from classcharge.csms.store.tables import LOG_TYPES, TABLE_TYPES
from classcharge.csms.store.values import Validate, as_it_is, read_entries, read_rows, text_of

_KINDS = {
    **dict.fromkeys(("sessions", "session-keys", "counters", "table"), b"hash"),
    **dict.fromkeys(("index", "log-keys", "log"), b"zset"),
    **dict.fromkeys(("tables", "logs"), b"set"),
    "ended": b"list",
}


async def locate(client: Client, site_id: str, marked: int | None, losses: Losses) -> tuple[Keys, int | None]:
    """As `generations.find`. If the store does not say, it is the marked generation or else the largest."""
    try:
        keys, version = await generations.find(client, site_id)
        if version is not None:
            return keys, version
        damaged = False
    except generations.DamagedMetaError:
        damaged = True
    pages = generations.scan(client, "SCAN", pattern=f"{Keys(site_id).root}data:*")
    numbers = [generations.generation_of(key) async for page in pages for key in page]
    sizes = Counter(number for number in numbers if number is not None)
    if not sizes and not damaged:
        return Keys(site_id), None
    losses.damaged("the record of its format and generation", "is worked out from the keys")
    return Keys(site_id, max(sizes, key=lambda number: (number == marked, sizes[number]), default=0)), formats.current()


async def readable(client: Client, keys: Keys, version: int, losses: Losses) -> AsyncIterator[Record]:
    """Only reads. Rows and entries are checked against the types that the imported modules have declared."""
    tables, logs = (TABLE_TYPES, LOG_TYPES) if version == formats.current() else ({}, {})
    pages = generations.scan(client, "SCAN", pattern=f"{keys.data}*")
    for key in sorted({key async for page in pages for key in page}):
        kind, _, name = text_of(key).removeprefix(keys.data).partition(":")
        if await client.call("TYPE", key) not in (_KINDS.get(kind), b"none"):
            losses.damaged(f"the key {text_of(key)[:120]!r}")
        elif kind == "sessions":
            async for record in generations.dump_sessions(client, keys, losses):
                yield record
        elif kind == "table":
            check = partial(_checked, tables.get(name, as_it_is))
            for row, value in read_rows(name, await client.call("HGETALL", key), losses, check).items():
                yield ["row", name, row, value]
        elif kind == "log":
            log, _, series = name.partition(":")
            async for page in generations.log_pages(client, key):
                for entry in read_entries(log, series, page, losses, partial(_checked, logs.get(log, as_it_is))):
                    yield ["entry", log, series, *entry]
        elif kind in ("counters", "session-keys"):
            await _check_counts(client, key, kind, losses)
    if not losses.sentences:
        await _check_index(client, keys, losses)


def _checked(validate: Validate, value: Any) -> Any:
    validate(value)
    return value


async def _check_counts(client: Client, key: bytes, kind: str, losses: Losses) -> None:
    async for page in generations.scan(client, "HSCAN", key):
        for name, count in zip(page[::2], page[1::2], strict=True):
            if count_from(count) is None:
                losses.damaged(f"the number {text_of(name)[:80]!r} among the {kind}", "is worked out anew")


async def _check_index(client: Client, keys: Keys, losses: Losses) -> None:
    """A running site may add a session between two counts, but takes none away."""
    least = await client.call("HLEN", f"{keys.data}sessions")
    listed = await client.call("ZCARD", f"{keys.data}index:all")
    if not least <= listed <= await client.call("HLEN", f"{keys.data}sessions"):
        losses.damaged(f"the list of sessions, with {listed:,} places for {least:,} sessions,", "is worked out anew")
