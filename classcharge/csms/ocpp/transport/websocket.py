"""One WebSocket: the library's state machine on an asyncio transport, with our limits and our clock."""

import asyncio
import logging
import ssl
from collections import Counter
from collections.abc import Callable
from http import HTTPStatus
from typing import Any, Protocol, cast

from websockets.extensions.permessage_deflate import ServerPerMessageDeflateFactory
from websockets.frames import CloseCode, Frame, Opcode
from websockets.http11 import Request
from websockets.protocol import State
from websockets.server import ServerProtocol

from classcharge.clock import Clock
from classcharge.config.ocpp import Ocpp

MAX_REQUEST_BYTES = 16384
CLOSE_WAIT_S = 1.0
"""In real seconds, like every time-out that depends only on the network."""
_SLICE_BYTES = 4096
"""Bytes parsed at a time, so that reading can pause between compressed messages. Each slice counts for the rate."""
_BURST_S = 5
_COMPRESSION = [
    ServerPerMessageDeflateFactory(
        server_max_window_bits=10, client_max_window_bits=12, compress_settings={"memLevel": 2, "level": 1}
    )
]
_SILENT = logging.Logger(__name__, logging.ERROR)
"""The library's debug log would show credentials."""


class Receiver(Protocol):
    def on_message(self, data: bytes, received_at: float) -> None: ...
    def on_close(self, reason: str) -> None: ...


class WebSocket(asyncio.Protocol):
    def __init__(
        self, settings: Ocpp, clock: Clock, counters: Counter[str], on_connect: Callable[["WebSocket"], None]
    ) -> None:
        loop = asyncio.get_running_loop()
        self.request: asyncio.Future[Request | None] = loop.create_future()
        """None if the peer left, or sent no HTTP request."""
        self.gone: asyncio.Future[None] = loop.create_future()
        self.address = ""
        self.heard_at = clock.now()
        self._clock = clock
        self._counters = counters
        self._on_connect = on_connect
        self._protocol = ServerProtocol(extensions=_COMPRESSION, max_size=settings.max_frame_kb * 1024, logger=_SILENT)
        self._transport: asyncio.Transport
        self._receiver: Receiver | None = None
        self._request_bytes = 0
        self._unread = bytearray()
        self._fragments = bytearray()
        self._pauses: set[str] = set()
        self._rate = settings.max_messages_per_s
        self._allowance = self._rate * _BURST_S
        self._closing = False

    @property
    def is_open(self) -> bool:
        return not self._closing and self._protocol.state is State.OPEN

    @property
    def tls(self) -> ssl.SSLObject | None:
        return cast(ssl.SSLObject | None, self._transport.get_extra_info("ssl_object"))

    async def start_tls(self, context: ssl.SSLContext) -> None:
        secured = await asyncio.get_running_loop().start_tls(self._transport, self, context, server_side=True)
        if secured is None:
            raise ConnectionResetError
        self._transport = secured

    def accept(self, request: Request, subprotocol: str | None) -> bool:
        """Finishes the handshake. False if the peer has left, or asked for no WebSocket."""
        if self._closing:
            return False
        if "Sec-WebSocket-Protocol" in request.headers:
            del request.headers["Sec-WebSocket-Protocol"]
        response = self._protocol.accept(request)
        if subprotocol is not None and response.status_code == HTTPStatus.SWITCHING_PROTOCOLS:
            response.headers["Sec-WebSocket-Protocol"] = subprotocol
        self._protocol.send_response(response)
        self._flush()
        return self.is_open

    def reject(self, status: HTTPStatus, text: str) -> None:
        if not self._closing:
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
            self._protocol.send_close(code, reason.encode(errors="replace")[:120].decode(errors="ignore"))
            self._flush()
            self._begin_closing(reason)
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
            self._request_bytes += len(data)
            if self._request_bytes > MAX_REQUEST_BYTES:
                self.abort()
                return
        if len(data) <= _SLICE_BYTES and not self._unread and not self._pauses:
            self._read(data)
        else:
            self._unread += data
            self._read_on()

    def connection_lost(self, exc: Exception | None) -> None:
        if not self.gone.done():
            self.gone.set_result(None)
        self._begin_closing("the connection was lost")

    def pause_writing(self) -> None:
        self.pause("the peer does not read")

    def resume_writing(self) -> None:
        self.resume("the peer does not read")

    def _read_on(self) -> None:
        while self._unread and not self._pauses and not self.gone.done():
            data = bytes(self._unread[:_SLICE_BYTES])
            del self._unread[:_SLICE_BYTES]
            self._read(data)

    def _read(self, data: bytes) -> None:
        protocol = self._protocol
        protocol.receive_data(data)
        for event in protocol.events_received():
            if isinstance(event, Frame):
                self._take(event)
            elif not self.request.done():
                self.request.set_result(cast(Request, event))
        self._flush()
        if self._allowance < 0 and "rate" not in self._pauses:
            self._counters["throttled"] += 1
            self.pause("rate")
            self._clock.call_later(-self._allowance / self._rate, self._end_throttle)

    def _end_throttle(self) -> None:
        self._allowance = 0
        self.heard_at = self._clock.now()
        self.resume("rate")

    def _take(self, frame: Frame) -> None:
        self._allowance -= 1 + len(frame.data) // _SLICE_BYTES
        if self._closing:
            return
        if self._receiver is None:
            self.abort()
        elif frame.opcode in (Opcode.TEXT, Opcode.BINARY, Opcode.CONT):
            data: Any = frame.data
            if self._fragments or not frame.fin:
                self._fragments += data
                if not frame.fin:
                    return
                data, self._fragments = self._fragments, bytearray()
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
            error = self._protocol.parser_exc
            self._begin_closing(str(error) if error else "the charger closed the connection")

    def _write_eof(self) -> None:
        """Half-closes, since closing with data unread would reset the connection and lose the data last sent."""
        try:
            self._transport.write_eof()
        except OSError:
            self._transport.abort()

    def _begin_closing(self, reason: str) -> None:
        if self._closing:
            return
        self._closing = True
        if not self.gone.done():
            timer = asyncio.get_running_loop().call_later(CLOSE_WAIT_S, self.abort)
            self.gone.add_done_callback(lambda _: timer.cancel())
        if not self.request.done():
            self.request.set_result(None)
        if self._receiver is not None:
            receiver, self._receiver = self._receiver, None
            receiver.on_close(reason)
