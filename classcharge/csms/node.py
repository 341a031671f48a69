"""One process of the central system: its store, its listeners and, while it is in control, the running site."""

import asyncio
import ctypes
import logging
from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from functools import cache
from pathlib import Path
from typing import Self
from zoneinfo import ZoneInfo

from starlette.types import ASGIApp

from classcharge.clock import Clock
from classcharge.config import Site
from classcharge.config.check import check_site
from classcharge.csms.cluster.cluster import Cluster
from classcharge.csms.contract.events import Answer, Event
from classcharge.csms.contract.ports import Admission, Backend, Chargers, FrameObserver
from classcharge.csms.http_server import Readiness, bind, serve_http
from classcharge.csms.live.site import LiveSite
from classcharge.csms.live.web import Web
from classcharge.csms.mqtt.client import MqttClient
from classcharge.csms.ocpp.gateway import Gateway
from classcharge.csms.store import open_store
from classcharge.errors import InputError

log = logging.getLogger(__name__)

_NEED_RESTART = ("ocpp", "http", "store", "mqtt", "meter", "pv", "battery", "grid_operator")
_TRIM_EVERY_S = 3600
_kept_zone = cache(ZoneInfo)


class Node:
    """An async context manager. Inside it, chargers can connect."""

    def __init__(
        self,
        site: Site,
        data_dir: Path,
        clock: Clock,
        *,
        durable: bool = True,
        prepare: Callable[[LiveSite], object] = lambda live: None,
        frame_observers: Iterable[FrameObserver] = (),
    ) -> None:
        """`prepare` may adjust the site once it is loaded, before its loops start."""
        self.live: LiveSite | None = None
        """None while another node controls the site."""
        self.gateway = Gateway(site.ocpp, self, clock, may_send=self._may_send, frame_observers=frame_observers)
        self.http_port = 0
        self._site, self._data_dir, self._clock = site, data_dir, clock
        self._durable, self._prepare = durable, prepare
        self._cluster: Cluster | None = None
        self._membership: asyncio.Future[None] | None = None
        self._starting = True

    async def __aenter__(self) -> Self:
        site = self._site
        _keep_zones(site)
        async with AsyncExitStack() as stack:
            listener = stack.enter_context(bind(site.http.listen))
            self.http_port = listener.getsockname()[1]
            opening = open_store(site, self._data_dir, self._clock, durable=self._durable)
            self.store = await stack.enter_async_context(opening)
            app: ASGIApp
            if self.store.shared:
                self._backend: Backend = Cluster(self.store, site, self._clock, self._lead)
                self._cluster, app = self._backend, self._backend.http
                self._membership = await stack.enter_async_context(self._cluster.joined(self.gateway))
            else:
                self._backend, app = await stack.enter_async_context(self._lead(self.gateway))
            await stack.enter_async_context(self.gateway)
            await stack.enter_async_context(serve_http(listener, app, self._readiness))
            stack.callback(asyncio.create_task(_keep_trimmed(self._clock)).cancel)
            self._stack, self._starting = stack.pop_all(), False
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._stack.aclose()

    async def failure(self) -> None:
        """Waits for ever, or raises what this node cannot go on after."""
        await asyncio.shield(self._membership or asyncio.Future())

    async def admission(self, charger_id: str) -> Admission | None:
        return await self._backend.admission(charger_id)

    async def handle(self, event: Event) -> Answer:
        return await self._backend.handle(event)

    def reload(self, site: Site) -> list[str]:
        """Takes on a changed site file without dropping a connection. Returns the changes that need a restart."""
        kept = {name: getattr(self._site, name) for name in _NEED_RESTART}
        waiting = [name for name, section in kept.items() if section != getattr(site, name)]
        if site.premises.id != self._site.premises.id:
            kept["premises"] = site.premises.model_copy(update={"id": self._site.premises.id})
            waiting.append("site.id")
        if site.control.observe_only != (observes := self._site.control.observe_only):
            kept["control"] = site.control.model_copy(update={"observe_only": observes})
            waiting.append("control.observe_only")
        site = site.model_copy(update=kept)
        if waiting:
            try:
                check_site(site)
            except InputError as error:
                raise InputError(f"changes to {', '.join(waiting)} need a restart, and without them: {error}") from None
        _keep_zones(site)
        if self.live is not None:
            self.live.commissioning.reload(site)
            self.live.audit.note_reload(self._site, site, waiting)
        if self._cluster is not None:
            self._cluster.reload(site)
        self._site = site
        return waiting

    @asynccontextmanager
    async def _lead(self, chargers: Chargers) -> AsyncIterator[tuple[Backend, ASGIApp]]:
        async with AsyncExitStack() as stack:
            mqtt = None
            if self._site.mqtt is not None:
                # A successor must control the chargers even without the broker.
                mqtt = MqttClient(self._site.mqtt, self._clock, required=self._starting)
                await stack.enter_async_context(mqtt)
            cache_dir = self._data_dir / "cache"
            live = LiveSite(self._site, self.store, chargers, mqtt, self._clock, cache_dir, self._differing)
            await live.load()
            _keep_zones(live.registry.site)
            web = Web(live, self.gateway)
            await web.load()
            if live.registry.listed is not self._site:
                live.commissioning.reload(self._site)  # It changed while the site was loading.
            self._prepare(live)
            await stack.enter_async_context(live.running(web.run))
            self.live = live
            try:
                yield live.backend, web.app
            finally:
                self.live = None

    def _differing(self) -> Sequence[str]:
        return () if self._cluster is None else self._cluster.lock.differing

    def _may_send(self) -> bool:
        return self._cluster is None or self._cluster.may_send()

    def _readiness(self) -> Readiness:
        cluster, obstacle = self._cluster, None
        if not self.store.healthy:
            obstacle = "the store takes no writes"
        elif cluster is not None and not cluster.attached:
            obstacle = "no node controls the site"
        return Readiness(obstacle, in_control=cluster is None or cluster.leading)


def _keep_zones(site: Site) -> None:
    """A charger's time zone must not need a descriptor when it connects, and ZoneInfo itself keeps only a few."""
    for name in {site.premises.timezone, *(charger.timezone for charger in site.chargers)}:
        _kept_zone(name)


async def _keep_trimmed(clock: Clock) -> None:
    """Gives free memory back to the system. glibc keeps the gaps that solvers leave, so a process would creep up."""
    trim = getattr(ctypes.CDLL(None), "malloc_trim", None)
    while trim is not None:
        await clock.sleep(_TRIM_EVERY_S)
        trim(ctypes.c_size_t(0))
