"""The leader's view of the sockets of all nodes."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Awaitable, Callable, Coroutine, Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from classcharge.clock import Clock
from classcharge.csms.cluster.leader_tasks import LeaderTasks
from classcharge.csms.cluster.wire import pack, unpack
from classcharge.csms.contract.commands import Command, Result
from classcharge.csms.contract.events import Answer, Connected, Disconnected, Event, Refused
from classcharge.csms.contract.ports import Backend, Chargers, LoggedFrame
from classcharge.errors import UnavailableError

log = logging.getLogger(__name__)

HERE = ""
"""In place of an address: the leader's own node."""

_REPLACED = "a newer connection took its place"

Call = Callable[..., Awaitable[Any]]
"""Takes an address, a method and its arguments."""


@dataclass(slots=True)
class _Link:
    node: str
    id: str
    since: float
    open: bool = True


class ChargerRouter:
    """`Chargers` to the site, and one ordered source of events for each charger wherever it connects."""

    backend: Backend
    """Set once the site has been loaded, before any event."""

    def __init__(self, local: Chargers, call: Call, clock: Clock) -> None:
        self._local = local
        self._call = call
        self._clock = clock
        self._links: dict[str, _Link] = {}
        self._turns: defaultdict[str, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._tasks: set[asyncio.Task[None]] = set()
        self._commands = LeaderTasks()
        self._closed = False

    def close(self) -> None:
        """No command reaches a charger of this node from now on, not even one that is waiting its turn."""
        self._closed = True
        self._commands.call_off()

    async def send(self, charger_id: str, command: Command) -> Result:
        link = self._links.get(charger_id)
        if self._closed:
            return Result(outcome="not_sent", detail="this node no longer controls the site")
        if link is None or not link.open:
            return Result(outcome="not_sent", detail="the charger is not connected")
        try:
            if link.node == HERE:
                return await self._commands.run(self._local.send(charger_id, command))
            result: Result = unpack(await self._call(link.node, "send", charger_id, pack(command)))
        except UnavailableError as error:
            return Result(outcome="unknown", detail=str(error))
        return result

    async def frames(self, charger_id: str) -> list[LoggedFrame]:
        link = self._links.get(charger_id)
        if link is None or link.node == HERE:
            return await self._local.frames(charger_id)
        try:
            return [unpack(frame) for frame in await self._call(link.node, "frames", charger_id)]
        except UnavailableError:
            return []

    async def disconnect(self, charger_id: str, reason: str) -> None:
        if link := self._links.get(charger_id):
            await self._hang_up(link.node, charger_id, reason)

    async def handle(self, node: str, event: Event) -> Answer:
        """Only the node with a charger's newest socket may speak for it."""
        if isinstance(event, Refused):
            return await self.backend.handle(event)
        async with self._turns[event.charger_id]:
            link = self._links.get(event.charger_id)
            if isinstance(event, Connected):
                return await self._connect(node, link, event)
            holds_it = link is not None and link.node == node
            if isinstance(event, Disconnected):
                if link is None or not holds_it or link.id != event.link_id:
                    return Answer()
                link.open = False
            elif not holds_it:
                raise UnavailableError("the charger has connected to another node")
            return await self.backend.handle(event)

    async def attach(self, node: str, replay: list[Event]) -> None:
        """Takes a node's word for which sockets it has."""
        stories: defaultdict[str, list[Event]] = defaultdict(list)
        for event in replay:
            stories[event.charger_id].append(event)
        for charger_id, link in self._links.items():
            if link.open and link.node == node and charger_id not in stories:
                stories[charger_id].append(self._farewell(charger_id, link, "its socket closed"))
        for outcome in await asyncio.gather(
            *(self._tell(node, story) for story in stories.values()), return_exceptions=True
        ):
            if isinstance(outcome, BaseException):
                raise outcome

    def nodes(self) -> set[str]:
        """The other nodes that hold a socket."""
        return {link.node for link in self._links.values() if link.open} - {HERE}

    def give_up(self, nodes: Iterable[str]) -> None:
        for node in nodes:
            log.warning("node %s is gone; its chargers count as disconnected", node)
            for charger_id, link in self._links.items():
                if link.open and link.node == node:
                    link.open = False
                    self._in_background(self.handle(node, self._farewell(charger_id, link, "its node is gone")))

    async def _tell(self, node: str, story: list[Event]) -> None:
        for event in story:
            await self.handle(node, event)
            if self._links[event.charger_id].node != node:
                return

    async def _connect(self, node: str, old: _Link | None, event: Connected) -> Answer:
        if old is not None and old.open and old.id != event.link_id:
            if old.node != node:
                loser = node if old.since > event.received_at else old.node
                self._in_background(self._hang_up(loser, event.charger_id, _REPLACED))
                if loser == node:
                    return Answer()
            old.open = False
            await self.backend.handle(self._farewell(event.charger_id, old, _REPLACED))
        self._links[event.charger_id] = _Link(node, event.link_id, event.received_at)
        return await self.backend.handle(event)

    async def _hang_up(self, node: str, charger_id: str, reason: str) -> None:
        if node == HERE:
            await self._local.disconnect(charger_id, reason)
        else:
            with suppress(UnavailableError):
                await self._call(node, "disconnect", charger_id, reason)

    def _farewell(self, charger_id: str, link: _Link, reason: str) -> Disconnected:
        return Disconnected(charger_id=charger_id, received_at=self._clock.now(), link_id=link.id, reason=reason)

    def _in_background(self, work: Coroutine[Any, Any, object]) -> None:
        async def quietly() -> None:
            with suppress(UnavailableError):
                await work

        task = asyncio.create_task(quietly())
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
