"""A charger's WebSocket: connecting, reconnecting with back-off, and injected link faults."""

import asyncio
import base64
import ipaddress
import logging
import math
import random
import ssl
import time
from collections import deque
from collections.abc import Callable, Coroutine, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import partial
from typing import Any, cast
from urllib.parse import quote, urlsplit

from websockets.asyncio.client import ClientConnection, connect
from websockets.asyncio.server import broadcast
from websockets.exceptions import WebSocketException
from websockets.frames import DATA_OPCODES
from websockets.http11 import Request, Response
from websockets.protocol import Event
from websockets.typing import Subprotocol

from classcharge.clock import Clock
from classcharge.simulator.live.charger.conversation import Conversation
from classcharge.simulator.live.charger.frames import Receipt
from classcharge.simulator.live.charger.state import StationState
from classcharge.simulator.live.timers import MovableTimer

log = logging.getLogger(__name__)

_HANDSHAKE_S = 20
"""Real seconds."""
_MAX_BACK_OFF_S = 30


def basic_authorization(charger_id: str, password: bytes) -> str:
    """A 1.6 charger's password need not be text."""
    return "Basic " + base64.b64encode(charger_id.encode() + b":" + password).decode()


class ChargerSocket(ClientConnection):
    """Notes when each message comes, which `recv` does not tell."""

    def __init__(self, clock: Clock, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.receipts: deque[Receipt] = deque()
        """Of the messages that have not been read yet."""
        self._clock = clock

    def process_event(self, event: Event) -> None:
        if not isinstance(event, Request | Response) and event.fin and event.opcode in DATA_OPCODES:
            self.receipts.append(Receipt(self._clock.now(), time.perf_counter()))
        super().process_event(event)


class _WithoutConnectionHeader(ChargerSocket):
    async def handshake(self, *arguments: Any, **options: Any) -> None:
        """The library can add headers to its request, but has no option to leave one out."""
        send_request = self.protocol.send_request

        def send_without(request: Request) -> None:
            del request.headers["Connection"]
            send_request(request)

        self.protocol.send_request = send_without  # type: ignore[method-assign]
        await super().handshake(*arguments, **options)


class StationLink:
    """Keeps `station.connected` current. `on_up` returns the coroutine that reads the new socket."""

    def __init__(
        self,
        station: StationState,
        conversation: Conversation,
        urls: Sequence[str],
        tls: ssl.SSLContext | None,
        rng: random.Random,
        on_up: Callable[[ChargerSocket], Coroutine[None, None, None]],
        on_down: Callable[[], None],
    ) -> None:
        self.half_open = False
        """The socket is open, but frames are neither sent nor read."""
        self.last_error: str | None = None
        self.failures = 0
        """Attempts to connect that have failed since the last that worked."""
        self._station, self._urls, self._tls, self._rng = station, list(urls), tls, rng
        self._conversation, self._on_up, self._on_down = conversation, on_up, on_down
        secret = station.wiring.password
        self._password = secret.get_secret_value().encode() if secret else None
        self._not_before = -math.inf
        self._ended = asyncio.Event()
        self._drop_timer = MovableTimer(station.clock, self.drop)
        self._socket: ChargerSocket | None = None
        self._half_open_socket: ChargerSocket | None = None

    @property
    def carries_frames(self) -> bool:
        return self._station.connected and not self.half_open

    @property
    def is_read_up(self) -> bool:
        """All that the central system has sent has reached the charger."""
        return self._socket is not None and self.carries_frames and not self._socket.receipts

    async def run(self, delay_s: float, *, not_before: float = -math.inf) -> None:
        clock, self._not_before = self._station.clock, max(self._not_before, not_before)
        try:
            while True:
                await clock.sleep_until(max(math.ceil(clock.now() + delay_s) if delay_s else 0, self._not_before))
                delay_s = 0
                if clock.now() >= self._not_before:
                    delay_s = await self._attempt()
        finally:
            self._abort_half_open_socket()

    def send(self, text: str) -> None:
        """Writes without awaiting, which saves a task and two task switches per message."""
        if self._socket is not None and self.carries_frames:
            broadcast([self._socket], text)

    async def ping(self) -> None:
        """Returns with the pong, or when the link is down."""
        if self._socket is not None and self.carries_frames:
            with suppress(WebSocketException):
                await (await self._socket.ping())

    def drop(self, for_s: float = 0) -> None:
        """Abort the socket, and stay offline for at least `for_s`."""
        self._not_before = max(self._not_before, self._station.clock.now() + for_s)
        self._station.connected = False
        self._ended.set()

    def go_half_open(self, for_s: float) -> None:
        """After `for_s` the charger opens a new socket, while the central system still holds the old one."""
        if self._socket is not None:
            self.half_open = True
            self._socket.transport.pause_reading()
            self._drop_timer.set(self._station.clock.now() + for_s)

    def change_password(self, text: str) -> bool:
        """1.6 gives it in hexadecimal. The charger then connects again."""
        try:
            password = bytes.fromhex(text) if self._station.version == "1.6" else text.encode()
        except ValueError:
            return False
        if not 16 <= len(password) <= 40:
            return False
        self._password = password
        self._drop_timer.set(self._station.clock.now() + 1)
        return True

    async def _attempt(self) -> float:
        """Connect, and run until the link ends. Returns how long to wait before the next attempt."""
        try:
            async with self._station.turns.connecting() if self._station.turns else nullcontext():
                socket = await self._connect(self._urls[0])
        except (OSError, WebSocketException) as error:
            self.last_error = f"{self._urls[0]}: {str(error) or type(error).__name__}"
            log.debug("%s cannot connect to %r", self._station.id, self.last_error)
            self.failures += 1
            self._conversation.could_not_connect()
            self._urls.append(self._urls.pop(0))
            rounds, tried = divmod(self.failures, len(self._urls))
            return 0 if tried else self._rng.uniform(0.5, 1) * min(_MAX_BACK_OFF_S, 2 ** min(rounds, 10))
        self.failures, self.last_error = 0, None
        try:
            if self._station.clock.now() >= self._not_before:
                await self._run_connection(socket)
        finally:
            self._abort_half_open_socket()
            if self.half_open:
                self._half_open_socket = socket
            else:
                socket.transport.abort()
            self.half_open = False
        self._urls.append(self._urls.pop(0))
        return self._station.personality.reconnect_after_s + self._rng.randint(1, 5)

    async def _connect(self, url: str) -> ChargerSocket:
        station, personality = self._station, self._station.personality
        offered = [f"ocpp{station.version}"] if personality.subprotocols is None else personality.subprotocols
        headers = {}
        if self._password is not None:
            password = self._password.hex().encode() if personality.hex_password else self._password
            headers["Authorization"] = basic_authorization(station.id, password)
        kind = _WithoutConnectionHeader if personality.omits_connection_header else ChargerSocket
        with self._name_lookup(url):
            socket = await connect(
                url.rstrip("/") + personality.path.format(id=quote(station.id, safe="")),
                subprotocols=[Subprotocol(name) for name in offered] or None,
                additional_headers=headers,
                create_connection=cast(type[ChargerSocket], partial(kind, station.clock)),
                open_timeout=_HANDSHAKE_S,
                compression=None,
                ping_interval=None,
                proxy=None,
                ssl=(self._tls or True) if url.startswith("wss:") else None,
            )
        return cast(ChargerSocket, socket)

    async def _run_connection(self, socket: ChargerSocket) -> None:
        station = self._station
        self._ended.clear()
        self._socket, station.connected = socket, True
        self._conversation.connected(
            lacks_subprotocol=station.personality.subprotocols != () and not socket.subprotocol
        )
        tasks = [asyncio.create_task(job) for job in (self._on_up(socket), self._ended.wait())]
        try:
            for ended in (await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED))[0]:
                with suppress(WebSocketException):
                    ended.result()
        finally:
            for task in tasks:
                task.cancel()
            self._socket, station.connected = None, False
            self._conversation.disconnected(by_csms=not (self._ended.is_set() or self.half_open))
            self._drop_timer.cancel()
            self._on_down()
            await asyncio.gather(*tasks, return_exceptions=True)

    def _name_lookup(self, url: str) -> AbstractContextManager[None]:
        """A host name is looked up in another thread, which a simulated clock must wait for."""
        try:
            ipaddress.ip_address(urlsplit(url).hostname or "")
        except ValueError:
            return self._station.clock.hold()
        return nullcontext()

    def _abort_half_open_socket(self) -> None:
        if self._half_open_socket is not None:
            self._half_open_socket.transport.abort()
            self._half_open_socket = None
