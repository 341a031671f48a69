"""One term of control: the site runs on this node from when the lease is won until it is lost."""

import asyncio
from collections.abc import Callable
from contextlib import AbstractAsyncContextManager
from functools import partial
from typing import Any

from starlette.types import ASGIApp

from classcharge.csms.cluster import http
from classcharge.csms.cluster.charger_router import Call, ChargerRouter
from classcharge.csms.cluster.leader import LocalLeader
from classcharge.csms.cluster.wire import pack, unpack
from classcharge.csms.contract.ports import Backend, Chargers
from classcharge.csms.store import Store, generations
from classcharge.errors import UnavailableError

Lead = Callable[[Chargers], AbstractAsyncContextManager[tuple[Backend, ASGIApp]]]
"""Loads the site from the store and runs it."""


class Term:
    def __init__(self, store: Store, claim: str, lead: Lead, router: ChargerRouter) -> None:
        self.router = router
        self.leader: LocalLeader | None = None
        """None while the site is loading, and once the term is over."""
        self.loaded = asyncio.Event()
        self._over = asyncio.Event()
        self.task = asyncio.create_task(self._run(store, claim, lead))

    @property
    def over(self) -> bool:
        return self._over.is_set()

    def end(self) -> None:
        self._over.set()
        self.router.close()
        if self.leader is not None:
            self.leader.requests.call_off()
        self.leader = None

    async def ready(self) -> LocalLeader:
        await self.loaded.wait()
        if self.leader is None:
            raise UnavailableError("that node no longer controls the site")
        return self.leader

    async def serve(self, call: Call, sender: str, method: str, arguments: list[Any]) -> Any:
        """Answers what a RemoteLeader asks."""
        leader = self.leader or await self.ready()
        match method:
            case "handle":
                return pack(await self.router.handle(sender, unpack(*arguments)))
            case "admission":
                return pack(await leader.admission(*arguments))
            case "attach":
                return await self.router.attach(sender, [unpack(event) for event in arguments])
            case "http":
                number, scope = arguments
                return await http.serve(leader.http, partial(call, sender, "http_step", number), scope)
        raise UnavailableError(f"the leader does not know {method!r}")

    async def _run(self, store: Store, claim: str, lead: Lead) -> None:
        try:
            store.writer.keys = await generations.upgraded(store.client, store.keys.site_id)
            store.writer.fence = claim
            await store.commit()
            async with lead(self.router) as (self.router.backend, app):
                if not self.over:
                    self.leader = LocalLeader(self.router, app)
                self.loaded.set()
                await self._over.wait()
        finally:
            store.writer.fence = None
            self.end()
            self.loaded.set()
