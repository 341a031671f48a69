"""A node's HTTP listener. It answers for its own health, and passes the rest on."""

import asyncio
import socket
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager
from functools import partial
from typing import NamedTuple, cast

import uvicorn
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from classcharge.config.section import host_and_port
from classcharge.csms.descriptors import descriptor_shares
from classcharge.csms.http_connections import HttpConnection, HttpConnections
from classcharge.errors import UnavailableError

_BACKLOG = 2048


class Readiness(NamedTuple):
    obstacle: str | None
    """Why the node is not ready, if it is not."""
    in_control: bool


def bind(address: str) -> socket.socket:
    host, port = host_and_port(address)
    try:
        family = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0][0]
        listener = socket.create_server((host, port), family=family, backlog=_BACKLOG)
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (while")[0]
        raise UnavailableError(f"cannot listen for HTTP on {address}: {cause}") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        """asyncio has shortened the kernel's queue, which costs no descriptors, to what it accepts in one go."""
        await super().startup(sockets)
        for listener in sockets or ():
            listener.listen(_BACKLOG)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        """An event stream never ends by itself, and uvicorn would cancel it with a traceback."""
        hanging_up = asyncio.get_running_loop().call_later(0.5, self._hang_up)
        await super().shutdown(sockets)
        hanging_up.cancel()

    def _hang_up(self) -> None:
        for connection in list(self.server_state.connections):
            connection.transport.abort()


@asynccontextmanager
async def serve_http(listener: socket.socket, app: ASGIApp, readiness: Callable[[], Readiness]) -> AsyncIterator[None]:

    async def front(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["path"] not in ("/healthz", "/readyz") or scope["method"] not in ("GET", "HEAD"):
            try:
                await app(scope, receive, send)
            except asyncio.CancelledError:
                # At shutdown its client has been hung up on, and uvicorn would log the cancellation as a fault.
                if not server.should_exit:
                    raise
        elif scope["path"] == "/readyz":
            obstacle, in_control = readiness()
            answer = {"status": "unavailable", "detail": obstacle} if obstacle else {"status": "ok"}
            await JSONResponse(answer | {"in_control": in_control}, 503 if obstacle else 200)(scope, receive, send)
        else:
            await JSONResponse({"status": "ok"})(scope, receive, send)

    shares = descriptor_shares()
    connections = HttpConnections(shares.http)
    config = uvicorn.Config(
        front,
        http=cast(type[asyncio.Protocol], partial(HttpConnection, connections)),
        backlog=shares.burst,
        interface="asgi3",
        lifespan="off",
        ws="none",
        log_config=None,
        log_level="warning",
        access_log=False,
        server_header=False,
        proxy_headers=False,
        timeout_graceful_shutdown=3,
    )
    server = _Server(config)
    serving = asyncio.create_task(server.serve([listener]))
    watching = asyncio.create_task(connections.drop_overdue())
    try:
        yield
    finally:
        watching.cancel()
        server.should_exit = True
        await serving
