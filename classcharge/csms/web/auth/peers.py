"""Where a request comes from, and how often one party may try something."""

import hashlib
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv6Address, IPv6Network, ip_address
from typing import Self

from starlette.exceptions import HTTPException
from starlette.requests import HTTPConnection

from classcharge.config.http import Http

_MAX_KEYS = 10_000


@dataclass(frozen=True, slots=True)
class Peer:
    address: IPv4Address | IPv6Address | None
    scheme: str

    @classmethod
    def of(cls, request: HTTPConnection, settings: Http) -> Self:
        """Each trusted proxy vouches for the hop before it."""
        address, scheme = _parsed(request.client.host if request.client else ""), "http"
        hops = ",".join(request.headers.getlist("x-forwarded-for")).split(",")
        while hops and address is not None and any(address in network for network in settings.trusted_proxies):
            scheme = "https" if request.headers.get("x-forwarded-proto", "").endswith("https") else "http"
            if (before := _parsed(hops.pop())) is None:
                break
            address = before
        return cls(address, scheme)

    @property
    def name(self) -> str:
        return str(self.address or "unknown")

    @property
    def network(self) -> str:
        """What one party can be taken to hold: an IPv4 address, or an IPv6 /64."""
        if isinstance(self.address, IPv6Address):
            return str(IPv6Network((int(self.address), 64), strict=False))
        return self.name


def is_cross_site(request: HTTPConnection, settings: Http) -> bool:
    """Whether a browser says that another site's page made the request. Over plain HTTP it sends only `Origin`."""
    if fetched_from := request.headers.get("sec-fetch-site"):
        return fetched_from not in ("same-origin", "none")
    origin = request.headers.get("origin")
    public = (settings.public_url or "").split("/")[2:3]
    return origin is not None and origin.partition("://")[2] not in (request.headers.get("host"), *public)


def _parsed(text: str) -> IPv4Address | IPv6Address | None:
    try:
        address = ip_address(text.strip().partition("%")[0])
    except ValueError:
        return None
    return getattr(address, "ipv4_mapped", None) or address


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

    def forgive(self, key: str, guess: str) -> None:
        """Gives back the try of a guess that has turned out right."""
        self._seen.get(key, {}).pop(hashlib.sha256(guess.encode()).digest(), None)

    def _recent(self, key: str) -> dict[object, float]:
        oldest = self._now() - self._window_s
        return {mark: at for mark, at in self._seen.get(key, {}).items() if at > oldest}
