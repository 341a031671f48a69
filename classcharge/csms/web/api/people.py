"""Users and API keys."""

from typing import Annotated, Any

from fastapi import APIRouter
from pydantic import Field

from classcharge.csms.views.shapes import Body, Cursor, Instant, Page, PageSize, Shape, page_of
from classcharge.csms.web.api.login import GivenPassword
from classcharge.csms.web.auth.people import MAX_NAME_LENGTH, folded_name
from classcharge.csms.web.auth.roles import Role
from classcharge.csms.web.context import AccessDep, Current

router = APIRouter(tags=["access"])


class NewKey(Body):
    name: Annotated[str, Field(max_length=MAX_NAME_LENGTH)]
    """Letters, digits and `. _ - @ +`. Case does not matter."""
    role: Role


class NewUser(NewKey):
    password: GivenPassword
    """At least 12 characters."""


class UserChange(Body):
    """What is left out stays as it is."""

    role: Role | None = None
    enabled: bool | None = None
    password: GivenPassword | None = None


class UserView(Shape):
    name: str
    role: Role
    enabled: bool
    created_at: Instant
    last_login_at: Instant | None


class KeyView(Shape):
    name: str
    role: Role
    created_at: Instant
    last_used_at: Instant | None
    """After a restart it may be up to ten minutes early."""


class MadeKey(KeyView):
    key: str
    """It is shown this once."""


@router.get("/users")
async def list_users(access: AccessDep, cursor: Cursor = None, limit: PageSize = 100) -> Page[UserView]:
    """In the order of their names."""
    found, next_cursor = page_of(access.people.users.values(), lambda user: folded_name(user.name), cursor, limit)
    return Page(items=list(map(UserView.of, found)), next_cursor=next_cursor)


@router.post("/users", status_code=201)
async def add_user(body: NewUser, access: AccessDep) -> UserView:
    """A name that is taken is refused."""
    return UserView.of(await access.people.add_user(body.name, body.role, await access.passwords.hash(body.password)))


@router.patch("/users/{name}")
async def change_user(name: str, body: UserChange, access: AccessDep, exchange: Current) -> UserView:
    """It takes effect at once. A new password ends the user's logins, and so does disabling."""
    told = {
        f"role {body.role}": body.role,
        "enabled" if body.enabled else "disabled": body.enabled,
        "new password": body.password,
    }
    exchange.document = {"changes": ", ".join(words for words, value in told.items() if value is not None) or None}
    changes: dict[str, Any] = body.model_dump(exclude={"password"}, exclude_none=True)
    if body.password is not None:
        changes["password_hash"] = await access.passwords.hash(body.password)
    return UserView.of(await access.people.change_user(name, **changes))


@router.delete("/users/{name}", status_code=204)
async def remove_user(name: str, access: AccessDep) -> None:
    """Their logins end. The audit log keeps their name."""
    await access.people.remove_user(name)


@router.get("/keys")
async def list_keys(access: AccessDep, cursor: Cursor = None, limit: PageSize = 100) -> Page[KeyView]:
    """In the order of their names."""
    found, next_cursor = page_of(access.people.keys.values(), lambda key: folded_name(key.name), cursor, limit)
    return Page(items=list(map(KeyView.of, found)), next_cursor=next_cursor)


@router.post("/keys", status_code=201)
async def add_key(body: NewKey, access: AccessDep) -> MadeKey:
    """An API key, which a program sends as its Bearer token."""
    key, secret = await access.people.add_key(body.name, body.role)
    return MadeKey.of(key, key=secret)


@router.delete("/keys/{name}", status_code=204)
async def revoke_key(name: str, access: AccessDep) -> None:
    """It stops working at once, on open event streams too."""
    await access.people.revoke_key(name)
