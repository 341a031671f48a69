"""One node's membership of a cluster: leader election, and relaying to the leader."""

import asyncio
import logging
import math
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from typing import Any, Protocol, TypeVar

from starlette.types import Receive, Scope, Send

from classcharge.clock import Clock
from classcharge.config import Site
from classcharge.csms.cluster.bus import NodeBus, pack, unpack
from classcharge.csms.cluster.charger_router import ChargerRouter
from classcharge.csms.cluster.http import RelayedRequests, or_unavailable
from classcharge.csms.cluster.leader import Leader, LocalLeader, RemoteLeader, RunSite
from classcharge.csms.cluster.leader_lock import LeaderLock, NodeRole, limits_digest
from classcharge.csms.cluster.tasks import LeaderTasks
from classcharge.csms.contract.events import Answer, Event
from classcharge.csms.contract.ports import Admission, Chargers
from classcharge.csms.store import Store
from classcharge.errors import UnavailableError

log = logging.getLogger(__name__)

T = TypeVar("T")

_RENEWALS_PER_TTL = 12
_WAIT_FOR_LEADER_S = 8.0
"""Short enough for a charger's socket to be closed before the charger counts its message as failed."""


class Sockets(Chargers, Protocol):
    """This node's gateway."""

    def replay(self) -> list[Event]: ...


class Cluster:
    """Passes this node's events and HTTP requests to the leader, and runs the site while this node is the leader.

    Its caller uses it inside `joined`, and asks `may_send` right before each command goes to a charger.
    """

    def __init__(self, store: Store, site: Site, clock: Clock, run_site: RunSite) -> None:
        self.lock = LeaderLock(store.client, store.keys.root, site.store, limits_digest(site))
        self._store = store
        self._clock = clock
        self._run_site = run_site
        self._ttl_s = site.store.lease_s
        self._bus: NodeBus | None = None
        self._term: LocalLeader | None = None
        self._abstain_until = 0.0
        self._led_last = False
        self._elected: Leader | None = None
        self._attaching: asyncio.Task[None] | None = None
        self._leader: Leader | None = None
        """The elected leader, once it knows this node's sockets."""
        self._attached = asyncio.Event()
        self._commands = LeaderTasks()
        self._requests = RelayedRequests()
        store.writer.refuse_commits()

    @property
    def leading(self) -> bool:
        return self._term is not None and self._term.running and self.lock.valid

    @property
    def attached(self) -> bool:
        """A leader knows this node's sockets."""
        return self._leader is not None and self.may_send()

    def may_send(self) -> bool:
        return self.lock.valid

    def reload(self, site: Site) -> None:
        self.lock.digest = limits_digest(site)

    @asynccontextmanager
    async def joined(self, sockets: Sockets) -> AsyncIterator[asyncio.Task[None]]:
        """Gives a task that ends only with a fatal error.

        If the site has no leader this node becomes it, and an error in loading the site is raised.
        """
        self._sockets = sockets
        await self._renew()
        self._apply_renewal()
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
        return await self._with_leader(lambda leader: leader.admission(charger_id))

    async def handle(self, event: Event) -> Answer:
        return await self._with_leader(lambda leader: leader.handle(event))

    async def http(self, scope: Scope, receive: Receive, send: Send) -> None:
        """A request waits for a leader, but is never repeated."""

        async def relay(scope: Scope, receive: Receive, send: Send) -> None:
            await (self._leader or await self._next_leader()).http(scope, receive, send)

        await or_unavailable(relay, scope, receive, send)

    async def _leave(self, running: asyncio.Task[None]) -> None:
        """Stops the site if it runs here, then frees the lock, so that another node takes over at once."""
        self._abstain(math.inf)
        if term := self._term:
            term.stop()
            await asyncio.wait([term.task])
        running.cancel()
        await asyncio.wait([running])
        self._follow(None)
        if self._bus is not None:
            self._bus.close()
        with suppress(UnavailableError):
            await self.lock.leave()

    async def _with_leader(self, request: Callable[[Leader], Awaitable[T]]) -> T:
        while True:
            leader = self._leader or await self._next_leader()
            try:
                return await request(leader)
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
            await asyncio.sleep(self._ttl_s / _RENEWALS_PER_TTL)
            reachable = self.lock.reachable
            try:
                await self._renew()
            except UnavailableError as error:
                log.log(logging.ERROR if reachable else logging.DEBUG, "%s", error)
                if not self._led_last:
                    # The last leader goes first, since only it can repeat writes that the store has lost.
                    self._abstain(self._ttl_s / 2)
            self._apply_renewal()

    async def _renew(self) -> None:
        bus, term = self._bus, self._term
        # Read first, since a node that joins during the renewal is missing from its reply without being dead.
        known = (bus.awaited_peers() if bus else set()) | (term.router.nodes() if term else set())
        if bus is None or bus.closed:
            self.lock.change_address()
        await self.lock.renew(self._role(), bus.read_up_to if bus and not bus.closed else b"0")
        gone = known - self.lock.nodes
        if bus is not None:
            bus.fail_calls("the other node is gone", gone)
        if term is not None and not term.stopped.is_set():
            term.router.drop_nodes(gone)

    def _abstain(self, seconds: float) -> None:
        self._abstain_until = max(self._abstain_until, asyncio.get_running_loop().time() + seconds)

    def _role(self) -> NodeRole:
        if self._term is not None:
            return "leader"
        return "candidate" if asyncio.get_running_loop().time() >= self._abstain_until else "follower"

    def _apply_renewal(self) -> None:
        """Brings the bus, the term and the leader in line with the lock. Must directly follow a renewal."""
        lock = self.lock
        if self._bus is not None and not (lock.reachable and self._bus.address == lock.address):
            self._bus.close()
            self._bus = None
        if self._bus is None and lock.reachable:
            self._bus = NodeBus(self._store.client.endpoint, self._store.keys.root, lock.address, self._serve)
        self._start_or_stop_term()
        if self._term is not None and not self._term.stopped.is_set():
            self._follow(self._term)
        elif self._bus is not None and lock.leader not in ("", lock.address):
            self._follow(RemoteLeader(self._bus, lock.leader, lock.holder, self._requests))
        else:
            self._follow(None)

    def _start_or_stop_term(self) -> None:
        lock, term = self.lock, self._term
        if term is None:
            if lock.held and lock.reachable:
                log.info("this node, %s, controls the site", lock.address)
                router = ChargerRouter(self._sockets, self._call, self._clock)
                self._term = LocalLeader(self._store, lock.token, self._run_site, router)
        elif term.task.done():
            self._term = None
            lock.release()
            try:
                term.task.result()
            except UnavailableError as error:
                log.error("this node cannot control the site: %s", error)
                self._abstain(self._ttl_s)
        elif not term.stopped.is_set() and not (lock.held and (lock.reachable or lock.valid)):
            log.warning("this node has lost control of the site")
            lock.release()
            term.stop()

    def _follow(self, leader: Leader | None) -> None:
        if leader == self._elected:
            return
        self._elected, self._leader = leader, None
        self._attached.clear()
        self._commands.cancel()
        if self._attaching is not None:
            self._attaching.cancel()
        if self._bus is not None:
            self._bus.fail_calls("control of the site has moved")
        if leader is not None:
            self._led_last = isinstance(leader, LocalLeader)
            self._attaching = asyncio.create_task(self._attach(leader))

    async def _attach(self, leader: Leader) -> None:
        while self._leader is None:
            try:
                await leader.attach(self._sockets.replay)
                self._leader = leader
            except UnavailableError:
                await asyncio.sleep(self._ttl_s / _RENEWALS_PER_TTL)
        self._attached.set()

    async def _call(self, peer: str, method: str, *arguments: Any) -> Any:
        if self._bus is None:
            raise UnavailableError("this node has lost the store")
        return await self._bus.call(peer, method, *arguments)

    async def _serve(self, sender: str, method: str, arguments: list[Any]) -> Any:
        if method not in ("send", "frames", "forget_frames", "disconnect", "http_step"):
            if self._term is None:
                raise UnavailableError("that node does not control the site")
            return await self._term.serve(self._call, sender, method, arguments)
        if sender != self.lock.leader:
            raise UnavailableError("control of the site has moved")
        match method:
            case "send":
                return pack(await self._commands.run(self._sockets.send(arguments[0], unpack(arguments[1]))))
            case "frames":
                return [pack(frame) for frame in await self._sockets.frames(*arguments)]
            case "forget_frames":
                return await self._sockets.forget_frames()
            case "disconnect":
                return await self._sockets.disconnect(*arguments)
        return await self._requests.step(*arguments)
