"""The store's interface: tables, logs and sessions."""

import asyncio
from collections.abc import AsyncIterator
from typing import Any

import orjson

from classcharge.config.store import StoreSettings
from classcharge.csms.contract.session import Session
from classcharge.csms.store.changes import Change, LogEntry, entries_from
from classcharge.csms.store.client import Argument, Client
from classcharge.csms.store.keys import Keys
from classcharge.csms.store.sessions import SessionPage, SessionQuery, read_page, session_from, walk
from classcharge.csms.store.writer import Writer


class Store:
    """Reads see every earlier commit, awaited or not, and raise UnavailableError while the server cannot answer."""

    def __init__(self, client: Client, keys: Keys, settings: StoreSettings, *, lossy: bool) -> None:
        self.client = client
        self.shared = settings.url is not None
        """Other nodes may use the same server."""
        self.writer = Writer(client, keys, settings.replicas, external=self.shared, lossy=lossy)

    @property
    def keys(self) -> Keys:
        return self.writer.keys

    @property
    def healthy(self) -> bool:
        """Connected and, on a node that may write, the last write succeeded."""
        return self.client.connection is not None and (self.writer.fence is None or not self.writer.failing)

    def commit(self, *changes: Change) -> asyncio.Future[None]:
        """Queues the changes as they are now. They apply all or not at all, and never after a later commit.

        The future, which may be ignored, is done once they are durable. If it fails with UnavailableError they may
        or may not have been applied.
        """
        return self.writer.commit(changes)

    async def table(self, name: str) -> dict[str, Any]:
        rows = await self._read("HGETALL", f"table:{name}")
        return {key.decode(): orjson.loads(value) for key, value in zip(rows[::2], rows[1::2], strict=True)}

    async def entries(
        self,
        log: str,
        key: str | int,
        *,
        since: float | None = None,
        until: float | None = None,
        limit: int | None = None,
        newest_first: bool = False,
    ) -> list[LogEntry]:
        """The entries with `since <= at < until`, in time order."""
        low = "-inf" if since is None else f"{since}"
        high = "+inf" if until is None else f"({until}"
        span = (high, low, "BYSCORE", "REV") if newest_first else (low, high, "BYSCORE")
        count = -1 if limit is None else limit
        return entries_from(await self._read("ZRANGE", f"log:{log}:{key}", *span, "LIMIT", 0, count, "WITHSCORES"))

    async def session(self, session_id: int) -> Session | None:
        record = await self._read("HGET", "sessions", session_id)
        return None if record is None else session_from(orjson.loads(record))

    async def session_by_key(self, key: str) -> Session | None:
        session_id = await self._read("HGET", "session-keys", key)
        return None if session_id is None else await self.session(int(session_id))

    async def last_session_id(self) -> int:
        return int(await self._read("HGET", "counters", "last_session_id") or 0)

    async def open_sessions(self) -> list[Session]:
        """The sessions that have not ended, oldest first."""
        return [session async for session in self.all_sessions(SessionQuery(open=True))][::-1]

    async def sessions(self, query: SessionQuery, *, cursor: str | None = None, limit: int = 100) -> SessionPage:
        """Newest first. Raises InputError for a cursor that no page gave."""
        await self.writer.settled()
        return await read_page(self.client, self.keys, query, cursor, limit)

    async def all_sessions(self, query: SessionQuery) -> AsyncIterator[Session]:
        """Newest first. Reads in batches, so that the event loop is not blocked."""
        await self.writer.settled()
        async for _, session in walk(self.client, self.keys, query):
            yield session

    async def _read(self, command: str, name: str, *arguments: Argument) -> Any:
        await self.writer.settled()
        return await self.client.call(command, self.keys.data + name, *arguments)
