"""Group commit: whatever is queued during one round trip goes to the server in the next, as one script call."""

import asyncio
import logging
import secrets
from collections import deque
from dataclasses import dataclass, field

from classcharge.csms.store import formats
from classcharge.csms.store.changes import Change
from classcharge.csms.store.client import Argument, Client, LuaScript
from classcharge.csms.store.keys import Keys
from classcharge.errors import UnavailableError

log = logging.getLogger(__name__)

_COMMIT = LuaScript("guard", "apply")
_DOUBT = LuaScript("guard", "doubt")
_FIRST_CHANGE = 9
_FULL_BATCH = 20_000
"""Arguments. It bounds how long one call keeps the server busy."""
MAX_ARGUMENTS = 50_000
"""About 6,000 meter values in 6 MB."""


class Journal:
    def __init__(self) -> None:
        self._writes: deque[tuple[int, list[Argument]]] = deque()
        self._size = 0
        self._dropped = 0
        """The serial number of the newest write that is no longer kept."""

    def add(self, serial: int, arguments: list[Argument]) -> None:
        if arguments:
            self._writes.append((serial, arguments))
            self._size += len(arguments)
        while self._size > MAX_ARGUMENTS:
            self._dropped, oldest = self._writes.popleft()
            self._size -= len(oldest)

    def after(self, serial: int) -> list[tuple[int, list[Argument]]]:
        return [write for write in self._writes if write[0] > serial]

    def reaches_back_to(self, serial: int) -> bool:
        return serial >= self._dropped


@dataclass(slots=True)
class _Batch:
    fence: str
    arguments: list[Argument] = field(default_factory=list)
    commits: list[asyncio.Future[None]] = field(default_factory=list)


class Writer:
    """Applies commits atomically and in order, and only while its fencing token holds the leader lock.

    After a reconnection to an external server it first repeats the acknowledged writes that the server has lost.
    """

    def __init__(self, client: Client, keys: Keys, replicas: int, *, external: bool, lossy: bool) -> None:
        """A `lossy` server may come back without writes that it has acknowledged."""
        self.keys = keys
        self.fence: str | None = ""
        """The value that the leader lock must have for a commit to apply. Empty on one node; None refuses all."""
        self.failing = False
        self._client = client
        self._replicas = replicas
        self._id = secrets.token_hex(4)
        self._serial = 0
        self._lossy = lossy
        self._journal = Journal() if external else None
        self._checked: tuple[object, str | None] = (None, None)
        """The connection and the fence with which the server was last seen to have all writes."""
        self._queue: deque[_Batch] = deque()
        self._draining: asyncio.Task[None] | None = None

    def accept_commits(self, keys: Keys, fence: str) -> None:
        self.keys, self.fence = keys, fence

    def refuse_commits(self) -> None:
        self.fence = None

    def commit(self, changes: tuple[Change, ...]) -> asyncio.Future[None]:
        arguments = [argument for change in changes for argument in change.encode()]
        loop = asyncio.get_running_loop()
        done: asyncio.Future[None] = loop.create_future()
        if self.fence is None:
            _settle(done, "this node does not control the site")
            return done
        queue = self._queue
        if not queue or queue[-1].fence != self.fence or len(queue[-1].arguments) >= _FULL_BATCH:
            queue.append(_Batch(self.fence))
        queue[-1].arguments += arguments
        queue[-1].commits.append(done)
        if self._draining is None:
            self._draining = loop.create_task(self._drain())
        return done

    async def settled(self) -> None:
        """Returns once every commit made so far has succeeded or failed."""
        if self._draining is not None:
            await asyncio.wait([self.commit(())])

    async def close(self) -> None:
        self.refuse_commits()
        if self._draining is not None:
            await self._draining

    async def _drain(self) -> None:
        try:
            while self._queue:
                batch = self._queue.popleft()
                failure = await self._send(batch)
                for done in batch.commits:
                    _settle(done, failure)
                while failure and self._queue:  # Their time-outs must not add up.
                    for done in self._queue.popleft().commits:
                        _settle(done, failure)
        finally:
            self._draining = None

    async def _send(self, batch: _Batch) -> str | None:
        """Returns the cause of a failure."""
        try:
            while self._journal is not None and self._checked != (self._client.connection, batch.fence):
                await self._catch_up(self._journal, batch.fence)
            self._serial += 1
            await self._run(_COMMIT, batch.fence, self._serial, batch.arguments)
        except UnavailableError as error:
            if not self.failing:
                log.error("%s", error)
            self.failing = True
            return str(error)
        if self.failing:
            log.info("the store takes writes again")
        self.failing = False
        if self._journal is not None:
            self._journal.add(self._serial, batch.arguments)
        return None

    async def _run(self, script: LuaScript, fence: str, serial: int, arguments: list[Argument]) -> None:
        keys = self.keys
        guard = keys.root, formats.current(), keys.generation, fence, self._id, serial
        await self._client.run(script, keys.data, _FIRST_CHANGE, *guard, *arguments, replicas=self._replicas)

    async def _catch_up(self, journal: Journal, fence: str) -> None:
        """Repeats this process's writes that the server has lost. If more may be lost, runs lua/doubt.lua."""
        client, meta = self._client, f"{self.keys.root}meta"
        server = (await client.info()).get("run_id", "")
        connection = client.connection or object()  # If it has closed already, the check must be repeated.
        writer, serial, last_server = await client.call("HMGET", meta, "writer", "serial", "server")
        ours = writer == self._id.encode()
        if ours or fence == self._checked[1]:
            kept = int(serial) if ours else 0
            if lost := journal.after(kept):
                log.warning("the store has lost its last %d writes; they are made again", len(lost))
            for number, arguments in lost:
                await self._run(_COMMIT, fence, number, arguments)
            doubtful = not journal.reaches_back_to(kept)
        else:
            self._journal = Journal()
            doubtful = self._lossy and last_server not in (None, server.encode())
        self._serial += 1
        await self._run(_DOUBT if doubtful else _COMMIT, fence, self._serial, [])
        if doubtful:
            log.warning("the store may have lost writes that cannot be made again; all limits count as unknown")
        await client.call("HSET", meta, "server", server)
        self._checked = connection, fence


def _settle(done: asyncio.Future[None], failure: str | None) -> None:
    if done.cancelled():
        return
    if failure is None:
        done.set_result(None)
    else:
        done.set_exception(UnavailableError(failure))
        done.exception()  # Marks it as retrieved, since a commit need not be awaited.
