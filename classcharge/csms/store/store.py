"""The store's interface: tables, logs and sessions."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from typing import Any

from classcharge.clock import Clock
from classcharge.config.store import StoreSettings
from classcharge.csms.contract.session import Session
from classcharge.csms.store.changes import Change
from classcharge.csms.store.client import Argument, Client
from classcharge.csms.store.keys import Keys
from classcharge.csms.store.losses import SALVAGE, Losses
from classcharge.csms.store.mark import Mark
from classcharge.csms.store.progress import count_from
from classcharge.csms.store.sessions import SessionPage, SessionQuery, read_page, walk
from classcharge.csms.store.stand_ins import INDISPENSABLE
from classcharge.csms.store.values import LogEntry, Validate, as_it_is, read_entries, read_rows, read_session, text_of
from classcharge.csms.store.writer import Writer
from classcharge.errors import UnavailableError


class Store:
    """Reads see every earlier commit, awaited or not, and raise UnavailableError while the server cannot answer.

    They leave out a value that is damaged, and add it to `losses`.
    """

    def __init__(
        self,
        client: Client,
        keys: Keys,
        settings: StoreSettings,
        mark: Mark,
        noticed: Losses,
        clock: Clock,
        *,
        lossy: bool,
    ) -> None:
        self.client = client
        self.shared = settings.url is not None
        """Other nodes may use the same server."""
        self.noticed = noticed
        self.losses: list[str] = noticed.sentences
        """A sentence for each loss of writes and each damaged value that this process knows of. It only grows."""
        self.data_dir = mark.path.parent
        self._mark = mark
        self.writer = Writer(client, keys, settings.replicas, mark, noticed, clock, lossy=lossy)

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

    async def table(self, name: str, validate: Validate = as_it_is) -> dict[str, Any]:
        """Raises UnavailableError for a damaged row that cannot safely be left out."""
        reply = await self._read("HGETALL", f"table:{name}")
        rows = read_rows(name, reply, self.noticed, validate)
        if name in INDISPENSABLE and (damaged := [key for key in map(text_of, reply[::2]) if key not in rows]):
            raise UnavailableError(f"row {damaged[0][:80]!r} of the store's table {name!r} is damaged; {SALVAGE}")
        return rows

    async def entries(
        self,
        log: str,
        key: str | int,
        *,
        since: float | None = None,
        until: float | None = None,
        limit: int | None = None,
        newest_first: bool = False,
        validate: Validate = as_it_is,
    ) -> list[LogEntry]:
        """The entries with `since <= at < until`, in time order."""
        low = "-inf" if since is None else f"{since}"
        high = "+inf" if until is None else f"({until}"
        span = (high, low, "BYSCORE", "REV") if newest_first else (low, high, "BYSCORE")
        entries: list[LogEntry] = []
        offset = 0
        while True:
            count = -1 if limit is None else limit - len(entries)
            reply = await self._read("ZRANGE", f"log:{log}:{key}", *span, "LIMIT", offset, count, "WITHSCORES")
            entries += read_entries(log, key, reply, self.noticed, validate)
            if len(reply) != 2 * count or len(entries) == limit:
                return entries
            offset += count  # A short page would pass for the last, so damaged entries are made up for.

    async def session(self, session_id: int) -> Session | None:
        record = await self._read("HGET", "sessions", session_id)
        return None if record is None else read_session(b"%d" % session_id, record, self.noticed)

    async def sessions_by_id(self, ids: Sequence[int]) -> list[Session]:
        """As of one instant. Those that do not exist are left out."""
        records = zip(ids, await self._read("HMGET", "sessions", *ids), strict=True)
        found = (read_session(b"%d" % each, record, self.noticed) for each, record in records if record is not None)
        return [session for session in found if session]

    async def session_by_key(self, key: str) -> Session | None:
        session_id = count_from(await self._read("HGET", "session-keys", key))
        if session_id is None:
            self.noticed.damaged(f"the id of the session with the key {key[:80]!r}")
        return await self.session(session_id) if session_id else None

    async def last_session_id(self) -> int:
        if (counted := count_from(await self._read("HGET", "counters", "last_session_id"))) is not None:
            return counted
        self.noticed.damaged("the counter of session ids", "goes on beyond the highest id")
        stored = (count_from(session_id) or 0 for session_id in await self._read("HKEYS", "sessions"))
        return max(self._mark.progress.last_session_id, *stored, 0)

    async def revisions(self) -> int:
        """How many commits have altered the past."""
        return count_from(await self._read("HGET", "counters", "revisions")) or 0

    async def open_sessions(self) -> list[Session]:
        """The sessions that have not ended, oldest first."""
        return [session async for session in self.all_sessions(SessionQuery(open=True))][::-1]

    async def sessions(self, query: SessionQuery, *, cursor: str | None = None, limit: int = 100) -> SessionPage:
        """Newest first. Raises InputError for a cursor that no page gave."""
        await self.writer.settled()
        return await read_page(self.client, self.keys, self.noticed, query, cursor, limit)

    async def all_sessions(self, query: SessionQuery) -> AsyncIterator[Session]:
        """Newest first. Reads in batches, so that the event loop is not blocked."""
        await self.writer.settled()
        async for _, session in walk(self.client, self.keys, self.noticed, query):
            yield session

    async def _read(self, command: str, name: str, *arguments: Argument) -> Any:
        await self.writer.settled()
        return await self.client.call(command, self.keys.data + name, *arguments)
