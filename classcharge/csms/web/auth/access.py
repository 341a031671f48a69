"""Who is calling: the holder of a token or an API key, or a browser that has logged in."""

import hmac
import logging
import os
import secrets
import time
from dataclasses import dataclass, field, replace
from typing import Any

from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection

from classcharge.clock import Clock
from classcharge.config.http import MIN_TOKEN_LENGTH, TOKEN_VARIABLE, Http
from classcharge.csms.store import Store
from classcharge.csms.store.tables import RecordTable
from classcharge.csms.web.auth.passwords import UserPasswords
from classcharge.csms.web.auth.peers import Peer, Throttle
from classcharge.csms.web.auth.people import ApiKey, People, User, digest_of, folded_name
from classcharge.csms.web.auth.roles import PERMISSIONS, Permission, Role

log = logging.getLogger(__name__)

LOGIN_S = 14 * 86_400
NO_TOKEN = f"no token is set, so only /healthz and /readyz answer; set [http] admin_token or {TOKEN_VARIABLE}"
_MAX_LOGINS_PER_HOLDER = 200


@dataclass(frozen=True, slots=True)
class Principal:
    role: Role
    credential: str = field(repr=False)
    """The token, the key's digest or the user's stamp."""
    user: str = ""
    key: str = ""
    """The name of the one or the other. A token has neither."""
    login: str | None = None
    """The key of its login; None for a Bearer token."""

    @property
    def name(self) -> str:
        """For records of who did something."""
        return self.user or (f"the API key {self.key}" if self.key else f"the {self.role} token")

    def may(self, permission: Permission) -> bool:
        return permission in PERMISSIONS[self.role]


@dataclass(frozen=True)
class _Login:
    role: Role
    """When it began."""
    proof: str
    expires_at: float
    user: str = ""
    key: str = ""


_LOGINS = RecordTable("logins", _Login)
"""By the hash of the cookie. Neither the cookie nor the token can be found from it."""


class UnauthorizedError(HTTPException):
    def __init__(self, detail: str) -> None:
        super().__init__(401, detail, {"WWW-Authenticate": "Bearer"})


class WrongTokenError(UnauthorizedError):
    """Credentials were given, and are not good."""


def cookie_name(request: HTTPConnection) -> str:
    """Browsers share cookies between the ports of a host, and so between two sites on one machine."""
    port = request.headers.get("host", "").rpartition(":")[2]
    return f"classcharge_{port}" if port.isascii() and port.isdigit() and len(port) < 6 else "classcharge"


class Access:
    def __init__(self, settings: Http, store: Store, clock: Clock) -> None:
        listed: tuple[tuple[Any, Role], ...] = ((settings.reader_token, "reader"), (settings.admin_token, "admin"))
        self._tokens = {token.get_secret_value(): role for token, role in listed if token is not None}
        if supplied := os.environ.get(TOKEN_VARIABLE, "").strip():
            self._tokens[supplied] = "admin"
            if len(supplied) < MIN_TOKEN_LENGTH:
                log.warning("%s has fewer than %d characters, and may be guessed", TOKEN_VARIABLE, MIN_TOKEN_LENGTH)
        self.people = People(store, clock, has_admin_token="admin" in self._tokens.values())
        self.passwords = UserPasswords()
        self.wrong_tokens = 0
        self._store = store
        self._guesses = Throttle(tries=10, window_s=300)
        self._logins: dict[str, _Login] = {}

    @property
    def configured(self) -> bool:
        return bool(self._tokens or self.people.users or self.people.keys)

    async def load(self) -> None:
        self._logins = await _LOGINS.read(self._store)
        await self.people.load()
        if not self.configured:
            log.warning(NO_TOKEN)

    def identify(self, request: HTTPConnection, peer: Peer) -> Principal:
        """Raises 401 or 429."""
        scheme, _, token = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            return self.holder_of(token.strip(), peer)
        secret = request.cookies.get(cookie_name(request), "")
        if self._is_live(key := digest_of(secret)):
            login = self._logins[key]
            for holder in self._holders(login.user, login.key):
                if hmac.compare_digest(login.proof, _proof(secret, holder.credential)):
                    if holder.key:
                        self.people.see_use(holder.key)
                    return replace(holder, login=key)
        raise UnauthorizedError("log in, or send Authorization: Bearer TOKEN")

    def still_admits(self, caller: Principal | None) -> bool:
        """Whether a caller who was identified earlier would be now, and with the same role."""
        if caller is None or (caller.login is not None and not self._is_live(caller.login)):
            return False
        return replace(caller, login=None) in self._holders(caller.user, caller.key)

    def holder_of(self, given: str, peer: Peer) -> Principal:
        """Of a token or an API key. Raises 401 or 429."""
        self._guesses.check(peer.network)
        for token, role in self._tokens.items():
            if hmac.compare_digest(digest_of(given), digest_of(token)):
                return Principal(role, token)
        if key := self.people.key_for(given):
            self.people.see_use(key.name)
            return _principal(key)
        self.wrong_tokens += 1
        if self._guesses.count(peer.network, given):
            log.warning("a wrong token came from %s", peer.name)
        raise WrongTokenError("that is not a token of this site")

    async def user_with(self, name: str, password: str, peer: Peer) -> Principal | None:
        """None alike for a wrong name, a wrong password and a disabled user. Raises 429."""
        name = folded_name(name)
        asked = self.people.users.get(name)
        throttled_by = [peer.network]
        # Strangers who use up a name's tries do not keep its user out at an address that they have logged in from.
        if asked is None or peer.network not in asked.networks:
            throttled_by.append(f"user {name}")
        hashed = asked.password_hash if asked and asked.enabled else None
        matches = await self.passwords.matches(password, hashed, throttled_by)
        user = self.people.users.get(name)  # It may have changed meanwhile.
        if not (matches and asked and user and user.stamp == asked.stamp):
            return None
        self.people.see_login(user, peer.network)
        return _principal(user)

    async def change_password(self, caller: Principal, password: str) -> Principal:
        """A user's own. Returns the user, whose logins have ended."""
        hashed = await self.passwords.hash(password)
        if not self.still_admits(caller):
            raise UnauthorizedError("log in again")
        return _principal(await self.people.change_user(caller.user, password_hash=hashed))

    def log_in(self, holder: Principal) -> str:
        """Returns the cookie, which lasts only while the credential does. This works even with the store down."""
        secret = secrets.token_urlsafe(32)
        login = _Login(holder.role, _proof(secret, holder.credential), time.time() + LOGIN_S, holder.user, holder.key)
        whose = holder.role, holder.user, holder.key
        peers = [key for key, each in self._logins.items() if (each.role, each.user, each.key) == whose]
        peers.sort(key=lambda key: self._logins[key].expires_at)
        spent = {*peers[: 1 - _MAX_LOGINS_PER_HOLDER], *(key for key in self._logins if not self._is_live(key))}
        for key in spent:
            del self._logins[key]
        self._logins[digest_of(secret)] = login
        self._store.commit(_LOGINS.put(digest_of(secret), login), *map(_LOGINS.delete, spent))
        return secret

    async def log_out(self, login: str) -> None:
        self._logins.pop(login, None)
        await self._store.commit(_LOGINS.delete(login))

    def _is_live(self, login: str) -> bool:
        return login in self._logins and time.time() < self._logins[login].expires_at

    def _holders(self, user_name: str, key_name: str) -> list[Principal]:
        """That user or key as it is now or, given neither, the tokens."""
        if user_name:
            user = self.people.users.get(folded_name(user_name))
            return [_principal(user)] if user and user.enabled else []
        if key_name:
            key = self.people.keys.get(folded_name(key_name))
            return [_principal(key)] if key else []
        return [Principal(role, token) for token, role in self._tokens.items()]


def _principal(holder: User | ApiKey) -> Principal:
    if isinstance(holder, User):
        return Principal(holder.role, holder.stamp, user=holder.name)
    return Principal(holder.role, holder.digest, key=holder.name)


def _proof(secret: str, credential: str) -> str:
    return hmac.new(secret.encode(), digest_of(credential).encode(), "sha256").hexdigest()
