"""Who is calling: the holder of a token, or a browser that has logged in with one."""

import hashlib
import hmac
import logging
import os
import secrets
import time
from dataclasses import dataclass
from typing import Any, Literal

from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection

from classcharge.config.http import MIN_TOKEN_LENGTH, TOKEN_VARIABLE, Http
from classcharge.csms.store import Store
from classcharge.csms.store.tables import RecordTable
from classcharge.csms.web.auth.peers import Peer, Throttle

log = logging.getLogger(__name__)

Role = Literal["admin", "reader"]
LOGIN_S = 14 * 86_400
NO_TOKEN = f"no token is set, so only /healthz and /readyz answer; set [http] admin_token or {TOKEN_VARIABLE}"
_MAX_LOGINS_PER_ROLE = 200


@dataclass(frozen=True, slots=True)
class Principal:
    role: Role
    login: str | None = None
    """The key of its login; None for a Bearer token."""

    @property
    def name(self) -> str:
        """For records of who did something."""
        return f"the {self.role} token"


@dataclass(frozen=True)
class _Login:
    role: Role
    proof: str
    expires_at: float


_LOGINS = RecordTable("logins", _Login)
"""By the hash of the cookie. Neither the cookie nor the token can be found from it."""


def unauthorized(detail: str) -> HTTPException:
    return HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})


def cookie_name(request: HTTPConnection) -> str:
    """Browsers share cookies between the ports of a host, and so between two sites on one machine."""
    port = request.headers.get("host", "").rpartition(":")[2]
    return f"classcharge_{port}" if port.isascii() and port.isdigit() and len(port) < 6 else "classcharge"


class Access:
    def __init__(self, settings: Http, store: Store) -> None:
        listed: tuple[tuple[Any, Role], ...] = ((settings.reader_token, "reader"), (settings.admin_token, "admin"))
        self._tokens = {token.get_secret_value(): role for token, role in listed if token is not None}
        if supplied := os.environ.get(TOKEN_VARIABLE, "").strip():
            self._tokens[supplied] = "admin"
            if len(supplied) < MIN_TOKEN_LENGTH:
                log.warning("%s has fewer than %d characters, and may be guessed", TOKEN_VARIABLE, MIN_TOKEN_LENGTH)
        if not self._tokens:
            log.warning(NO_TOKEN)
        self.wrong_tokens = 0
        self._store = store
        self._guesses = Throttle(tries=10, window_s=300)
        self._logins: dict[str, _Login] = {}

    @property
    def configured(self) -> bool:
        return bool(self._tokens)

    async def load(self) -> None:
        self._logins = await _LOGINS.read(self._store)

    def identify(self, request: HTTPConnection, peer: Peer) -> Principal:
        """Raises 401 or 429."""
        scheme, _, token = request.headers.get("authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            return Principal(self._role_of(token.strip(), peer))
        secret = request.cookies.get(cookie_name(request), "")
        key = _digest(secret)
        if self.is_live(key):
            for token, role in self._tokens.items():
                if hmac.compare_digest(self._logins[key].proof, _proof(secret, token)):
                    return Principal(role, key)
        raise unauthorized("log in, or send Authorization: Bearer TOKEN")

    def is_live(self, login: str) -> bool:
        return login in self._logins and time.time() < self._logins[login].expires_at

    def log_in(self, token: str, peer: Peer) -> tuple[Role, str]:
        """Returns the cookie too. It lasts only while its token does. An operator gets in even with the store down."""
        role, secret = self._role_of(token, peer), secrets.token_urlsafe(32)
        peers = [key for key, login in self._logins.items() if login.role == role]
        peers.sort(key=lambda key: self._logins[key].expires_at)
        spent = {*peers[: 1 - _MAX_LOGINS_PER_ROLE], *(key for key in self._logins if not self.is_live(key))}
        for key in spent:
            del self._logins[key]
        login = _Login(role, _proof(secret, token), time.time() + LOGIN_S)
        self._logins[_digest(secret)] = login
        self._store.commit(_LOGINS.put(_digest(secret), login), *map(_LOGINS.delete, spent))
        return role, secret

    async def log_out(self, login: str) -> None:
        self._logins.pop(login, None)
        await self._store.commit(_LOGINS.delete(login))

    def _role_of(self, given: str, peer: Peer) -> Role:
        self._guesses.check(peer.network)
        for token, role in self._tokens.items():
            if hmac.compare_digest(_digest(given), _digest(token)):
                return role
        self.wrong_tokens += 1
        if self._guesses.count(peer.network, given):
            log.warning("a wrong token came from %s", peer.name)
        raise unauthorized("that is not a token of this site")


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()


def _proof(secret: str, token: str) -> str:
    return hmac.new(secret.encode(), _digest(token).encode(), "sha256").hexdigest()
