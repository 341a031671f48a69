"""The site's users and API keys."""

import asyncio
import hashlib
import re
import secrets
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from classcharge.clock import Clock
from classcharge.csms.store import Store
from classcharge.csms.store.tables import RecordTable
from classcharge.csms.web.auth.roles import Role
from classcharge.errors import InputError, NotFoundError

MAX_NAME_LENGTH = 64
KEY_PREFIX = "cckey_"
"""Marks an API key, so that one can be masked wherever it is pasted."""
_NAME = re.compile(r"\w[\w.@+-]*")
"""Without spaces, so that no name passes for "the admin token"."""
_MOST = 1000
_KNOWN_NETWORKS = 5
_USE_STORED_EVERY_S = 600


@dataclass(frozen=True)
class User:
    """A stored format: only add to it."""

    name: str
    role: Role
    password_hash: str
    created_at: float
    enabled: bool = True
    stamp: str = field(default_factory=secrets.token_hex)
    """A login lasts only while this stays the same."""
    last_login_at: float | None = None
    networks: tuple[str, ...] = ()
    """Those of the latest logins."""


@dataclass(frozen=True)
class ApiKey:
    """A stored format: only add to it."""

    name: str
    role: Role
    digest: str
    """A key is too random to be guessed, so a quick hash will do."""
    created_at: float
    last_used_at: float | None = None


_Named = TypeVar("_Named", User, ApiKey)
_USERS = RecordTable("users", User)
_KEYS = RecordTable("api-keys", ApiKey)


def digest_of(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def folded_name(name: str) -> str:
    return unicodedata.normalize("NFKC", name).strip().casefold()


class People:
    """A change counts only once it is stored."""

    def __init__(self, store: Store, clock: Clock, *, has_admin_token: bool) -> None:
        self.users: dict[str, User] = {}
        self.keys: dict[str, ApiKey] = {}
        """Both by folded name."""
        self._store, self._clock, self._has_admin_token = store, clock, has_admin_token
        self._changing = asyncio.Lock()
        self._use_stored_at: dict[str, float] = {}

    async def load(self) -> None:
        self.users, self.keys = await _USERS.read(self._store), await _KEYS.read(self._store)

    async def add_user(self, name: str, role: Role, password_hash: str) -> User:
        async with self._changing:
            user = User(_new_name(self.users, "user", name), role, password_hash, self._clock.now())
            await self._save(_USERS, self.users, name, user)
        return user

    async def change_user(self, name: str, **changes: Any) -> User:
        """`changes` are fields of `User`. A new password ends the user's logins, and so does disabling."""
        async with self._changing:
            user = replace(_existing(self.users, "user", name), **changes)
            if "password_hash" in changes or not user.enabled:
                user = replace(user, stamp=secrets.token_hex())
            await self._save(_USERS, self.users, name, user)
        return user

    async def remove_user(self, name: str) -> None:
        async with self._changing:
            await self._save(_USERS, self.users, _existing(self.users, "user", name).name, None)

    async def add_key(self, name: str, role: Role) -> tuple[ApiKey, str]:
        """Also returns the key itself, which is not kept."""
        secret = KEY_PREFIX + secrets.token_hex(24)
        async with self._changing:
            key = ApiKey(_new_name(self.keys, "key", name), role, digest_of(secret), self._clock.now())
            await self._save(_KEYS, self.keys, name, key)
        return key, secret

    async def revoke_key(self, name: str) -> None:
        async with self._changing:
            await self._save(_KEYS, self.keys, _existing(self.keys, "key", name).name, None)
            self._use_stored_at.pop(folded_name(name), None)

    def key_for(self, secret: str) -> ApiKey | None:
        digest = digest_of(secret)
        return next((key for key in self.keys.values() if key.digest == digest), None)

    def see_use(self, key_name: str) -> None:
        name, now = folded_name(key_name), self._clock.now()
        key = self.keys[name] = replace(self.keys[name], last_used_at=now)
        is_due = not 0 <= now - self._use_stored_at.get(name, 0) < _USE_STORED_EVERY_S
        if is_due and not self._changing.locked():  # This write would undo a change that is being stored.
            self._use_stored_at[name] = now
            self._store.commit(_KEYS.put(name, key))

    def see_login(self, user: User, network: str) -> None:
        networks = (network, *(each for each in user.networks if each != network))[:_KNOWN_NETWORKS]
        name = folded_name(user.name)
        self.users[name] = replace(user, last_login_at=self._clock.now(), networks=networks)
        if not self._changing.locked():
            self._store.commit(_USERS.put(name, self.users[name]))

    async def _save(
        self, table: RecordTable[_Named], held: dict[str, _Named], name: str, record: _Named | None
    ) -> None:
        name = folded_name(name)
        if _administers(held.get(name)) and not _administers(record) and not self._has_admin_token:
            everyone: list[User | ApiKey] = [*self.users.values(), *self.keys.values()]
            if sum(map(_administers, everyone)) == 1:
                raise InputError(f"{held[name].name} is the last administrator, and no admin_token is set")
        await self._store.commit(table.delete(name) if record is None else table.put(name, record))
        if record is None:
            del held[name]
        else:
            held[name] = record


def _administers(holder: User | ApiKey | None) -> bool:
    return holder is not None and holder.role == "admin" and (isinstance(holder, ApiKey) or holder.enabled)


def _existing(held: Mapping[str, _Named], kind: str, name: str) -> _Named:
    if (record := held.get(folded_name(name))) is None:
        raise NotFoundError(f"there is no {kind} {name[:MAX_NAME_LENGTH]!r}")
    return record


def _new_name(held: Mapping[str, _Named], kind: str, name: str) -> str:
    name = unicodedata.normalize("NFKC", name).strip()
    if not _NAME.fullmatch(name) or len(name) > MAX_NAME_LENGTH:
        raise InputError(f"name: write up to {MAX_NAME_LENGTH} letters, digits and . _ - @ +, and no spaces")
    if folded_name(name) in held:
        raise InputError(f"name: there is a {kind} {name!r} already")
    if len(held) >= _MOST:
        raise InputError(f"a site can have at most {_MOST:,} {kind}s")
    return name
