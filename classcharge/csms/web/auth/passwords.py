"""Users' passwords: hashing them, and limiting how often they may be guessed."""

import asyncio
import secrets
import unicodedata
from collections.abc import Callable
from typing import TypeVar

from starlette.exceptions import HTTPException

from classcharge.csms.ocpp.transport.password_hashes import hash_password, verify
from classcharge.csms.web.auth.peers import Throttle
from classcharge.errors import InputError

T = TypeVar("T")

MIN_PASSWORD_LENGTH = 12
MAX_PASSWORD_LENGTH = 256
_SCRYPT_LOG_N = 16
"""One hash takes 64 MB."""
_MAX_WAITING = 16


class UserPasswords:
    """One hash is worked out at a time, in a thread, so that logins take neither the control loop's core nor memory."""

    def __init__(self) -> None:
        self._turn = asyncio.Lock()
        self._waiting = 0
        self._guesses = Throttle(tries=10, window_s=300)

    async def hash(self, password: str) -> str:
        if len(password := _normal(password)) < MIN_PASSWORD_LENGTH:
            raise InputError(f"password: must have at least {MIN_PASSWORD_LENGTH} characters")
        self._expect_room()
        return await self._in_turn(lambda: hash_password(password, _SCRYPT_LOG_N))

    async def matches(self, password: str, hashed: str | None, throttled_by: list[str]) -> bool:
        """Without a hash it takes as long. Raises 429 while any of `throttled_by` has had too many wrong ones."""
        password, attempt = _normal(password) or " ", secrets.token_hex(8)
        self._expect_room()
        for key in throttled_by:
            self._guesses.check(key)
        for key in throttled_by:
            self._guesses.count(key, attempt)  # Beforehand, or guesses sent together would all be tried.
        if hashed is None:
            await self._in_turn(lambda: hash_password(password, _SCRYPT_LOG_N))
        elif await self._in_turn(lambda: verify(password, hashed)):
            for key in throttled_by:
                self._guesses.forgive(key, attempt)
            return True
        return False

    def _expect_room(self) -> None:
        if self._waiting >= _MAX_WAITING:
            raise HTTPException(429, "too many passwords are being checked; wait 5 s", {"Retry-After": "5"})

    async def _in_turn(self, work: Callable[[], T]) -> T:
        self._waiting += 1
        try:
            async with self._turn:
                return await asyncio.to_thread(work)
        finally:
            self._waiting -= 1


def _normal(password: str) -> str:
    """Keyboards compose accents in different ways, and pasting adds spaces."""
    return unicodedata.normalize("NFKC", password).strip()
