"""The leader as a node sees it: in its own process, or across the bus."""

from dataclasses import dataclass, field
from typing import Protocol

from starlette.types import ASGIApp, Receive, Scope, Send

from classcharge.csms.cluster.bus import NodeBus
from classcharge.csms.cluster.charger_router import HERE, ChargerRouter
from classcharge.csms.cluster.http import Exchanges
from classcharge.csms.cluster.leader_tasks import LeaderTasks
from classcharge.csms.cluster.wire import pack, unpack
from classcharge.csms.contract.events import Answer, Event
from classcharge.csms.contract.ports import Admission, Backend


class Leader(Backend, Protocol):
    async def attach(self, replay: list[Event]) -> None:
        """Tells it of this node's sockets, before anything else."""

    async def http(self, scope: Scope, receive: Receive, send: Send) -> None: ...


@dataclass(frozen=True)
class LocalLeader:
    router: ChargerRouter
    app: ASGIApp
    requests: LeaderTasks = field(default_factory=LeaderTasks)

    async def attach(self, replay: list[Event]) -> None:
        await self.router.attach(HERE, replay)

    async def admission(self, charger_id: str) -> Admission | None:
        return await self.router.backend.admission(charger_id)

    async def handle(self, event: Event) -> Answer:
        return await self.router.handle(HERE, event)

    async def http(self, scope: Scope, receive: Receive, send: Send) -> None:
        await self.requests.run(self.app(scope, receive, send))


@dataclass(frozen=True)
class RemoteLeader:
    bus: NodeBus
    address: str
    claim: str
    """Tells two terms of one node apart."""
    exchanges: Exchanges

    async def attach(self, replay: list[Event]) -> None:
        await self.bus.call(self.address, "attach", *map(pack, replay))

    async def admission(self, charger_id: str) -> Admission | None:
        admission: Admission | None = unpack(await self.bus.call(self.address, "admission", charger_id))
        return admission

    async def handle(self, event: Event) -> Answer:
        answer: Answer = unpack(await self.bus.call(self.address, "handle", pack(event)))
        return answer

    async def http(self, scope: Scope, receive: Receive, send: Send) -> None:
        with self.exchanges.open(scope, receive, send) as request:
            await self.bus.call(self.address, "http", *request)
