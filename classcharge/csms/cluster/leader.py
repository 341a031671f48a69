"""The leader's interface, implemented in this process or relayed to another node."""

import asyncio
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

from starlette.types import ASGIApp, Receive, Scope, Send

from classcharge.csms.cluster import http
from classcharge.csms.cluster.bus import NodeBus, pack, unpack
from classcharge.csms.cluster.charger_router import THIS_NODE, ChargerRouter, PeerCall
from classcharge.csms.cluster.http import RelayedRequests
from classcharge.csms.cluster.tasks import LeaderTasks
from classcharge.csms.contract.events import Answer, Event
from classcharge.csms.contract.ports import Admission, Backend, Chargers
from classcharge.csms.store import Store, generations
from classcharge.errors import UnavailableError

RunSite = Callable[[Chargers], AbstractAsyncContextManager[tuple[Backend, ASGIApp]]]
"""Loads the site from the store and runs it."""


class LocalLeader:
    """Runs the site on this node for one term, with every write fenced by `token`.

    The caller must call `attach` before any event or request, and `stop` as soon as the lock is lost.
    """

    def __init__(self, store: Store, token: str, run_site: RunSite, router: ChargerRouter) -> None:
        self.router = router
        self.loaded = asyncio.Event()
        """Also set if loading has failed."""
        self.stopped = asyncio.Event()
        self._requests = LeaderTasks()
        self.task = asyncio.create_task(self._run(store, token, run_site))

    @property
    def running(self) -> bool:
        return self.loaded.is_set() and not self.stopped.is_set()

    def stop(self) -> None:
        self.stopped.set()
        self.router.close()
        self._requests.cancel()

    async def attach(self, replay: Callable[[], list[Event]]) -> None:
        """Waits until the site has loaded, then replays the events of this node's sockets."""
        await self._ready()
        await self.router.attach(THIS_NODE, replay())

    async def admission(self, charger_id: str) -> Admission | None:
        return await self._backend.admission(charger_id)

    async def handle(self, event: Event) -> Answer:
        return await self.router.handle(THIS_NODE, event)

    async def http(self, scope: Scope, receive: Receive, send: Send) -> None:
        await self._requests.run(self._app(scope, receive, send))

    async def serve(self, call: PeerCall, sender: str, method: str, arguments: list[Any]) -> Any:
        """Answers a RemoteLeader on another node."""
        await self._ready()
        match method:
            case "handle":
                return pack(await self.router.handle(sender, unpack(*arguments)))
            case "admission":
                return pack(await self.admission(*arguments))
            case "attach":
                return await self.router.attach(sender, [unpack(event) for event in arguments])
            case "http":
                number, scope = arguments
                return await http.serve(self.http, partial(call, sender, "http_step", number), scope)
        raise UnavailableError(f"the leader does not know {method!r}")

    async def _ready(self) -> None:
        await self.loaded.wait()
        if not self.running:
            raise UnavailableError("that node no longer controls the site")

    async def _run(self, store: Store, token: str, run_site: RunSite) -> None:
        try:
            keys = await generations.upgraded(store.client, store.keys.site_id, store.noticed)
            store.writer.accept_commits(keys, token)
            await store.commit()
            async with run_site(self.router) as (self._backend, self._app):
                self.router.start(self._backend)
                self.loaded.set()
                await self.stopped.wait()
        finally:
            store.writer.refuse_commits()
            self.stop()
            self.loaded.set()


@dataclass(frozen=True)
class RemoteLeader:
    """Relays to the LocalLeader of another node. The caller must call `attach` first."""

    bus: NodeBus
    address: str
    token: str
    """Tells two terms of one node apart."""
    requests: RelayedRequests

    async def attach(self, replay: Callable[[], list[Event]]) -> None:
        await self.bus.call(self.address, "attach", *map(pack, replay()))

    async def admission(self, charger_id: str) -> Admission | None:
        return cast(Admission | None, unpack(await self.bus.call(self.address, "admission", charger_id)))

    async def handle(self, event: Event) -> Answer:
        return cast(Answer, unpack(await self.bus.call(self.address, "handle", pack(event))))

    async def http(self, scope: Scope, receive: Receive, send: Send) -> None:
        with self.requests.open(scope, receive, send) as request:
            await self.bus.call(self.address, "http", *request)


Leader = LocalLeader | RemoteLeader
