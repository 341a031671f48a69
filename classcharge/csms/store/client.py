"""Commands and Lua scripts on one redis-py connection."""

import asyncio
import hashlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.resources import files
from typing import Any

from redis.asyncio.connection import AbstractConnection, Connection
from redis.exceptions import NoScriptError, ReadOnlyError, RedisError, ResponseError

from classcharge.clock import Clock
from classcharge.csms.store.endpoint import Endpoint, describe
from classcharge.errors import UnavailableError

Argument = bytes | str | int | float

REPLY_TIMEOUT_S = 5.0
"""In real time, like every time-out of the store."""


class LuaScript:
    """The named files of a package's `lua` folder, concatenated into one script."""

    def __init__(self, *names: str, package: str = "classcharge.csms.store") -> None:
        self.source = b"".join((files(package) / "lua" / f"{name}.lua").read_bytes() for name in names)
        self.digest = hashlib.sha1(self.source, usedforsecurity=False).hexdigest()


class Client:
    """Sends commands in order and at most once, and connects on demand. The caller must call `aclose`.

    Every failure is an UnavailableError. redis-py's `Redis` class is not used: it reconnects silently, even to a
    server that has lost writes, and drops the connection when one caller is cancelled.
    """

    def __init__(self, endpoint: Endpoint, clock: Clock) -> None:
        self.endpoint = endpoint
        self._clock = clock
        self._connection: AbstractConnection | None = None
        self._failure: Exception = ConnectionError()
        """What ended the last connection, or the last attempt at one."""
        self._connecting, self._sending, self._reading = asyncio.Lock(), asyncio.Lock(), asyncio.Lock()

    @property
    def connection(self) -> AbstractConnection | None:
        """The open connection, or None if the next command has to reconnect."""
        stream = self._connection and self._connection._reader  # `is_connected` misses a close by the server.
        return self._connection if stream and not (stream.at_eof() or stream.exception()) else None

    async def info(self) -> dict[str, str]:
        lines = (await self.call("INFO")).decode(errors="replace").splitlines()
        return dict(line.split(":", 1) for line in lines if ":" in line)

    async def call(self, *command: Argument) -> Any:
        with self._waiting():
            return await self._execute(self.connection or await self._connect(), *command)

    async def run(self, script: LuaScript, *arguments: Argument, replicas: int = 0) -> Any:
        """Returns the script's result once `replicas` have what it wrote."""
        with self._waiting():
            connection = self.connection or await self._connect()
            try:
                result = await self._execute(connection, "EVALSHA", script.digest, 0, *arguments)
            except NoScriptError:
                result = await self._execute(connection, "EVAL", script.source, 0, *arguments)
            if replicas and (reached := await self._execute(connection, "WAIT", replicas, 2000)) < replicas:
                raise ResponseError(f"a write reached {reached} of {replicas} replicas")
        return result

    async def follow_master(self) -> None:
        """Disconnects and raises if the first Sentinel names another master. Does nothing if it gives no answer."""
        if self.endpoint.address.service and isinstance(connection := self.connection, Connection):
            with suppress(OSError):
                if await self.endpoint.master(ask=1) != (connection.host, connection.port):
                    await self.aclose()
                    raise UnavailableError(f"the Sentinels of {self.endpoint.address} have named a new master")

    async def aclose(self, cause: Exception | None = None) -> None:
        """Fails the pending commands and discards unsent data. A later call makes a new connection."""
        if connection := self._connection:
            self._connection, self._failure = None, cause or ConnectionError("the connection was closed")
            if connection._writer:
                connection._writer.transport.abort()
            await connection.disconnect(nowait=True)

    @contextmanager
    def _waiting(self) -> Iterator[None]:
        try:
            with self._clock.hold():
                yield
        except (OSError, RedisError) as error:
            address = self.endpoint.address
            raise UnavailableError(f"cannot use the Redis store at {address}: {describe(error)}") from None

    async def _connect(self) -> AbstractConnection:
        """Callers that come during an attempt share its outcome, so that their time-outs do not add up."""
        await self.aclose()
        earlier_failure = self._failure
        async with self._connecting:
            if self._connection is None and self._failure is earlier_failure:
                try:
                    self._connection = await self.endpoint.connect()
                except (OSError, RedisError) as error:
                    self._failure = error
        if self._connection is None:
            raise self._failure
        return self._connection

    async def _execute(self, connection: AbstractConnection, *command: Argument) -> Any:
        reply = await asyncio.shield(self._round_trip(connection, command))
        if isinstance(reply, Exception):
            raise reply
        return reply

    async def _round_trip(self, connection: AbstractConnection, command: tuple[Argument, ...]) -> Any:
        """Returns the reply or the error. Commands are pipelined: the locks are fair, so the order is kept."""
        try:
            async with self._sending, asyncio.timeout(REPLY_TIMEOUT_S):
                if connection is not self.connection:  # `send_command` would connect again.
                    raise ConnectionError("it closed the connection")
                await connection.send_command(*command)
            async with self._reading:
                try:
                    return await _read(connection)
                except TimeoutError:
                    if not await connection.can_read():
                        raise
                    return await _read(connection)  # The reply came while the event loop was blocked.
        except (OSError, RedisError) as error:
            # After READONLY, reconnect: the host name may resolve to the new master.
            if isinstance(error, ResponseError) and not isinstance(error, ReadOnlyError):
                return error
            if connection is self._connection:
                await self.aclose(error)
            return self._failure


async def _read(connection: AbstractConnection) -> Any:
    async with asyncio.timeout(REPLY_TIMEOUT_S):
        return await connection.read_response(disconnect_on_error=False)
