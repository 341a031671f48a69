"""Group commit: whatever is queued during one round trip goes to the server in the next, as one script call."""

import asyncio
import logging
import secrets
from collections import deque
from dataclasses import dataclass, field

from classcharge.clock import Clock, utc_text
from classcharge.csms.store import formats
from classcharge.csms.store.changes import Change
from classcharge.csms.store.client import Argument, Client, LuaScript
from classcharge.csms.store.journal import Journal
from classcharge.csms.store.keys import Keys
from classcharge.csms.store.losses import Losses
from classcharge.csms.store.mark import Mark
from classcharge.csms.store.progress import Progress, next_era, read_progress
from classcharge.csms.store.values import text_of
from classcharge.errors import UnavailableError

log = logging.getLogger(__name__)

_COMMIT = LuaScript("count", "guard", "apply", "progress")
_RESUME = LuaScript("count", "guard", "apply", "resume", "progress")
_DOUBT = LuaScript("count", "guard", "apply", "resume", "doubt", "progress")
_FIRST_TERM = 12
"""The position of the first argument after those of lua/guard.lua."""
_FULL_BATCH = 20_000
"""Arguments. It bounds how long one call keeps the server busy."""
_RECALL_S = 3600


class _BehindError(UnavailableError):
    """The store has not got as far as a write requires."""


@dataclass(slots=True)
class _Batch:
    fence: str
    arguments: list[Argument] = field(default_factory=list)
    commits: list[asyncio.Future[None]] = field(default_factory=list)


class Writer:
    """Applies commits atomically and in order, and only while its fencing token holds the leader lock.

    It notes each in the mark, and applies none to a store that is behind the mark. Such a store first gets the writes
    again that it has lost. If some cannot be made again, it is put in doubt and the loss is reported.
    """

    def __init__(
        self, client: Client, keys: Keys, replicas: int, mark: Mark, losses: Losses, clock: Clock, *, lossy: bool
    ) -> None:
        """A `lossy` server may come back without writes that it has acknowledged."""
        self.keys = keys
        self.fence: str | None = ""
        """The value that the leader lock must have for a commit to apply. Empty on one node; None refuses all."""
        self.failing = False
        self._client = client
        self._replicas = replicas
        self._mark, self._losses, self._clock = mark, losses, clock
        self._id = secrets.token_hex(4)
        self._serial = 0
        self._lossy = lossy
        self._journal = Journal(Progress().position)
        self._checked: tuple[object, str | None] = (None, None)
        """The connection and the fence with which the server was last seen to have all writes."""
        self._queue: deque[_Batch] = deque()
        self._draining: asyncio.Task[None] | None = None

    @property
    def reconnected(self) -> bool:
        """The connection is another than at the last write, so the server may have come back with less."""
        return self._checked[0] not in (None, self._client.connection)

    async def recall_losses(self) -> None:
        """Reports the losses of the last hour, since the process that noticed one may not have lived to tell."""
        since = self._clock.now() - _RECALL_S
        for sentence in await self._client.call("ZRANGEBYSCORE", f"{self.keys.root}losses", since, "+inf"):
            self._losses.add_once(text_of(sentence))

    def accept_commits(self, keys: Keys, fence: str) -> None:
        self.keys, self.fence = keys, fence

    def refuse_commits(self) -> None:
        self.fence = None

    def forget_writes(self) -> None:
        """Drops those that are kept to be made again. If the store then loses one, that is a loss like any other."""
        self._journal.clear()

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
            try:
                await self._apply(batch)
            except _BehindError:  # It was flushed or rolled back under an open connection.
                await self._catch_up(batch.fence)
                await self._apply(batch)
        except UnavailableError as error:
            if not self.failing:
                log.error("%s", error)
            self.failing = True
            return str(error)
        if self.failing:
            log.info("the store takes writes again")
        self.failing = False
        return None

    async def _apply(self, batch: _Batch) -> None:
        while self._checked != (self._client.connection, batch.fence):
            await self._catch_up(batch.fence)
        reached = await self._run(
            _COMMIT, batch.fence, self._mark.progress, 1 if batch.arguments else 0, batch.arguments
        )
        self._journal.add(reached.position, batch.arguments)

    async def _run(
        self, script: LuaScript, fence: str, needed: Progress, step: int, changes: list[Argument], *terms: Argument
    ) -> Progress:
        """Counts as `step` commits, on a store that has got as far as `needed`."""
        keys = self.keys
        self._serial += 1
        guard = keys.root, formats.current(), keys.generation, fence, self._id, self._serial
        arguments = _FIRST_TERM + len(terms), *guard, needed.era, needed.commits, step, *terms, *changes
        reply = await self._client.run(script, keys.data, *arguments, replicas=self._replicas)
        if reply is None:
            raise _BehindError(f"the store at {self._client.endpoint.address} keeps losing writes")
        era, commits, last_session_id = reply
        reached = Progress(era, commits, keys.generation, last_session_id)
        self._mark.note(reached)
        return reached

    async def _catch_up(self, fence: str) -> None:
        """Repeats this process's writes that the server has lost. If more may be lost, runs lua/doubt.lua.

        Both are one write, so that no failure leaves a store that has reached the mark and still lacks something.
        """
        client, meta, known = self._client, f"{self.keys.root}meta", self._mark.progress
        server = (await client.info()).get("run_id", "")
        connection = client.connection or object()  # If it has closed already, the check must be repeated.
        writer, last_server = await client.call("HMGET", meta, "writer", "server")
        found, now = await read_progress(client, self.keys.site_id), self._clock.now()
        succeeds_another = writer != self._id.encode() and fence != self._checked[1]
        if succeeds_another:
            self._journal = Journal(found.position)
        if shortfall := self._mark.shortfall(found):
            self.keys = Keys(self.keys.site_id, found.generation or 0)
        loss = ""
        if shortfall and not self._journal.bridges(found.position, known.position):
            loss = f"At {utc_text(now)} it was noticed that the store {shortfall}. It is treated as after a restore."
        suspect = succeeds_another and self._lossy and last_server not in (None, server.encode())
        era = next_era(now, found, known) if loss else max(found.era, known.era)
        step = max(known.commits - found.commits, 0 if found.commits else 1)
        script, repeated = _DOUBT if loss or suspect else _RESUME, self._journal.after(found.position)
        reached = await self._run(script, fence, found, step, repeated, known.last_session_id, era, loss, now)
        if repeated:
            log.warning("the store has lost writes that this process still holds; they are made again")
        if loss:
            self._losses.add(loss)
        elif suspect:
            log.warning("the store may have lost writes that cannot be made again; all limits count as unknown")
        if loss or suspect:
            self._journal.note_gap(reached.position)
        else:
            self._journal.add(reached.position, [])
        await self.recall_losses()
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
