"""Where a request comes from."""

from dataclasses import dataclass
from ipaddress import IPv4Address, IPv6Address, IPv6Network, ip_address
from typing import Self

from starlette.requests import HTTPConnection

from classcharge.config.http import Http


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
