"""What every request passes before it reaches a route. A new route needs a token and is audited by default."""

import asyncio
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import orjson
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from classcharge.clock import Clock
from classcharge.csms.chargers.registry import ChargerRegistry
from classcharge.csms.store import Store
from classcharge.csms.web import audit
from classcharge.csms.web.auth.access import NO_TOKEN, Access, Principal, unauthorized
from classcharge.csms.web.auth.peers import Peer, is_cross_site
from classcharge.text import nests_deeper

API = "/api/v1"
MAX_UPLOAD_BYTES = 4 * 2**20
_MAX_JSON_BYTES = 2**20
_MAX_PUBLIC_BYTES = 4096
_LOGIN, _UPLOADS = f"{API}/login", (f"{API}/tokens/import", f"{API}/drivers/import")
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
)
_HEADERS = [
    (b"content-security-policy", _POLICY.encode()),
    (b"x-content-type-options", b"nosniff"),
    (b"referrer-policy", b"same-origin"),
    (b"cross-origin-resource-policy", b"same-origin"),
]
MAX_DEPTH = 20
_TIMEOUT_S = 60


def is_public(method: str, path: str) -> bool:
    is_page = path in ("/", "/drive") or path.startswith(("/static/", f"{API}/driver/"))
    return is_page or (method, path) == ("POST", _LOGIN)


@dataclass(slots=True)
class Exchange:
    """One request, shared by the middleware and its route. A public route names the `role` to be audited."""

    peer: Peer
    path: str
    caller: Principal | None = None
    role: str | None = None
    document: Any = None
    status: int = 500
    result: str = ""


class AccessMiddleware:
    def __init__(self, app: ASGIApp, registry: ChargerRegistry, access: Access, store: Store, clock: Clock) -> None:
        self._app, self._registry, self._access, self._store, self._clock = app, registry, access, store, clock

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = Request(scope, receive)
        exchange = scope["exchange"] = Exchange(Peer.of(request, self._registry.site.http), scope["path"])
        changes = request.method not in ("GET", "HEAD")
        caching = b"no-cache" if exchange.path.startswith("/static/") else b"no-store"

        async def answer(message: Message) -> None:
            if message["type"] == "http.response.start":
                exchange.status = message["status"]
                message = {**message, "headers": [*message["headers"], *_HEADERS, (b"cache-control", caching)]}
            elif changes:
                exchange.result = _result(message.get("body", b""))
            await send(message)

        try:
            self._admit(request, exchange, changes=changes)
            if changes:
                receive = await self._take_body(request, exchange)
        except HTTPException as refusal:
            await JSONResponse({"detail": refusal.detail}, refusal.status_code, refusal.headers)(scope, receive, answer)
        else:
            await self._app(scope, receive, answer)
        finally:
            if changes and exchange.role is not None:
                who = {"role": exchange.role, "address": exchange.peer.name, "method": request.method}
                what: dict[str, Any] = {"path": exchange.path, "status": exchange.status, "result": exchange.result}
                audit.record(self._store, self._clock.now(), exchange.document, **who, **what)

    def _admit(self, request: Request, exchange: Exchange, *, changes: bool) -> None:
        if not self._access.configured:
            raise unauthorized(NO_TOKEN)
        if changes and is_cross_site(request, self._registry.site.http):
            raise HTTPException(403, "a page of another site may not send this")
        if is_public(request.method, exchange.path):
            return
        caller = exchange.caller = self._access.identify(request, exchange.peer)
        # No other site can make a browser add a header of its own, since no preflight is ever granted.
        if changes and caller.login is not None and "x-requested-with" not in request.headers:
            raise HTTPException(403, "a change made with a login's cookie needs the header X-Requested-With")
        if changes and caller.role != "admin" and (request.method, exchange.path) != ("DELETE", _LOGIN):
            raise HTTPException(403, "a reader may change nothing")
        exchange.role = caller.role

    @staticmethod
    async def _take_body(request: Request, exchange: Exchange) -> Receive:
        is_upload = request.method == "POST" and exchange.path in _UPLOADS
        limit = _MAX_PUBLIC_BYTES if exchange.caller is None else MAX_UPLOAD_BYTES if is_upload else _MAX_JSON_BYTES
        body = await read_body(request, limit)
        exchange.document = None if is_upload else parse_json(request, body)
        pending: list[Message] = [{"type": "http.request", "body": body}]

        async def again() -> Message:
            return pending.pop() if pending else await request.receive()

        return again


def _result(body: bytes) -> str:
    with suppress(ValueError, AttributeError):
        answer = orjson.loads(body)
        return ": ".join(filter(None, (answer.get("outcome"), answer.get("detail"))))
    return ""


async def read_body(request: Request, max_bytes: int) -> bytes:
    """Refuses one that is too large or too slow."""
    too_large = HTTPException(413, f"the body is larger than the limit of {max_bytes // 1024:,} KB")
    if int(request.headers.get("content-length", 0)) > max_bytes:
        raise too_large
    body = bytearray()
    try:
        async with asyncio.timeout(_TIMEOUT_S):
            async for chunk in request.stream():
                body += chunk
                if len(body) > max_bytes:
                    raise too_large
    except (TimeoutError, ClientDisconnect):
        raise HTTPException(408, f"the body did not arrive within {_TIMEOUT_S} s") from None
    return bytes(body)


def parse_json(request: Request, body: bytes) -> Any:
    """Strict JSON, so that no NaN and no half of a surrogate pair gets any further. None for no body."""
    if not body:
        return None
    if request.headers.get("content-type", "").partition(";")[0].strip().lower() != "application/json":
        raise HTTPException(415, "send the body with Content-Type: application/json")
    try:
        document = orjson.loads(body)
    except orjson.JSONDecodeError as error:
        raise HTTPException(400, f"the body is not JSON: {error}") from None
    if nests_deeper(document, MAX_DEPTH):
        raise HTTPException(400, f"the body is nested deeper than {MAX_DEPTH} levels")
    return document
