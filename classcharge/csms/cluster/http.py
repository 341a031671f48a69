"""Relays HTTP to the leader. Each ASGI `receive` and `send` is a call back, so streams keep their backpressure."""

import itertools
from base64 import b64decode, b64encode
from collections.abc import Awaitable, Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from classcharge.errors import UnavailableError

_SCOPE = {"type", "asgi", "http_version", "method", "scheme", "path", "root_path", "headers", "client", "server"}
_BINARY = {"body", "raw_path", "query_string"}


class RelayedRequests:
    """The open requests that this node has relayed to the leader."""

    def __init__(self) -> None:
        self._numbers = itertools.count()
        self._open: dict[int, tuple[Receive, Send]] = {}

    @contextmanager
    def open(self, scope: Scope, receive: Receive, send: Send) -> Iterator[tuple[int, Message]]:
        """Gives the arguments for `serve`."""
        number = next(self._numbers)
        self._open[number] = receive, send
        try:
            yield number, _to_json({key: scope[key] for key in _SCOPE | _BINARY if key in scope})
        finally:
            del self._open[number]

    async def step(self, number: int, message: Message | None) -> Message | None:
        """Sends a message to the client or, given none, receives one."""
        if number not in self._open:
            raise UnavailableError("the request is over")
        receive, send = self._open[number]
        if message is None:
            return _to_json(await receive())
        await send(_from_json(message))
        return None


async def serve(app: ASGIApp, step: Callable[[Message | None], Awaitable[Any]], scope: Message) -> None:
    """Runs a relayed request. `step` leads to `RelayedRequests.step` on the node that has the client."""

    async def receive() -> Message:
        try:
            return _from_json(await step(None))
        except UnavailableError:
            return {"type": "http.disconnect"}

    async def send(message: Message) -> None:
        await step(_to_json(message))

    await app(_from_json(scope), receive, send)


async def or_unavailable(app: ASGIApp, scope: Scope, receive: Receive, send: Send) -> None:
    """Answers 503 if there is no leader. A response that has begun is left unfinished, so that the client can tell."""
    begun = False

    async def tracked_send(message: Message) -> None:
        nonlocal begun
        begun = True
        await send(message)

    try:
        await app(scope, receive, tracked_send)
    except UnavailableError as error:
        if not begun:
            await JSONResponse({"detail": str(error)}, 503, {"Retry-After": "2"})(scope, receive, send)


def _to_json(message: Mapping[str, Any]) -> Message:
    return _convert(message, lambda data: b64encode(data).decode())


def _from_json(message: Mapping[str, Any]) -> Message:
    return _convert(message, b64decode)


def _convert(message: Mapping[str, Any], convert: Callable[[Any], Any]) -> Message:
    converted = {key: convert(message[key]) for key in _BINARY if message.get(key) is not None}
    if "headers" in message:
        converted["headers"] = [(convert(name), convert(value)) for name, value in message["headers"]]
    return {**message, **converted}
