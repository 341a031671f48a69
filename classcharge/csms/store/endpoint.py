"""Finds a server and logs in: by TCP, TLS, a Unix socket or through Sentinels."""

import asyncio
import os
import ssl
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from classcharge.config.store import StoreAddress, StoreSettings
from classcharge.csms.store.connection import Connection, ReplyError
from classcharge.errors import InputError

CONNECT_TIMEOUT_S = 4.0
SENTINEL_TIMEOUT_S = 1.0
_MAX_SOCKET_PATH = 100


class Endpoint:
    """Its methods raise OSError or ReplyError."""

    def __init__(self, address: StoreAddress, settings: StoreSettings) -> None:
        self.address = address
        self._sentinels = list(address.hosts)
        self._sentinel_password = settings.sentinel_password
        self._tls = _tls_context(settings.ca_file) if address.tls else None
        self._master: tuple[str, int] | None = None

    async def connect(self) -> Connection:
        address = self.address
        async with asyncio.timeout(CONNECT_TIMEOUT_S):
            if address.socket_path:
                with _short_path(Path(address.socket_path)) as path:
                    _, connection = await asyncio.get_running_loop().create_unix_connection(Connection, str(path))
            elif address.service:
                self._master = await self._ask_sentinels(address.service, self._sentinels)
                connection = await self._dial(*self._master)
            else:
                connection = await self._dial(*address.hosts[0])
            try:
                await self._log_in(connection)
            except BaseException:
                connection.close()
                raise
        return connection

    async def moved(self) -> bool:
        """Whether a Sentinel now names another master than the one last connected to. It asks only one, to be quick."""
        service = self.address.service
        return service is not None and await self._ask_sentinels(service, self._sentinels[:1]) != self._master

    async def _dial(self, host: str, port: int) -> Connection:
        _, connection = await asyncio.get_running_loop().create_connection(Connection, host, port, ssl=self._tls)
        return connection

    async def _log_in(self, connection: Connection) -> None:
        address = self.address
        if address.password:
            await connection.call("AUTH", address.username or "default", address.password)
        if address.database:
            await connection.call("SELECT", address.database)
        await connection.call("PING")

    async def _ask_sentinels(self, service: str, sentinels: list[tuple[str, int]]) -> tuple[str, int]:
        """One that fails is asked last the next time."""
        cause = ""
        for sentinel in list(sentinels):
            try:
                async with asyncio.timeout(SENTINEL_TIMEOUT_S):
                    with closing(await self._dial(*sentinel)) as connection:
                        if self._sentinel_password:
                            await connection.call("AUTH", self._sentinel_password.get_secret_value())
                        master = await connection.call("SENTINEL", "get-master-addr-by-name", service)
                if master:
                    return master[0].decode(), int(master[1])
                cause = "it watches no master of that name"
            except (OSError, ReplyError) as error:
                cause = describe(error)
            self._sentinels.remove(sentinel)
            self._sentinels.append(sentinel)
        raise ConnectionError(f"no Sentinel names the master ({cause})")


def describe(error: Exception) -> str:
    """The cause of a failure, in one line."""
    match error:
        case ssl.SSLError():
            return f"TLS failed: {getattr(error, 'verify_message', None) or error.reason}"
        case OSError(errno=int(number)) if number > 0:
            return os.strerror(number)
        case TimeoutError():
            return "no answer"
    # A server that does not know a command repeats its arguments, which may be a password.
    return str(error).partition(", with args")[0].partition(" script: ")[0] or "it closed the connection"


def _tls_context(ca_file: Path | None) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise InputError(f"store.ca_file: cannot use {ca_file}: {describe(error)}") from None


@contextmanager
def _short_path(path: Path) -> Iterator[Path]:
    """A name for a socket that fits into a socket address."""
    if len(os.fsencode(path)) <= _MAX_SOCKET_PATH:
        yield path
        return
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        link = Path(folder, "link")
        link.symlink_to(path.parent.absolute())
        yield link / path.name
