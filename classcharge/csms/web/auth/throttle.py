"""Limits how often someone may try something. It counts in real time, whatever the site's clock does."""

import hashlib
import math
import time
from collections.abc import Callable

from starlette.exceptions import HTTPException

_MAX_KEYS = 10_000


class Throttle:
    def __init__(self, tries: int, window_s: float, now: Callable[[], float] = time.monotonic) -> None:
        self._tries, self._window_s, self._now = tries, window_s, now
        self._seen: dict[str, dict[object, float]] = {}

    def check(self, key: str) -> None:
        """Raises 429 while `key` has no tries left."""
        recent = self._recent(key)
        if len(recent) >= self._tries:
            wait_s = math.ceil(min(recent.values()) + self._window_s - self._now())
            raise HTTPException(429, f"too many tries; wait {wait_s} s", {"Retry-After": str(wait_s)})

    def count(self, key: str, guess: str | None = None) -> bool:
        """Returns whether it was a new try. A guess made again is not, so one stale script locks nobody out."""
        recent = self._recent(key)
        mark = object() if guess is None else hashlib.sha256(guess.encode()).digest()
        is_new = mark not in recent
        recent.setdefault(mark, self._now())
        self._seen.pop(key, None)
        self._seen[key] = recent
        if len(self._seen) > _MAX_KEYS:
            del self._seen[next(iter(self._seen))]
        return is_new

    def _recent(self, key: str) -> dict[object, float]:
        oldest = self._now() - self._window_s
        return {mark: at for mark, at in self._seen.get(key, {}).items() if at > oldest}
