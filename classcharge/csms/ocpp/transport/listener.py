"""The listening sockets, and connections until their handshake is accepted or refused."""

import asyncio
import logging
import os
import socket
import ssl
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from http import HTTPStatus

from websockets.frames import CloseCode
from websockets.http11 import Request

from classcharge.clock import Clock
from classcharge.config.ocpp import Ocpp
from classcharge.config.section import host_and_port
from classcharge.csms.contract.events import Refused
from classcharge.csms.contract.ports import Backend
from classcharge.csms.descriptors import descriptor_shares
from classcharge.csms.ocpp.transport.handshake import AdmittedCharger, Authenticator, HandshakeRefusedError, identity
from classcharge.csms.ocpp.transport.tls import channel_of
from classcharge.csms.ocpp.transport.websocket import WebSocket
from classcharge.errors import UnavailableError

log = logging.getLogger(__name__)

REQUEST_WAIT_S = 10.0
"""Real seconds for TLS and the upgrade request."""
REFUSAL_WINDOW_S = 10.0
MAX_REFUSALS_PER_WINDOW = 200
"""The most refusals that are logged and reported. A repeat within the window is only counted."""
_BACKLOG = 2048
_MIN_HANDSHAKES = 16
"""Room that is kept however many chargers are connected, so that one can replace its dead socket."""
_STATUS = {"unknown": HTTPStatus.NOT_FOUND, "credentials": HTTPStatus.UNAUTHORIZED, "security": HTTPStatus.FORBIDDEN}


@dataclass(eq=False)
class Listener:
    _settings: Ocpp
    _backend: Backend
    _clock: Clock
    _counters: Counter[str]
    _on_admitted: Callable[[WebSocket, AdmittedCharger], None]

    def __post_init__(self) -> None:
        self.sockets: set[WebSocket] = set()
        self._authenticator = Authenticator(self._settings, self._backend, self._clock)
        self._servers: list[asyncio.Server] = []
        self._handshakes: dict[WebSocket, asyncio.Task[None]] = {}
        self._turned_away: dict[WebSocket, None] = {}
        """Those that stay open for a moment, so that the refusal arrives. Oldest first."""
        self._shares = descriptor_shares()
        self._warned_of_limit = False
        self._per_address: Counter[str] = Counter()
        self._refusals: set[tuple[str, str]] = set()
        self._window_ends_at = 0.0
        self._closed = False

    async def listen(self, address: str, tls: ssl.SSLContext | None = None) -> int:
        """Returns the port."""
        factory = partial(WebSocket, self._settings, self._clock, self._counters, partial(self._on_connect, tls))
        loop = asyncio.get_running_loop()
        try:
            with self._clock.hold():
                server = await loop.create_server(factory, *host_and_port(address), backlog=self._shares.burst)
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and not isinstance(error, socket.gaierror) else error
            raise UnavailableError(f"cannot listen for chargers on {address}: {cause}") from None
        self._servers.append(server)
        for listening in server.sockets:
            with listening.dup() as same:
                same.listen(_BACKLOG)  # The kernel's queue costs no descriptors.
        return int(server.sockets[0].getsockname()[1])

    def close(self) -> None:
        self._closed = True
        for server in self._servers:
            server.close()
        for websocket in list(self._handshakes):
            self._drop(websocket)
        self._authenticator.close()

    def _on_connect(self, tls: ssl.SSLContext | None, websocket: WebSocket) -> None:
        if self._closed:
            websocket.abort()
            return
        self._make_room()
        self.sockets.add(websocket)
        websocket.gone.add_done_callback(lambda _: self._release(websocket))
        self._per_address[websocket.address] += 1
        self._handshakes[websocket] = task = asyncio.create_task(self._handshake(websocket, tls))
        task.add_done_callback(lambda _: self._end_handshake(websocket))

    def _make_room(self) -> None:
        """Strangers may have the descriptors that chargers leave free, and give one up for each newcomer."""
        if len(self.sockets) >= self._shares.ocpp and self._turned_away:
            self._drop(next(iter(self._turned_away)))
        chargers = len(self.sockets) - len(self._handshakes) - len(self._turned_away)
        room = max(self._shares.ocpp - chargers - len(self._turned_away), _MIN_HANDSHAKES)
        if len(self._handshakes) >= min(room, self._settings.max_unauthenticated):
            self._counters["refused_connections"] += 1
            busiest = self._per_address.most_common(1)[0][0]
            self._drop(next(waiting for waiting in self._handshakes if waiting.address == busiest))
        if chargers >= self._shares.ocpp and not self._warned_of_limit:
            self._warned_of_limit = True
            log.warning("%d chargers are too many for a limit of %d open files; raise it", chargers, self._shares.limit)

    def _drop(self, websocket: WebSocket) -> None:
        if websocket in self._handshakes:
            self._handshakes[websocket].cancel()
        self._forget(websocket)
        self._release(websocket)
        websocket.abort()

    def _release(self, websocket: WebSocket) -> None:
        self.sockets.discard(websocket)
        self._turned_away.pop(websocket, None)

    def _end_handshake(self, websocket: WebSocket) -> None:
        self._forget(websocket)
        if websocket in self.sockets and not websocket.is_open:
            self._turned_away[websocket] = None

    def _forget(self, websocket: WebSocket) -> None:
        if self._handshakes.pop(websocket, None) is not None:
            self._per_address[websocket.address] -= 1
            if not self._per_address[websocket.address]:
                del self._per_address[websocket.address]

    async def _handshake(self, websocket: WebSocket, tls: ssl.SSLContext | None) -> None:
        try:
            async with asyncio.timeout(REQUEST_WAIT_S):
                if tls is not None:
                    await websocket.start_tls(tls)
                request = await websocket.request
        except OSError as error:
            websocket.abort()
            if isinstance(error, ssl.SSLError):
                cause = getattr(error, "verify_message", None) or error.reason
                await self._report("", HandshakeRefusedError("security", f"TLS failed: {cause}"), websocket.address)
            return
        try:
            if request is not None:
                await self._answer(websocket, request)
        except UnavailableError:
            self._counters["refused_connections"] += 1
            websocket.reject(HTTPStatus.SERVICE_UNAVAILABLE, "The central system cannot take chargers now.")
        except Exception:
            log.exception("the handshake with %s failed", websocket.address)
            self._counters["internal_errors"] += 1
            websocket.abort()

    async def _answer(self, websocket: WebSocket, request: Request) -> None:
        charger_id = identity(request.path)
        if "Upgrade" not in request.headers:
            websocket.reject(HTTPStatus.UPGRADE_REQUIRED, "Chargers connect here by WebSocket, at /ocpp/<id>.")
            return
        channel = channel_of(websocket.address, websocket.tls, request.headers, self._settings)
        try:
            charger = await self._authenticator.admit(charger_id, request, channel)
        except HandshakeRefusedError as refusal:
            if refusal.cause != "version":
                websocket.reject(_STATUS[refusal.cause], f"Refused: {refusal}.")
            elif websocket.accept(request, None):  # OCPP-J prescribes this, and not an HTTP error
                websocket.close(CloseCode.PROTOCOL_ERROR, "no OCPP version in common")
            await self._report(charger_id, refusal, channel.address)
            return
        if websocket.accept(request, charger.subprotocol):
            self._on_admitted(websocket, charger)

    async def _report(self, charger_id: str, refusal: HandshakeRefusedError, address: str) -> None:
        self._counters["refused_connections"] += 1
        now = self._clock.now()
        if not now < self._window_ends_at <= now + REFUSAL_WINDOW_S:
            self._refusals.clear()
            self._window_ends_at = now + REFUSAL_WINDOW_S
        key = charger_id, str(refusal)
        if key in self._refusals or len(self._refusals) >= MAX_REFUSALS_PER_WINDOW:
            return
        self._refusals.add(key)
        log.warning("refused %r from %r: %s", charger_id, address, refusal)
        detail = str(refusal)
        event = Refused(charger_id=charger_id, received_at=now, cause=refusal.cause, detail=detail, address=address)
        try:
            await self._backend.handle(event)
        except UnavailableError as error:
            log.debug("the refusal of %r went unrecorded: %s", charger_id, error)
