"""Opens redis-py connections: by TCP, TLS, a Unix socket or through Sentinels."""

import asyncio
import os
import ssl
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from redis import AuthenticationError, InvalidResponse, RedisError
from redis.asyncio.connection import AbstractConnection, Connection, SSLConnection, UnixDomainSocketConnection
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from classcharge.config.client_tls import hang_up_advice
from classcharge.config.store import StoreAddress, StoreSettings

CONNECT_TIMEOUT_S = 4.0
SENTINEL_TIMEOUT_S = 1.0
_MAX_SOCKET_PATH = 100
_HUNG_UP = (ConnectionResetError, BrokenPipeError, ssl.SSLEOFError)
_DENIED = ("NOPERM", "The user executing the script", "ACL failure")
"""The last two are how Redis 6.2 to 7.0, and later servers, refuse a command within a script."""
# No retries, no HELLO or CLIENT SETINFO, and none of the library's time-outs.
_OPTIONS: dict[str, Any] = {
    "retry": Retry(NoBackoff(), 0),
    "protocol": 2,
    "driver_info": None,
    "socket_timeout": None,
    "socket_connect_timeout": None,
}


class Endpoint:
    """Where a server is, and how to log in. Its methods raise OSError or RedisError."""

    def __init__(self, address: StoreAddress, settings: StoreSettings) -> None:
        self.address = address
        self._sentinels = list(address.hosts)
        self._sentinel_login: dict[str, Any] = {
            "username": settings.sentinel_username,
            "password": settings.sentinel_password and settings.sentinel_password.get_secret_value(),
        }
        self._tls, self._cert_file = settings.tls_context(), settings.cert_file

    async def connect(self) -> AbstractConnection:
        address = self.address
        login: dict[str, Any] = {"db": address.database}
        if address.password:  # AUTH without a user name is an error on a server that has no password yet.
            login |= {"username": address.username or "default", "password": address.password}
        try:
            async with asyncio.timeout(CONNECT_TIMEOUT_S):
                return await self._open(login)
        except (OSError, RedisError) as error:
            if advice := self._advice(error, "store.url"):
                raise ConnectionError(f"{describe(error)}; {advice}") from None
            raise

    async def _open(self, login: dict[str, Any]) -> AbstractConnection:
        address = self.address
        with _short_path(address.socket_path) as path:
            connection = (
                UnixDomainSocketConnection(path=path, **login, **_OPTIONS)
                if path
                else self._tcp(*(await self.master() if address.service else address.hosts[0]), **login)
            )
            try:
                await connection.send_command("PING")  # It connects and logs in first.
                await connection.read_response()
            except BaseException:
                await connection.disconnect(nowait=True)
                raise
        return connection

    async def master(self, *, ask: int | None = None) -> tuple[str, int]:
        """Asks all Sentinels in turn, or the first `ask`. One that fails is asked last the next time.

        redis-py's `discover_master` would name the old master until a failover has reconfigured every replica.
        """
        cause = ""
        for sentinel in self._sentinels[:ask]:
            connection = self._tcp(*sentinel, **self._sentinel_login)
            try:
                async with asyncio.timeout(SENTINEL_TIMEOUT_S):
                    await connection.send_command("SENTINEL", "get-master-addr-by-name", self.address.service)
                    if master := await connection.read_response():
                        return master[0].decode(), int(master[1])
                cause = "it watches no master of that name"
            except (OSError, RedisError) as error:
                cause = "; ".join(filter(None, (describe(error), self._advice(error, "store.sentinel_password"))))
            finally:
                await connection.disconnect(nowait=True)
            self._sentinels.remove(sentinel)
            self._sentinels.append(sentinel)
        raise ConnectionError(f"no Sentinel names the master ({cause})")

    def _advice(self, error: BaseException, password_key: str) -> str | None:
        """What to do about a failure to connect or log in."""
        cause, uses_tls = _cause(error), self._tls is not None
        reason = getattr(cause, "reason", None) or ""
        if isinstance(error, AuthenticationError):
            return f"check the user and password in {password_key}"
        if self.address.socket_path:
            return None
        if isinstance(cause, ssl.SSLCertVerificationError):
            return "its certificate must name this host, and be signed by the system's authorities or store.ca_file"
        if uses_tls and (isinstance(cause, TimeoutError) or reason in ("WRONG_VERSION_NUMBER", "RECORD_LAYER_FAILURE")):
            return "if that port does not speak TLS, write redis://"
        is_closed = isinstance(error, RedisError) and "closed by server" in str(error)
        if is_closed or isinstance(cause, _HUNG_UP) or "ALERT" in reason:
            return hang_up_advice("store", "rediss", uses_tls=uses_tls, cert_file=self._cert_file)
        return None

    def _tcp(self, host: str, port: int, **login: Any) -> Connection:
        if self._tls is None:
            return Connection(host=host, port=port, **login, **_OPTIONS)
        connection = SSLConnection(host=host, port=port, **login, **_OPTIONS)
        connection.ssl_context.context = self._tls  # With `ssl_ca_certs`, the system's would be trusted as well.
        return connection


def _cause(error: BaseException) -> BaseException:
    wrapped = error.__context__ if isinstance(error, RedisError) else None
    return wrapped if isinstance(wrapped, OSError) else error


def describe(error: BaseException) -> str:
    """The cause of a failure, in one line."""
    match _cause(error):
        case ssl.SSLError() as tls:
            return f"TLS failed: {getattr(tls, 'verify_message', None) or tls.reason}"
        case OSError(errno=int(number), strerror=str(text)):
            return os.strerror(number) if number > 0 else text
        case TimeoutError():
            return "no answer"
        case InvalidResponse():
            return "what answers is not a Redis server"
    code = getattr(error, "status_code", None) or ""  # redis-py cuts some, such as READONLY, from the text.
    text = str(error) if str(error).startswith(code) else f"{code} {error}"
    # A server that does not know a command repeats its arguments, which may be a password.
    text = text.partition(", with args")[0].partition(" script: ")[0] or "it closed the connection"
    is_denied = isinstance(error, RedisError) and any(sign in text for sign in _DENIED)
    return f"{text}; its ACL must allow what the manual lists under Operations" if is_denied else text


@contextmanager
def _short_path(path: str | None) -> Iterator[str | None]:
    """A path that is too long for a socket address is reached through a symbolic link."""
    if path is None or len(os.fsencode(path)) <= _MAX_SOCKET_PATH:
        yield path
        return
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        Path(folder, "link").symlink_to(Path(path).absolute())
        yield f"{folder}/link"
