"""The leader's record of which node each charger is connected to."""

import asyncio
import logging
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from classcharge.clock import Clock
from classcharge.csms.cluster.bus import pack, unpack
from classcharge.csms.cluster.tasks import LeaderTasks, in_background
from classcharge.csms.contract.commands import Command, Result
from classcharge.csms.contract.events import Answer, Connected, Disconnected, Event, Refused
from classcharge.csms.contract.ports import Backend, Chargers, LoggedFrame
from classcharge.errors import UnavailableError

log = logging.getLogger(__name__)

THIS_NODE = ""
"""Stands for the leader's own address."""

_REPLACED = "a newer connection took its place"

PeerCall = Callable[..., Awaitable[Any]]
"""Takes an address, a method and its arguments."""


@dataclass(slots=True)
class _Link:
    node: str
    id: str
    since: float
    open: bool = True


class ChargerRouter:
    """Sends each command to the node that has the charger, and gives the site each charger's events in order.

    The caller must call `start` before any event, and `drop_nodes` for every node that dies.
    """

    def __init__(self, local: Chargers, call: PeerCall, clock: Clock) -> None:
        self._local = local
        self._call = call
        self._clock = clock
        self._links: dict[str, _Link] = {}
        self._locks: defaultdict[str, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._commands = LeaderTasks()
        self._closed = False

    def start(self, backend: Backend) -> None:
        self._backend = backend

    def close(self) -> None:
        """No command reaches a charger of this node from now on, not even a queued one."""
        self._closed = True
        self._commands.cancel()

    async def send(self, charger_id: str, command: Command) -> Result:
        link = self._links.get(charger_id)
        if self._closed:
            return Result(outcome="not_sent", detail="this node no longer controls the site")
        if link is None or not link.open:
            return Result(outcome="not_sent", detail="the charger is not connected")
        try:
            if link.node == THIS_NODE:
                return await self._commands.run(self._local.send(charger_id, command))
            result: Result = unpack(await self._call(link.node, "send", charger_id, pack(command)))
        except UnavailableError as error:
            return Result(outcome="unknown", detail=str(error))
        return result

    async def frames(self, charger_id: str) -> list[LoggedFrame]:
        link = self._links.get(charger_id)
        if link is None or link.node == THIS_NODE:
            return await self._local.frames(charger_id)
        try:
            return [unpack(frame) for frame in await self._call(link.node, "frames", charger_id)]
        except UnavailableError:
            return []

    async def forget_frames(self) -> None:
        await self._local.forget_frames()
        for node in {link.node for link in self._links.values()} - {THIS_NODE}:
            with suppress(UnavailableError):
                await self._call(node, "forget_frames")

    async def disconnect(self, charger_id: str, reason: str) -> None:
        if link := self._links.get(charger_id):
            await self._close_socket(link.node, charger_id, reason)

    async def handle(self, node: str, event: Event) -> Answer:
        """Only the node with a charger's newest socket may report for it."""
        if isinstance(event, Refused):
            return await self._backend.handle(event)
        async with self._locks[event.charger_id]:
            link = self._links.get(event.charger_id)
            if isinstance(event, Connected):
                return await self._connect(node, link, event)
            same_node = link is not None and link.node == node
            if isinstance(event, Disconnected):
                if link is None or not same_node or link.id != event.link_id:
                    return Answer()
                link.open = False
            elif not same_node:
                raise UnavailableError("the charger has connected to another node")
            return await self._backend.handle(event)

    async def attach(self, node: str, replay: list[Event]) -> None:
        """Replays the events of a node's sockets. Any other socket of that node counts as closed."""
        by_charger: defaultdict[str, list[Event]] = defaultdict(list)
        for event in replay:
            by_charger[event.charger_id].append(event)
        for charger_id, link in self._open_links(node):
            if charger_id not in by_charger:
                by_charger[charger_id].append(self._disconnected(charger_id, link, "its socket closed"))
        replays = (self._replay(node, events) for events in by_charger.values())
        for outcome in await asyncio.gather(*replays, return_exceptions=True):
            if isinstance(outcome, BaseException):
                raise outcome

    def nodes(self) -> set[str]:
        """The other nodes that hold a socket."""
        return {link.node for link in self._links.values() if link.open} - {THIS_NODE}

    def drop_nodes(self, nodes: Iterable[str]) -> None:
        for node in nodes:
            log.warning("node %s is gone; its chargers count as disconnected", node)
            for charger_id, link in self._open_links(node):
                link.open = False
                in_background(self.handle(node, self._disconnected(charger_id, link, "its node is gone")))

    def _open_links(self, node: str) -> list[tuple[str, _Link]]:
        return [(charger_id, link) for charger_id, link in self._links.items() if link.open and link.node == node]

    async def _replay(self, node: str, events: list[Event]) -> None:
        for event in events:
            await self.handle(node, event)
            if self._links[event.charger_id].node != node:
                return

    async def _connect(self, node: str, old: _Link | None, event: Connected) -> Answer:
        if old is not None and old.open and old.id != event.link_id:
            if old.node != node:
                older_node = node if old.since > event.received_at else old.node
                in_background(self._close_socket(older_node, event.charger_id, _REPLACED))
                if older_node == node:
                    return Answer()
            old.open = False
            await self._backend.handle(self._disconnected(event.charger_id, old, _REPLACED))
        self._links[event.charger_id] = _Link(node, event.link_id, event.received_at)
        return await self._backend.handle(event)

    async def _close_socket(self, node: str, charger_id: str, reason: str) -> None:
        if node == THIS_NODE:
            await self._local.disconnect(charger_id, reason)
        else:
            with suppress(UnavailableError):
                await self._call(node, "disconnect", charger_id, reason)

    def _disconnected(self, charger_id: str, link: _Link, reason: str) -> Disconnected:
        return Disconnected(charger_id=charger_id, received_at=self._clock.now(), link_id=link.id, reason=reason)
