"""One node's part in a site: it stands for election, leads when elected, and relays to whoever leads."""

import asyncio
import logging
import math
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from typing import Any, Protocol, TypeVar

from starlette.types import Receive, Scope, Send

from classcharge.clock import Clock
from classcharge.config.store import StoreSettings
from classcharge.csms.cluster.bus import NodeBus
from classcharge.csms.cluster.charger_router import ChargerRouter
from classcharge.csms.cluster.http import Exchanges, or_unavailable
from classcharge.csms.cluster.leader import Leader, RemoteLeader
from classcharge.csms.cluster.leader_tasks import LeaderTasks
from classcharge.csms.cluster.lease import LeaderLock, Standing
from classcharge.csms.cluster.term import Lead, Term
from classcharge.csms.cluster.wire import pack, unpack
from classcharge.csms.contract.events import Answer, Event
from classcharge.csms.contract.ports import Admission, Chargers
from classcharge.csms.store import Store
from classcharge.errors import UnavailableError

log = logging.getLogger(__name__)

T = TypeVar("T")

_RENEWALS_PER_LEASE = 12
_WAIT_FOR_LEADER_S = 8.0
"""Short enough for a charger's socket to be closed before the charger counts its message as failed."""


class Sockets(Chargers, Protocol):
    def replay(self) -> list[Event]: ...


class Cluster:
    """The `Backend` of this node's gateway, and through `http` its web application."""

    def __init__(self, store: Store, settings: StoreSettings, clock: Clock, lead: Lead) -> None:
        self.lease = LeaderLock(store.client, store.keys.root, settings)
        self._store = store
        self._clock = clock
        self._lead = lead
        self._lease_s = settings.lease_s
        self._bus: NodeBus | None = None
        self._term: Term | None = None
        self._abstain_until = 0.0
        self._led_last = False
        self._route: Term | RemoteLeader | None = None
        """Changes whenever the leader has to be told of this node's sockets anew."""
        self._attaching: asyncio.Task[None] | None = None
        self._leader: Leader | None = None
        self._attached = asyncio.Event()
        self._commands = LeaderTasks()
        self._exchanges = Exchanges()
        store.writer.fence = None

    @property
    def leading(self) -> bool:
        return self._term is not None and self._term.leader is not None and self.lease.valid

    @property
    def attached(self) -> bool:
        """A leader knows this node's sockets."""
        return self._leader is not None and self.may_send()

    def may_send(self) -> bool:
        return self.lease.valid

    @asynccontextmanager
    async def joined(self, sockets: Sockets) -> AsyncIterator[asyncio.Task[None]]:
        """Gives a task that ends only by a failure that the node cannot go on after.

        If the site has no leader this node becomes it, and whatever keeps it from loading the site is raised.
        """
        self._sockets = sockets
        await self._renew()
        self._adjust()
        running = asyncio.create_task(self._run())
        try:
            if term := self._term:
                await term.loaded.wait()
                if term.task.done():
                    await term.task
            yield running
        finally:
            await self._leave(running)

    async def admission(self, charger_id: str) -> Admission | None:
        return await self._ask(lambda leader: leader.admission(charger_id))

    async def handle(self, event: Event) -> Answer:
        return await self._ask(lambda leader: leader.handle(event))

    async def http(self, scope: Scope, receive: Receive, send: Send) -> None:
        """A request waits for a leader, but is never repeated."""

        async def relay(scope: Scope, receive: Receive, send: Send) -> None:
            await (self._leader or await self._next_leader()).http(scope, receive, send)

        await or_unavailable(relay, scope, receive, send)

    async def _leave(self, running: asyncio.Task[None]) -> None:
        """Stops the site if it runs here, then frees the lease, so that another node takes over at once."""
        self._abstain(math.inf)
        if term := self._term:
            term.end()
            await asyncio.wait([term.task])
        running.cancel()
        await asyncio.wait([running])
        self._follow(None)
        if self._bus is not None:
            self._bus.close()
        with suppress(UnavailableError):
            await self.lease.leave()

    async def _ask(self, question: Callable[[Leader], Awaitable[T]]) -> T:
        while True:
            leader = self._leader or await self._next_leader()
            try:
                return await question(leader)
            except UnavailableError:
                if leader is self._leader:
                    raise

    async def _next_leader(self) -> Leader:
        try:
            async with asyncio.timeout(_WAIT_FOR_LEADER_S):
                while self._leader is None:
                    await self._attached.wait()
        except TimeoutError:
            raise UnavailableError("no node controls the site") from None
        return self._leader

    async def _run(self) -> None:
        while True:
            await asyncio.sleep(self._lease_s / _RENEWALS_PER_LEASE)
            reachable = self.lease.reachable
            try:
                await self._renew()
            except UnavailableError as error:
                log.log(logging.ERROR if reachable else logging.DEBUG, "%s", error)
                if not self._led_last:
                    # The last leader goes first, since only it can repeat writes that the store has lost.
                    self._abstain(self._lease_s / 2)
            self._adjust()

    async def _renew(self) -> None:
        bus, term = self._bus, self._term
        # Only a node that was heard from before the question can be missing from the answer by having died.
        known = (bus.awaited_peers() if bus else set()) | (term.router.nodes() if term else set())
        if bus is None or bus.closed:
            self.lease.change_address()
        await self.lease.renew(self._standing(), bus.read_up_to if bus and not bus.closed else b"0")
        gone = known - self.lease.nodes
        if bus is not None:
            bus.give_up(gone)
        if term is not None and not term.over:
            term.router.give_up(gone)

    def _abstain(self, seconds: float) -> None:
        self._abstain_until = max(self._abstain_until, asyncio.get_running_loop().time() + seconds)

    def _standing(self) -> Standing:
        if self._term is not None:
            return "leader"
        return "candidate" if asyncio.get_running_loop().time() >= self._abstain_until else "abstaining"

    def _adjust(self) -> None:
        """Acts on the last renewal, before anything else can run."""
        lease = self.lease
        if self._bus is not None and not (lease.reachable and self._bus.address == lease.address):
            self._bus.close()
            self._bus = None
        if self._bus is None and lease.reachable:
            self._bus = NodeBus(self._store.client.endpoint, self._store.keys.root, lease.address, self._serve)
        self._adjust_term()
        if self._term is not None and not self._term.over:
            self._follow(self._term)
        elif self._bus is not None and lease.leader not in ("", lease.address):
            self._follow(RemoteLeader(self._bus, lease.leader, lease.holder, self._exchanges))
        else:
            self._follow(None)

    def _adjust_term(self) -> None:
        lease, term = self.lease, self._term
        if term is None:
            if lease.held and lease.reachable:
                log.info("this node, %s, controls the site", lease.address)
                self._term = Term(
                    self._store, lease.claim, self._lead, ChargerRouter(self._sockets, self._call, self._clock)
                )
        elif term.task.done():
            self._term = None
            lease.abandon()
            try:
                term.task.result()
            except UnavailableError as error:
                log.error("this node cannot control the site: %s", error)
                self._abstain(self._lease_s)
        elif not term.over and not (lease.held and (lease.reachable or lease.valid)):
            log.warning("this node has lost control of the site")
            lease.abandon()
            term.end()

    def _follow(self, route: Term | RemoteLeader | None) -> None:
        if route == self._route:
            return
        self._route, self._leader = route, None
        self._attached.clear()
        self._commands.call_off()
        if self._attaching is not None:
            self._attaching.cancel()
        if self._bus is not None:
            self._bus.give_up(self._bus.awaited_peers(), "control of the site has moved")
        if route is not None:
            self._led_last = isinstance(route, Term)
            self._attaching = asyncio.create_task(self._attach(route))

    async def _attach(self, route: Term | RemoteLeader) -> None:
        while self._leader is None:
            try:
                leader = await route.ready() if isinstance(route, Term) else route
                await leader.attach(self._sockets.replay())
                self._leader = leader
            except UnavailableError:
                await asyncio.sleep(self._lease_s / _RENEWALS_PER_LEASE)
        self._attached.set()

    async def _call(self, peer: str, method: str, *arguments: Any) -> Any:
        if self._bus is None:
            raise UnavailableError("this node has lost the store")
        return await self._bus.call(peer, method, *arguments)

    async def _serve(self, sender: str, method: str, arguments: list[Any]) -> Any:
        if method not in ("send", "frames", "disconnect", "http_step"):
            if self._term is None:
                raise UnavailableError("that node does not control the site")
            return await self._term.serve(self._call, sender, method, arguments)
        if sender != self.lease.leader:
            raise UnavailableError("control of the site has moved")
        match method:
            case "send":
                return pack(await self._commands.run(self._sockets.send(arguments[0], unpack(arguments[1]))))
            case "frames":
                return [pack(frame) for frame in await self._sockets.frames(*arguments)]
            case "disconnect":
                return await self._sockets.disconnect(*arguments)
        return await self._exchanges.step(*arguments)
