"""One pipelined socket to a Redis server. hiredis speaks the protocol."""

import asyncio
from collections import deque
from typing import Any, cast

import hiredis

Argument = bytes | str | int | float

REPLY_TIMEOUT_S = 5.0
"""In real time, like every time-out of the store."""


class ReplyError(Exception):
    """The server's refusal of a command, in its own words."""


class Connection(asyncio.Protocol):
    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._reader = hiredis.Reader(replyError=ReplyError)
        self._waiting: deque[asyncio.Future[Any]] = deque()
        self._heard_at = 0.0
        self._watchdog: asyncio.TimerHandle | None = None
        self._transport: asyncio.Transport | None = None

    @property
    def open(self) -> bool:
        return self._transport is not None

    def call(self, *command: Argument) -> asyncio.Future[Any]:
        """Sends at once. The reply fails with ReplyError, or with ConnectionError if it will never come."""
        if self._transport is None:
            raise ConnectionError("it closed the connection")
        self._transport.write(hiredis.pack_command(cast(Any, command)))
        if not self._waiting:
            self._heard_at = self._loop.time()
        if self._watchdog is None:
            self._watchdog = self._loop.call_later(REPLY_TIMEOUT_S, self._check_silence)
        reply = self._loop.create_future()
        self._waiting.append(reply)
        return reply

    def close(self, cause: str = "the connection was closed") -> None:
        if self._transport is not None:
            self._transport.abort()
        if self._watchdog is not None:
            self._watchdog.cancel()
        self._transport = None
        while self._waiting:
            self._answer(ConnectionError(cause))

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def connection_lost(self, error: Exception | None) -> None:
        self.close("it closed the connection")

    def data_received(self, data: bytes) -> None:
        self._heard_at = self._loop.time()
        self._reader.feed(data)
        try:
            while self._waiting and (reply := self._reader.gets()) is not False:
                self._answer(reply)
        except hiredis.ProtocolError:
            self.close("what answers is not a Redis server")

    def _answer(self, reply: object) -> None:
        waiter = self._waiting.popleft()
        if waiter.cancelled():
            return
        if isinstance(reply, Exception):
            waiter.set_exception(reply)
        else:
            waiter.set_result(reply)

    def _check_silence(self) -> None:
        self._watchdog = None
        if not self._waiting:
            return
        left_s = self._heard_at + REPLY_TIMEOUT_S - self._loop.time()
        if left_s > 0:
            self._watchdog = self._loop.call_later(left_s, self._check_silence)
        else:
            self.close(f"no answer in {REPLY_TIMEOUT_S:g} s")
