"""Logging a browser in and out, and the audit log."""

from typing import Annotated

from fastapi import APIRouter, Request, Response
from pydantic import Field

from classcharge.config.http import MAX_TOKEN_LENGTH
from classcharge.csms.views.shapes import Body, Cursor, Page, PageSize, Shape
from classcharge.csms.web import audit
from classcharge.csms.web.auth.access import LOGIN_S, Role, cookie_name
from classcharge.csms.web.context import AccessDep, Current, StoreDep

router = APIRouter(tags=["access"])


class Credentials(Body):
    token: Annotated[str, Field(max_length=MAX_TOKEN_LENGTH)]


class Login(Shape):
    role: Role


@router.post("/login")
async def log_in(
    body: Credentials, request: Request, response: Response, access: AccessDep, exchange: Current
) -> Login:
    """Trades a token for a cookie. Programs need none: they send the token with each request."""
    role, secret = access.log_in(body.token.strip(), exchange.peer)
    exchange.role, exchange.document = role, None
    secure = exchange.peer.scheme == "https" or request.headers.get("origin", "").startswith("https://")
    response.set_cookie(cookie_name(request), secret, LOGIN_S, secure=secure, httponly=True, samesite="strict")
    return Login(role=role)


@router.get("/login")
async def get_login(exchange: Current) -> Login:
    """The caller's role."""
    assert exchange.caller is not None
    return Login(role=exchange.caller.role)


@router.delete("/login", status_code=204)
async def log_out(request: Request, response: Response, access: AccessDep, exchange: Current) -> None:
    """Ends the caller's own login."""
    if exchange.caller is None or exchange.caller.login is None:
        exchange.role = None
    else:
        response.delete_cookie(cookie_name(request))
        await access.log_out(exchange.caller.login)


@router.get("/audit")
async def list_audit(store: StoreDep, cursor: Cursor = None, limit: PageSize = 100) -> Page[audit.AuditEntry]:
    """Every change that was asked for, newest first."""
    return await audit.read(store, cursor, limit)
