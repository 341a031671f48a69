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

from classcharge.clock import Clock
from classcharge.config.ocpp import Ocpp
from classcharge.config.section import host_and_port
from classcharge.csms.contract.events import RefusalCause
from classcharge.csms.contract.ports import Backend
from classcharge.csms.descriptors import descriptor_shares
from classcharge.csms.ocpp.transport.handshake import AdmittedCharger, Authenticator, HandshakeRefusedError, identity
from classcharge.csms.ocpp.transport.refusals import Refusals
from classcharge.csms.ocpp.transport.tls import channel_of, describe_failure
from classcharge.csms.ocpp.transport.upgrade_request import BadRequestError
from classcharge.csms.ocpp.transport.websocket import WebSocket
from classcharge.errors import UnavailableError

log = logging.getLogger(__name__)

REQUEST_WAIT_S = 10.0
"""Real seconds for TLS and the upgrade request."""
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
        self.refusals = Refusals(self._backend, self._clock, self._counters)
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
        self.refusals.close()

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
            busiest = self._per_address.most_common(1)[0][0]
            oldest = next(waiting for waiting in self._handshakes if waiting.address == busiest)
            limit = (
                "ocpp.max_unauthenticated" if self._settings.max_unauthenticated <= room else "the limit on open files"
            )
            self._report(oldest, "unknown", f"more connections were waiting to be let in than {limit} allows")
            self._drop(oldest)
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
            if await self._hear_request(websocket, tls):
                await self._answer(websocket)
        except BadRequestError as fault:
            self._report(websocket, "version", str(fault))
            websocket.reject(fault.status, f"Refused: {fault}.")
        except UnavailableError as error:
            self._report(websocket, "unknown", f"the central system cannot take chargers now: {error}")
            websocket.reject(HTTPStatus.SERVICE_UNAVAILABLE, "The central system cannot take chargers now.")
        except Exception:
            self._counters["internal_errors"] += 1
            self._report(
                websocket, "unknown", "the central system failed; its log has the details", with_traceback=True
            )
            websocket.abort()

    async def _hear_request(self, websocket: WebSocket, tls: ssl.SSLContext | None) -> bool:
        """False if there is none to answer. Raises BadRequestError."""
        in_tls_handshake = tls is not None
        try:
            async with asyncio.timeout(REQUEST_WAIT_S):
                if tls is not None:
                    await websocket.start_tls(tls)
                    in_tls_handshake = False
                await websocket.asked
        except OSError as error:
            if not in_tls_handshake:
                what = "did not finish its request" if websocket.opening.size else "sent no request"
                raise BadRequestError(None, f"it {what} within {REQUEST_WAIT_S:g} s") from None
            slow = f"it did not finish the handshake within {REQUEST_WAIT_S:g} s"
            cause = slow if isinstance(error, TimeoutError) else describe_failure(error)
            self._report(websocket, "security", f"TLS failed: {cause}")
            websocket.abort()
            return False
        if websocket.fault is not None:
            raise websocket.fault
        if websocket.opening.size and not websocket.opening.is_complete:
            raise BadRequestError(None, "it hung up in the middle of its request")
        return websocket.opening.is_complete

    async def _answer(self, websocket: WebSocket) -> None:
        request = websocket.opening.request
        request.check_is_upgrade()
        channel = channel_of(websocket.address, websocket.tls, request, self._settings)
        try:
            charger = await self._authenticator.admit(identity(request.path), request, channel)
        except HandshakeRefusedError as refusal:
            self._report(websocket, refusal.cause, str(refusal))
            if refusal.cause != "version":
                websocket.reject(_STATUS[refusal.cause], f"Refused: {refusal}.")
            elif websocket.accept(None):  # OCPP-J prescribes this, and not an HTTP error
                websocket.close(CloseCode.PROTOCOL_ERROR, "no OCPP version in common")
            return
        if websocket.accept(charger.subprotocol):
            self._on_admitted(websocket, charger)

    def _report(self, websocket: WebSocket, cause: RefusalCause, detail: str, *, with_traceback: bool = False) -> None:
        request = websocket.opening.request
        address = channel_of(websocket.address, None, request, self._settings).address
        self.refusals.report(identity(request.path), address, cause, detail, with_traceback=with_traceback)
