"""One WebSocket of a played charger: it sends a call and waits for the reply, while it answers the other side's."""

import asyncio
import ssl
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Self
from urllib.parse import quote, urlsplit

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import ConnectionClosed, WebSocketException
from websockets.typing import Subprotocol

from classcharge.clock import Clock
from classcharge.errors import InputError, UnavailableError
from classcharge.simulator.live.charger.link import basic_authorization
from classcharge.simulator.live.charger.personality import Version
from classcharge.simulator.live.playback.frames import CALL, ERROR, RESULT, WireFrame
from classcharge.text import printable

_HANDSHAKE_S = 20
_CLOSE_S = 2
"""Both in real seconds."""
_MAX_FRAME_BYTES = 16 * 2**20


@dataclass(frozen=True, slots=True)
class PlaybackTarget:
    """The central system, and who to be there. The charger's id is appended to `url`."""

    url: str
    charger_id: str
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None

    def __post_init__(self) -> None:
        try:
            parts = urlsplit(self.url)
            is_valid = parts.scheme in ("ws", "wss") and bool(parts.hostname) and parts.port != 0
        except ValueError:
            is_valid = False
        if not is_valid or parts.username is not None or parts.query or parts.fragment:
            raise InputError("the URL must be ws://HOST:PORT/PATH or wss://HOST:PORT/PATH")
        if not self.charger_id or not self.charger_id.isprintable():
            raise InputError(f"{self.charger_id!r} is not a charger's id")


class PlaybackSocket:
    """`on_other` gets each frame but the awaited reply, and returns the answer to it, if there is one."""

    def __init__(self, socket: ClientConnection, clock: Clock, on_other: Callable[[WireFrame], bytes | None]) -> None:
        self.closed: str | None = None
        """The reason, once it has closed."""
        self._socket, self._clock, self._on_other = socket, clock, on_other
        self._awaited: tuple[str, asyncio.Future[WireFrame | None]] | None = None
        self._given_up: set[str] = set()
        """Calls whose replies are no longer waited for, and are passed over if they come."""
        self._reader = asyncio.create_task(self._read())

    @classmethod
    async def open(
        cls, target: PlaybackTarget, version: Version, clock: Clock, on_other: Callable[[WireFrame], bytes | None]
    ) -> Self:
        headers = {}
        if target.password is not None:
            password = target.password.encode(errors="surrogateescape")
            headers["Authorization"] = basic_authorization(target.charger_id, password)
        url = f"{target.url.rstrip('/')}/{quote(target.charger_id, safe='')}"
        try:
            with clock.hold():
                socket = await connect(
                    url,
                    subprotocols=[Subprotocol(f"ocpp{version}")],
                    additional_headers=headers,
                    ssl=(target.tls or True) if urlsplit(url).scheme == "wss" else None,
                    open_timeout=_HANDSHAKE_S,
                    close_timeout=_CLOSE_S,
                    max_size=_MAX_FRAME_BYTES,
                    compression=None,
                    ping_interval=None,
                    proxy=None,
                )
        except (OSError, UnicodeError, WebSocketException) as error:
            raise UnavailableError(printable(f"cannot connect to {url}: {str(error) or 'no answer'}")) from None
        return cls(socket, clock, on_other)

    async def post(self, frame: WireFrame) -> None:
        """Sends a frame without waiting for a reply."""
        if frame.kind == CALL:
            self._given_up.add(frame.message_id)
        await self._send(frame.data)

    async def call(self, frame: WireFrame, timeout_s: float) -> WireFrame | None:
        """None if the time passes or the socket closes first."""
        reply: asyncio.Future[WireFrame | None] = asyncio.get_running_loop().create_future()
        self._awaited = frame.message_id, reply
        try:
            async with self._clock.timeout(timeout_s):
                await self._send(frame.data)
                return None if self.closed and not reply.done() else await reply
        except TimeoutError:
            self._given_up.add(frame.message_id)
            return None
        finally:
            self._awaited = None

    async def close(self) -> None:
        with self._clock.hold():
            with suppress(TimeoutError):
                await asyncio.wait_for(self._socket.close(), _CLOSE_S)
            self._socket.transport.abort()
            await self._reader

    async def _send(self, data: bytes) -> None:
        with suppress(ConnectionClosed):
            await self._socket.send(data, text=True)

    async def _read(self) -> None:
        try:
            while True:
                frame = WireFrame.of(await self._socket.recv(decode=False))
                if not self._takes_as_reply(frame) and (answer := self._on_other(frame)) is not None:
                    await self._send(answer)
        except ConnectionClosed as closing:
            self.closed = str(closing)
            if self._awaited is not None and not self._awaited[1].done():
                self._awaited[1].set_result(None)

    def _takes_as_reply(self, frame: WireFrame) -> bool:
        if frame.kind not in (RESULT, ERROR):
            return False
        if self._awaited is not None and self._awaited[0] == frame.message_id and not self._awaited[1].done():
            self._awaited[1].set_result(frame)
            return True
        return frame.message_id in self._given_up
