"""Commands and scripts on a connection that is made again whenever it is needed."""

import asyncio
import hashlib
from contextlib import suppress
from importlib.resources import files
from typing import Any

from classcharge.clock import Clock
from classcharge.csms.store.connection import Argument, Connection, ReplyError
from classcharge.csms.store.endpoint import Endpoint, describe
from classcharge.errors import UnavailableError


class LuaScript:
    """The Lua files of these names in a package's `lua` folder, one after the other."""

    def __init__(self, *names: str, package: str = "classcharge.csms.store") -> None:
        self.source = b"".join((files(package) / "lua" / f"{name}.lua").read_bytes() for name in names)
        self.digest = hashlib.sha1(self.source, usedforsecurity=False).hexdigest()


class Client:
    """Every failure is an UnavailableError, and nothing is tried twice."""

    def __init__(self, endpoint: Endpoint, clock: Clock) -> None:
        self.endpoint = endpoint
        self._clock = clock
        self._connection: Connection | None = None
        self._connecting: asyncio.Task[Connection] | None = None
        self._connections = 0

    @property
    def connected(self) -> bool:
        return self._connection is not None and self._connection.open

    @property
    def connection_number(self) -> int | None:
        """Counts from 1. The next command goes out on this connection; None if it needs a new one."""
        return self._connections if self.connected else None

    async def info(self) -> dict[str, str]:
        lines = (await self.call("INFO")).decode(errors="replace").splitlines()
        return dict(line.split(":", 1) for line in lines if ":" in line)

    async def call(self, *command: Argument) -> Any:
        with self._clock.hold():
            try:
                return await (await self._connect()).call(*command)
            except (OSError, ReplyError) as error:
                raise self._unavailable(error) from None

    async def run(self, script: LuaScript, *arguments: Argument, replicas: int = 0) -> Any:
        """Returns the script's result once `replicas` have what it wrote."""
        with self._clock.hold():
            try:
                connection = await self._connect()
                try:
                    result = await connection.call("EVALSHA", script.digest, 0, *arguments)
                except ReplyError as error:
                    if not str(error).startswith("NOSCRIPT"):
                        raise
                    result = await connection.call("EVAL", script.source, 0, *arguments)
                if replicas and (reached := await connection.call("WAIT", replicas, 2000)) < replicas:
                    raise ReplyError(f"a write reached {reached} of {replicas} replicas")
            except (OSError, ReplyError) as error:
                raise self._unavailable(error) from None
        return result

    async def follow_master(self) -> None:
        """Leaves a server that the Sentinels no longer name as the master. If they are all silent, stays."""
        with suppress(OSError):
            if self.connected and await self.endpoint.moved():
                self.close()
                raise UnavailableError(f"the Sentinels of {self.endpoint.address} have named a new master")

    def close(self) -> None:
        """Drops the connection. A later call makes a new one."""
        if self._connection is not None:
            self._connection.close()

    async def _connect(self) -> Connection:
        """Callers that come during an attempt share its outcome, so that their time-outs do not add up."""
        if self._connection is None or not self._connection.open:
            if self._connecting is None:
                self._connecting = asyncio.create_task(self.endpoint.connect())
                self._connecting.add_done_callback(self._adopt)
            return await asyncio.shield(self._connecting)
        return self._connection

    def _adopt(self, attempt: asyncio.Task[Connection]) -> None:
        self._connecting = None
        if not attempt.cancelled() and attempt.exception() is None:
            self._connection = attempt.result()
            self._connections += 1

    def _unavailable(self, error: Exception) -> UnavailableError:
        if str(error).startswith("READONLY"):
            self.close()  # The name may lead to the new master by now.
        return UnavailableError(f"cannot use the Redis store at {self.endpoint.address}: {describe(error)}")
