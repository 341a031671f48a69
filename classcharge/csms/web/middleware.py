"""What every request passes before it reaches a route. `auth/rules.py` says what each route needs."""

import asyncio
from contextlib import suppress
from typing import Any

import orjson
from fastapi import FastAPI
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse
from starlette.types import Message, Receive, Scope, Send

from classcharge.csms.audit_log import AuditLog
from classcharge.csms.chargers.registry import ChargerRegistry
from classcharge.csms.views.card_screen import SiteCards
from classcharge.csms.views.cards import screened
from classcharge.csms.web import audit
from classcharge.csms.web.auth.access import NO_TOKEN, Access, UnauthorizedError, WrongTokenError
from classcharge.csms.web.auth.peers import Peer, is_cross_site
from classcharge.csms.web.auth.roles import refusal_for
from classcharge.csms.web.auth.routing import READS, RouteFinder
from classcharge.csms.web.auth.rules import Rule
from classcharge.csms.web.exchange import Exchange
from classcharge.text import nests_deeper

API = "/api/v1"
MAX_UPLOAD_BYTES = 4 * 2**20
_MAX_JSON_BYTES = 2**20
_MAX_PUBLIC_BYTES = 4096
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


class AccessMiddleware:
    def __init__(
        self, app: FastAPI, registry: ChargerRegistry, access: Access, cards: SiteCards, audit_log: AuditLog
    ) -> None:
        self._app, self._registry, self._access, self._cards, self._audit = app, registry, access, cards, audit_log
        self._routes = RouteFinder(app)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        request = Request(scope, receive)
        exchange = scope["exchange"] = Exchange(Peer.of(request, self._registry.site.http), scope["path"])
        route, changes = self._routes.find(request.method, exchange.path), request.method not in READS
        caching = b"no-cache" if exchange.path.startswith("/static/") else b"no-store"

        async def answer(message: Message) -> None:
            if message["type"] == "http.response.start":
                exchange.status = message["status"]
                message = {**message, "headers": [*message["headers"], *_HEADERS, (b"cache-control", caching)]}
            elif changes or exchange.status >= 400:
                exchange.result = _result(message.get("body", b""))
            await send(message)

        try:
            self._admit(request, exchange, route.rule, changes=changes)
            if changes:
                receive = await self._take_body(request, exchange, route.rule)
        except HTTPException as refusal:
            exchange.is_refused = isinstance(refusal, WrongTokenError)
            await JSONResponse({"detail": refusal.detail}, refusal.status_code, refusal.headers)(scope, receive, answer)
        else:
            with screened(self._cards, hides=not (exchange.caller and exchange.caller.may("operate"))):
                await self._app(scope, receive, answer)
        finally:
            audit.record(self._audit, exchange, request.method, route)

    def _admit(self, request: Request, exchange: Exchange, rule: Rule, *, changes: bool) -> None:
        if not self._access.configured:
            raise UnauthorizedError(NO_TOKEN)
        if changes and is_cross_site(request, self._registry.site.http):
            raise HTTPException(403, "a page of another site may not send this")
        if rule.permission is None:
            return
        caller = exchange.caller = self._access.identify(request, exchange.peer)
        # No other site can make a browser add a header of its own, since no preflight is ever granted.
        if changes and caller.login is not None and "x-requested-with" not in request.headers:
            raise HTTPException(403, "a change made with a login's cookie needs the header X-Requested-With")
        if not caller.may(rule.permission):
            raise HTTPException(403, refusal_for(caller.role, rule.permission, changes=changes))
        exchange.role = caller.role

    async def _take_body(self, request: Request, exchange: Exchange, rule: Rule) -> Receive:
        limit = _MAX_PUBLIC_BYTES if exchange.caller is None else MAX_UPLOAD_BYTES if rule.upload else _MAX_JSON_BYTES
        body = await read_body(request, limit)
        if exchange.caller is not None and not self._access.still_admits(exchange.caller):
            raise UnauthorizedError("your access has changed while the body was arriving")
        exchange.document = None if rule.upload else parse_json(request, body)
        pending: list[Message] = [{"type": "http.request", "body": body}]

        async def again() -> Message:
            return pending.pop() if pending else await request.receive()

        return again


def _result(body: bytes) -> str:
    with suppress(ValueError, AttributeError, TypeError):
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
