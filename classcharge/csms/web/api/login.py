"""Logging a browser in and out, a user's own password, and the audit log."""

from typing import Annotated

from fastapi import APIRouter, Request, Response
from pydantic import Field
from starlette.exceptions import HTTPException

from classcharge.config.http import MAX_TOKEN_LENGTH
from classcharge.csms.views.shapes import Body, Cursor, Page, PageSize, Shape
from classcharge.csms.web import audit
from classcharge.csms.web.auth.access import LOGIN_S, Access, Principal, UnauthorizedError, cookie_name
from classcharge.csms.web.auth.passwords import MAX_PASSWORD_LENGTH
from classcharge.csms.web.auth.people import MAX_NAME_LENGTH, folded_name
from classcharge.csms.web.auth.roles import PERMISSIONS, Permission, Role
from classcharge.csms.web.auth.routing import RouteFinder
from classcharge.csms.web.context import AccessDep, Current, DriversDep, StoreDep
from classcharge.csms.web.exchange import Exchange
from classcharge.errors import InputError

router = APIRouter(tags=["access"])

GivenPassword = Annotated[str, Field(max_length=MAX_PASSWORD_LENGTH)]


class Credentials(Body):
    """A token or an API key; or else a name and a password."""

    token: Annotated[str, Field(max_length=MAX_TOKEN_LENGTH)] | None = None
    name: Annotated[str, Field(max_length=MAX_NAME_LENGTH)] | None = None
    password: GivenPassword | None = None


class OwnPassword(Body):
    old_password: GivenPassword
    password: GivenPassword


class Login(Shape):
    role: Role
    permissions: list[Permission]
    user: str | None
    """Null for a token or an API key."""


@router.post("/login")
async def log_in(
    body: Credentials, request: Request, response: Response, access: AccessDep, exchange: Current
) -> Login:
    """Trades credentials for a cookie. Programs need none: they send a token or an API key with each request."""
    if body.token is not None and body.name is None and body.password is None:
        exchange.is_refused, exchange.document = True, None
        holder = access.holder_of(body.token.strip(), exchange.peer)
    elif body.token is None and body.name is not None and body.password is not None:
        # A name that is no user's is not recorded: it may be a password in the wrong field.
        known = access.people.users.get(folded_name(body.name))
        exchange.is_refused, exchange.document = True, known and {"name": known.name}
        if (user := await access.user_with(body.name, body.password, exchange.peer)) is None:
            raise UnauthorizedError("the name or the password is wrong")
        holder = user
    else:
        raise InputError("give either token, or name and password")
    exchange.caller, exchange.role, exchange.is_refused, exchange.document = holder, holder.role, False, None
    _give_cookie(holder, request, response, access, exchange)
    return _login(holder)


@router.get("/login")
async def get_login(exchange: Current) -> Login:
    """Who the caller is, and what they may do."""
    assert exchange.caller is not None
    return _login(exchange.caller)


@router.delete("/login", status_code=204)
async def log_out(request: Request, response: Response, access: AccessDep, exchange: Current) -> None:
    """Ends the caller's own login."""
    if exchange.caller is None or exchange.caller.login is None:
        exchange.role = None
    else:
        response.delete_cookie(cookie_name(request))
        await access.log_out(exchange.caller.login)


@router.put("/login/password", status_code=204)
async def change_own_password(
    body: OwnPassword, request: Request, response: Response, access: AccessDep, exchange: Current
) -> None:
    """For a user who is logged in. Their other logins end, and this one gets a new cookie."""
    caller = exchange.caller
    if caller is None or not caller.user:
        raise InputError("only a user has a password; a token or an API key has none")
    if await access.user_with(caller.user, body.old_password, exchange.peer) is None:
        raise HTTPException(403, "the old password is wrong")
    _give_cookie(await access.change_password(caller, body.password), request, response, access, exchange)


@router.get("/audit")
async def list_audit(
    request: Request, store: StoreDep, drivers: DriversDep, cursor: Cursor = None, limit: PageSize = 100
) -> Page[audit.AuditEntry]:
    """Who changed or tried what, newest first."""
    return await audit.read(store, RouteFinder(request.app), drivers, cursor, limit)


def _login(caller: Principal) -> Login:
    return Login(role=caller.role, permissions=list(PERMISSIONS[caller.role]), user=caller.user or None)


def _give_cookie(holder: Principal, request: Request, response: Response, access: Access, exchange: Exchange) -> None:
    secure = exchange.peer.scheme == "https" or request.headers.get("origin", "").startswith("https://")
    secret = access.log_in(holder)
    response.set_cookie(cookie_name(request), secret, LOGIN_S, secure=secure, httponly=True, samesite="strict")
