"""One WebSocket: the library's state machine on an asyncio transport, with our limits and our clock."""

import asyncio
import base64
import hashlib
import logging
import ssl
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from http import HTTPStatus
from typing import Protocol, cast

from websockets.exceptions import InvalidHeader
from websockets.extensions.permessage_deflate import ServerPerMessageDeflateFactory
from websockets.frames import CloseCode, Frame, Opcode
from websockets.headers import build_extension, parse_extension
from websockets.http11 import Request
from websockets.protocol import State
from websockets.server import ServerProtocol

from classcharge.clock import Clock
from classcharge.config.ocpp import Ocpp
from classcharge.csms.ocpp.transport.frame_splitter import FrameSplitter
from classcharge.csms.ocpp.transport.upgrade_request import BadRequestError, RequestReader

CLOSE_WAIT_S = 1.0
"""In real seconds, like every time-out that depends only on the network."""
_SLICE_BYTES = 4096
"""Bytes parsed at a time, so that reading can pause between compressed messages. Each slice counts for the rate."""
_COMPRESSED_SLICE_BYTES = 512
"""The same inside a message that may be compressed. A byte can become a thousand."""
_TURN_BYTES = 65536
"""How much of a long message is read before other sockets have their turn. It counts for the rate as one slice."""
_SHORT_FRAGMENT_BYTES = 256
"""A shorter fragment counts for the rate as one of this size."""
_BURST_S = 5
_COMPRESSION = [
    ServerPerMessageDeflateFactory(
        server_max_window_bits=10, client_max_window_bits=12, compress_settings={"memLevel": 2, "level": 1}
    )
]
_SILENT = logging.Logger(__name__, logging.ERROR)
"""The library's debug log would show credentials."""
_PLAIN_REQUEST = (
    b"GET / HTTP/1.1\r\nHost: localhost\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
    b"Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n"
)
"""What the library is given in place of the charger's own request, which it might refuse."""
_ACCEPT_SUFFIX = b"258EAFA5-E914-47DA-95CA-C5AB0DC85B11"
"""From RFC 6455, section 1.3."""


class Receiver(Protocol):
    def on_message(self, data: bytes, received_at: float) -> None:
        """Also called for what still arrives after `on_close`."""

    def on_long_message(self, part: bytes, is_last: bool, received_at: float) -> None:
        """A message past `ocpp.max_frame_kb` comes in parts. The first is longer than that."""

    def on_throttled(self) -> None: ...

    def on_close(self, reason: str, code: int | None) -> None:
        """`code` is None unless it was we who closed."""


class WebSocket(asyncio.Protocol):
    def __init__(
        self, settings: Ocpp, clock: Clock, counters: Counter[str], on_connect: Callable[["WebSocket"], None]
    ) -> None:
        loop = asyncio.get_running_loop()
        self.opening = RequestReader()
        self.asked: asyncio.Future[None] = loop.create_future()
        """Done once the request in `opening` is complete or cannot be read, or the peer has left."""
        self.fault: BadRequestError | None = None
        """What is wrong with what it has sent before being let in."""
        self.gone: asyncio.Future[None] = loop.create_future()
        self.address = ""
        self.heard_at = clock.now()
        self._clock = clock
        self._counters = counters
        self._on_connect = on_connect
        self._protocol = ServerProtocol(extensions=_COMPRESSION, max_size=None, logger=_SILENT)
        self._splitter = FrameSplitter()
        self._max_message_bytes = settings.max_frame_kb * 1024
        self._transport: asyncio.Transport
        self._receiver: Receiver | None = None
        self._unread = bytearray()
        self._fragments = bytearray()
        self._in_long_message = False
        self._read_this_turn = 0
        self._pauses: set[str] = set()
        self._rate = settings.max_messages_per_s
        self._allowance = self._rate * _BURST_S
        self._closing = False

    @property
    def is_open(self) -> bool:
        return not self._closing and self._protocol.state is State.OPEN

    @property
    def is_inside_message(self) -> bool:
        return bool(self._unread or self._fragments or self._in_long_message or self._splitter.is_inside_frame)

    @property
    def tls(self) -> ssl.SSLObject | None:
        return cast(ssl.SSLObject | None, self._transport.get_extra_info("ssl_object"))

    async def start_tls(self, context: ssl.SSLContext) -> None:
        secured = await asyncio.get_running_loop().start_tls(self._transport, self, context, server_side=True)
        if secured is None:
            raise ConnectionResetError
        self._transport = secured

    def accept(self, subprotocol: str | None) -> bool:
        """Finishes the handshake. False if the peer has left. Raises BadRequestError for its `fault`."""
        if self.fault is not None:
            raise self.fault
        if self._closing:
            return False
        self._protocol.receive_data(_PLAIN_REQUEST)
        request = cast(Request, self._protocol.events_received()[0])
        for offer in self.opening.request.all("Sec-WebSocket-Extensions"):
            with suppress(InvalidHeader, ValueError):
                request.headers["Sec-WebSocket-Extensions"] = build_extension(parse_extension(offer))
        response = self._protocol.accept(request)
        key = self.opening.request.last("Sec-WebSocket-Key").encode("latin-1")
        digest = hashlib.sha1(key + _ACCEPT_SUFFIX, usedforsecurity=False).digest()
        del response.headers["Sec-WebSocket-Accept"]
        response.headers["Sec-WebSocket-Accept"] = base64.b64encode(digest).decode()
        if subprotocol is not None:
            response.headers["Sec-WebSocket-Protocol"] = subprotocol
        self._protocol.send_response(response)
        self._flush()
        self._unread += self.opening.unread.lstrip(b"\r\n\0")  # No frame begins with one of these.
        self.opening = RequestReader()
        if self._unread:
            self._wait_a_turn()
        return self.is_open

    def reject(self, status: HTTPStatus | None, text: str) -> None:
        if status is None:
            self.abort()
        elif not self._closing:
            response = self._protocol.reject(status, text + "\n")
            if status is HTTPStatus.UNAUTHORIZED:
                response.headers["WWW-Authenticate"] = 'Basic realm="OCPP"'
            self._protocol.send_response(response)
            self._flush()

    def deliver_to(self, receiver: Receiver) -> None:
        self._receiver = receiver

    def send(self, data: bytes) -> None:
        if self.is_open:
            self._protocol.send_text(data)
            self._flush()

    def ping(self) -> None:
        if self.is_open:
            self._protocol.send_ping(b"")
            self._flush()

    def close(self, code: CloseCode, reason: str) -> None:
        if self.is_open:
            # Failing discards all that follows, where closing would go on to decompress it.
            close = self._protocol.fail if self._in_long_message else self._protocol.send_close
            close(code, reason.encode(errors="replace")[:120].decode(errors="ignore"))
            self._begin_closing(reason, code)
            self._flush()
        elif not self._closing:
            self.abort()

    def abort(self) -> None:
        self._transport.abort()
        self.connection_lost(None)

    def pause(self, cause: str) -> None:
        self._pauses.add(cause)
        if not self._closing:
            self._transport.pause_reading()

    def resume(self, cause: str) -> None:
        if cause in self._pauses:
            self._pauses.remove(cause)
            self._read_on()
            if not self._pauses and not self._closing:
                self._transport.resume_reading()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self.address = (transport.get_extra_info("peername") or [""])[0]
        self._on_connect(self)

    def data_received(self, data: bytes) -> None:
        now = self._clock.now()
        self._allowance = min(self._allowance + max(0.0, now - self.heard_at) * self._rate, self._rate * _BURST_S)
        self.heard_at = now
        if self._protocol.state is State.CONNECTING:
            self._read_request(data)
        elif len(data) <= self._slice_bytes() and not self._unread and not self._pauses:
            self._read(data)
        else:
            self._unread += data
            self._read_on()

    def connection_lost(self, exc: Exception | None) -> None:
        if not self.gone.done():
            self.gone.set_result(None)
        self._begin_closing("the connection was lost")
        self._receiver = None

    def pause_writing(self) -> None:
        self.pause("the peer does not read")

    def resume_writing(self) -> None:
        self.resume("the peer does not read")

    def _read_request(self, data: bytes) -> None:
        if self._closing or self.fault is not None:
            return
        try:
            self.opening.feed(data)
        except BadRequestError as fault:
            self.fault = fault.with_traceback(None)
        if (self.fault or self.opening.is_complete) and not self.asked.done():
            self.asked.set_result(None)

    def _slice_bytes(self) -> int:
        inside = self._fragments or self._in_long_message
        return _COMPRESSED_SLICE_BYTES if inside and self._protocol.extensions else _SLICE_BYTES

    def _read_on(self) -> None:
        while self._unread and not self._pauses and not self.gone.done():
            data = bytes(self._unread[: self._slice_bytes()])
            del self._unread[: len(data)]
            self._read(data)

    def _read(self, data: bytes) -> None:
        self._protocol.receive_data(self._splitter.feed(data))
        for frame in self._protocol.events_received():
            self._take(cast(Frame, frame))
        self._flush()
        if self._read_this_turn >= _TURN_BYTES:
            self._allowance -= self._read_this_turn // _TURN_BYTES
            self._wait_a_turn()
        if self._allowance < 0 and "rate" not in self._pauses:
            self._counters["throttled"] += 1
            self.pause("rate")
            self._clock.call_later(-self._allowance / self._rate, self._end_throttle)
            if self._receiver is not None:
                self._receiver.on_throttled()

    def _wait_a_turn(self) -> None:
        self._read_this_turn = 0
        self.pause("turn")
        asyncio.get_running_loop().call_soon(self.resume, "turn")

    def _end_throttle(self) -> None:
        self._allowance = 0
        self.heard_at = self._clock.now()
        self.resume("rate")

    def _take(self, frame: Frame) -> None:
        size = len(frame.data)
        if frame.opcode is not Opcode.CONT:
            self._allowance -= 1 + size // _SLICE_BYTES
        elif not self._in_long_message or size < _SHORT_FRAGMENT_BYTES:
            self._allowance -= max(size, _SHORT_FRAGMENT_BYTES) / _SLICE_BYTES
        if self._receiver is None or frame.opcode not in (Opcode.TEXT, Opcode.BINARY, Opcode.CONT):
            return
        data = frame.data
        if not self._in_long_message and (self._fragments or not frame.fin):
            self._fragments += data
            if not frame.fin and len(self._fragments) <= self._max_message_bytes:
                return
            data, self._fragments = self._fragments, bytearray()
        if self._in_long_message or len(data) > self._max_message_bytes:
            self._in_long_message = not frame.fin
            self._read_this_turn += size
            self._receiver.on_long_message(bytes(data), frame.fin, self.heard_at)
        else:
            self._receiver.on_message(bytes(data), self.heard_at)

    def _flush(self) -> None:
        for data in self._protocol.data_to_send():
            if self._transport.is_closing():
                continue
            if data:
                self._transport.write(data)
                continue
            if self._transport.can_write_eof():
                self._write_eof()
            else:
                self._transport.close()
            self._begin_closing(*self._why_it_ended())

    def _why_it_ended(self) -> tuple[str, int | None]:
        error, sent, received = self._protocol.parser_exc, self._protocol.close_sent, self._protocol.close_rcvd
        if error is not None:
            return f"it sent a broken WebSocket frame: {error}", sent.code if sent else CloseCode.PROTOCOL_ERROR
        is_plain = received is None or (received.code in (1000, 1005) and not received.reason)
        return "the charger closed the connection" + ("" if is_plain else f": {received}"), None

    def _write_eof(self) -> None:
        """Half-closes, since closing with data unread would reset the connection and lose the data last sent."""
        try:
            self._transport.write_eof()
        except OSError:
            self._transport.abort()

    def _begin_closing(self, reason: str, code: int | None = None) -> None:
        if self._closing:
            return
        self._closing = True
        if not self.gone.done():
            timer = asyncio.get_running_loop().call_later(CLOSE_WAIT_S, self.abort)
            self.gone.add_done_callback(lambda _: timer.cancel())
        if not self.asked.done():
            self.asked.set_result(None)
        if self._receiver is not None:
            self._receiver.on_close(reason, code)
