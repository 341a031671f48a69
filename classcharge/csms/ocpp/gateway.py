"""The OCPP layer of one node: listens for chargers, and implements `Chargers` for the site."""

import asyncio
import logging
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from typing import Self

from websockets.frames import CloseCode

from classcharge.clock import Clock
from classcharge.config.ocpp import Ocpp
from classcharge.csms.contract.commands import Command, Result
from classcharge.csms.contract.events import Event
from classcharge.csms.contract.ports import Backend, FrameObserver, LoggedFrame
from classcharge.csms.ocpp.charger_log import ChargerLog
from classcharge.csms.ocpp.dialects import resolve_dialect
from classcharge.csms.ocpp.link import LinkServices
from classcharge.csms.ocpp.rpc import schemas
from classcharge.csms.ocpp.station import Station, StationHistory
from classcharge.csms.ocpp.transport.frame_log import FrameLog
from classcharge.csms.ocpp.transport.handshake import AdmittedCharger
from classcharge.csms.ocpp.transport.listener import Listener
from classcharge.csms.ocpp.transport.tls import missing_key_kinds, server_context
from classcharge.csms.ocpp.transport.websocket import CLOSE_WAIT_S, WebSocket
from classcharge.errors import InputError

log = logging.getLogger(__name__)

SWAP_WINDOW_S = 300
SWAPS_TO_ALARM = 5


class Gateway:
    """An async context manager that serves chargers, with one live connection for each. It holds no site state."""

    def __init__(
        self,
        settings: Ocpp,
        backend: Backend,
        clock: Clock,
        *,
        may_send: Callable[[], bool] = lambda: True,
        frame_observers: Iterable[FrameObserver] = (),
    ) -> None:
        """`may_send` is asked right before each command goes on the wire, except for the calls of set-up."""
        self._may_send = may_send
        self.counters: Counter[str] = Counter()
        self.port = 0
        self.tls_port: int | None = None
        self._frame_log = FrameLog(settings.frame_log_size)
        observers = self._frame_log, *frame_observers
        self._services = LinkServices(settings, backend, clock, self.counters, observers, ChargerLog(clock))
        self._listener = Listener(settings, backend, clock, self.counters, self._on_admitted)
        self._stations: dict[str, tuple[Station, asyncio.Task[None]]] = {}
        self._histories: defaultdict[str, StationHistory] = defaultdict(StationHistory)

    async def __aenter__(self) -> Self:
        settings = self._services.settings
        _open_files_now()
        try:
            if settings.tls is not None:
                context = server_context(settings.tls)
                for kind in missing_key_kinds(context):
                    log.info("ocpp.tls has no %s certificate, so chargers that take no other cannot connect", kind)
                self.tls_port = await self._listener.listen(settings.tls.listen, context)
            self.port = await self._listener.listen(settings.listen)
        except BaseException:
            self._listener.close()
            raise
        return self

    async def __aexit__(self, *exception: object) -> None:
        self._listener.close()
        workers = [worker for _, worker in self._stations.values()]
        if workers:
            log.info("closing the sockets of %d chargers with code %d", len(workers), CloseCode.SERVICE_RESTART)
        for station, _ in self._stations.values():
            station.link.abandon(CloseCode.SERVICE_RESTART, "the central system is restarting")
        with self._services.clock.hold():
            if endings := [*(websocket.gone for websocket in self._listener.sockets), *workers]:
                await asyncio.wait(endings, timeout=CLOSE_WAIT_S)
            for websocket in list(self._listener.sockets):
                websocket.abort()
            for worker in workers:
                worker.cancel()
            await asyncio.gather(*workers, return_exceptions=True)
        self._services.charger_log.flush()

    def is_connected(self, charger_id: str) -> bool:
        return self._live(charger_id) is not None

    def replay(self) -> list[Event]:
        """For a backend that has just taken over: each live socket's connection, boot, statuses and readiness."""
        return [event for charger_id in self._stations if (live := self._live(charger_id)) for event in live.replay()]

    async def send(self, charger_id: str, command: Command) -> Result:
        station = self._live(charger_id)
        if station is None:
            result = Result(outcome="not_sent", detail="the charger is not connected")
        else:
            result = await station.send(command, self._may_send)
        self.counters[f"calls_{result.outcome}"] += 1
        return result

    async def frames(self, charger_id: str) -> list[LoggedFrame]:
        return self._frame_log.frames(charger_id)

    async def forget_frames(self) -> None:
        self._frame_log.clear()

    async def disconnect(self, charger_id: str, reason: str) -> None:
        if station := self._live(charger_id):
            station.link.close(CloseCode.NORMAL_CLOSURE, reason)

    def _live(self, charger_id: str) -> Station | None:
        station, _ = self._stations.get(charger_id, (None, None))
        return station if station is not None and station.link.closed is None else None

    def _on_admitted(self, websocket: WebSocket, charger: AdmittedCharger) -> None:
        charger_id = charger.charger_id
        if charger.subprotocol is None:
            log.warning("%r named no OCPP version; taking it for %s", charger_id, charger.version)
        try:
            resolve_dialect(overrides=charger.admission.dialect_overrides)
        except InputError as error:
            self._listener.refusals.report(charger_id, charger.address, "version", f"its settings are wrong: {error}")
            websocket.close(CloseCode.INTERNAL_ERROR, "its settings are wrong")
            return
        station = Station(websocket, charger, self._services, self._histories[charger_id])
        self.counters["connections"] += 1
        if self.is_connected(charger_id):
            self._count_swap(station)
        old, old_worker = self._stations.get(charger_id, (None, None))
        if old is not None:
            old.link.abandon(CloseCode.NORMAL_CLOSURE, "a newer connection took its place")
        station.link.announce()
        self._stations[charger_id] = station, asyncio.create_task(self._serve(station, old_worker))

    async def _serve(self, station: Station, predecessor: asyncio.Task[None] | None) -> None:
        charger_id = station.link.charger.charger_id
        try:
            if predecessor is not None:
                await predecessor  # the old socket's Disconnected must come before the new one's Connected
                del predecessor
            await station.link.run()
        finally:
            if self._stations[charger_id][0] is station:
                del self._stations[charger_id]

    def _count_swap(self, station: Station) -> None:
        history, now = self._histories[station.link.charger.charger_id], station.link.now()
        history.replaced_at = [at for at in history.replaced_at if now - at < SWAP_WINDOW_S] + [now]
        if len(history.replaced_at) >= SWAPS_TO_ALARM:
            history.replaced_at = []
            detail = "its connection keeps being replaced by another: two chargers may share this id"
            station.link.notice("duplicate_id", detail, alarming=True)


def _open_files_now() -> None:
    """Reads what chargers' messages need, since no descriptor may be left when the first one comes."""
    schemas.load_all()
    resolve_dialect()
