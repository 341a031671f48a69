"""Reads whole logs and tables a page at a time, as they are stored, for whatever must look through all of them."""

import math
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import orjson

from classcharge.csms.store import generations
from classcharge.csms.store.changes import SERIAL_LENGTH, Rewrite
from classcharge.csms.store.store import Store
from classcharge.csms.store.values import text_of


class StoredEntry(NamedTuple):
    """An entry of a log whose records are JSON objects."""

    log: str
    key: str
    at: float
    serial: bytes
    fields: dict[str, Any]

    def rewritten(self, fields: dict[str, Any]) -> Rewrite:
        return Rewrite(self.log, self.key, self.at, self.serial, fields)


async def all_entries(
    store: Store, log: str, since: float = -math.inf, keys: Sequence[str] = ()
) -> AsyncIterator[StoredEntry]:
    """Of these keys or of all, each in time order. Damaged ones are left out."""
    await store.writer.settled()
    for key in keys or await generations.log_keys(store.client, store.keys, log):
        async for page in generations.log_pages(store.client, f"{store.keys.data}log:{log}:{key}", since):
            for entry in _decoded(log, key, page):
                yield entry


async def entries_at(store: Store, log: str, key: str, at: float) -> list[StoredEntry]:
    await store.writer.settled()
    page = await store.client.call("ZRANGEBYSCORE", f"{store.keys.data}log:{log}:{key}", at, at, "WITHSCORES")
    return list(_decoded(log, key, page))


async def all_texts(store: Store, but: tuple[str, ...]) -> AsyncIterator[tuple[str, str]]:
    """Pages of every table and log that is not named in `but`, damaged or not, each with that name."""
    await store.writer.settled()
    client, data = store.client, store.keys.data
    for name in sorted({*map(text_of, await client.call("SMEMBERS", f"{data}tables"))} - {*but}):
        async for page in generations.scan(client, "HSCAN", f"{data}table:{name}"):
            yield name, text_of(b"\n".join(page))
    for name in sorted({*map(text_of, await client.call("SMEMBERS", f"{data}logs"))} - {*but}):
        for key in await generations.log_keys(client, store.keys, name):
            async for page in generations.log_pages(client, f"{data}log:{name}:{key}"):
                yield name, text_of(b"\n".join([key.encode(), *(member[SERIAL_LENGTH:] for member in page[::2])]))


def _decoded(log: str, key: str, page: list[bytes]) -> Iterator[StoredEntry]:
    for member, score in zip(page[::2], page[1::2], strict=True):
        fields = None
        with suppress(ValueError):
            fields = orjson.loads(member[SERIAL_LENGTH:])
        if isinstance(fields, dict):
            yield StoredEntry(log, key, float(score), member[:SERIAL_LENGTH], fields)
