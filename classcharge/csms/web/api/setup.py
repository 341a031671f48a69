"""How far a new site has come, from nothing to a charging car."""

import ipaddress
import socket
from collections.abc import Iterator
from contextlib import suppress

from fastapi import APIRouter, Request

from classcharge.config import Site
from classcharge.config.section import host_and_port
from classcharge.csms.store import SessionQuery
from classcharge.csms.views.shapes import Shape
from classcharge.csms.web.context import ClockDep, OcppPortsDep, RegistryDep, StoreDep, TokensDep

router = APIRouter(tags=["site"])

_SESSIONS_SEARCHED = 20


class SetupState(Shape):
    ocpp_urls: list[str]
    """What to enter in a charger, before a slash and its id."""
    loopback_only: bool
    """Chargers on other machines cannot connect until `ocpp.listen` is changed."""
    charger_connected: bool
    """Some charger has been set up."""
    has_token: bool
    """Some token is accepted, or a backend judges them."""
    has_charged: bool
    """One of the latest sessions has had energy."""


@router.get("/setup")
async def get_setup(
    request: Request, registry: RegistryDep, tokens: TokensDep, store: StoreDep, ports: OcppPortsDep, clock: ClockDep
) -> SetupState:
    """The address for chargers, and which of the first steps are done."""
    site, latest = registry.site, await store.sessions(SessionQuery(), limit=_SESSIONS_SEARCHED)
    listeners = list(_listeners(site, *ports()))
    return SetupState(
        ocpp_urls=[
            f"{scheme}://{_shown(host, request.url.hostname or '')}:{port}/ocpp" for scheme, host, port in listeners
        ],
        loopback_only=not site.ocpp.trusted_proxies and all(_is_loopback(host) for _, host, _ in listeners),
        charger_connected=any(charger.dialect is not None for charger in registry.chargers.values()),
        has_token=site.authorization.accept_any_token
        or any(it.status_at(clock.now()) == "accepted" for it in tokens.all.values())
        or any(charger.passed_on for charger in registry.chargers.values()),
        has_charged=latest.next_cursor is not None or any(session.energy_kwh > 0 for session in latest.items),
    )


def _listeners(site: Site, port: int, tls_port: int | None) -> Iterator[tuple[str, str, int]]:
    yield "ws", host_and_port(site.ocpp.listen)[0], port
    if site.ocpp.tls and tls_port:
        yield "wss", host_and_port(site.ocpp.tls.listen)[0], tls_port


def _shown(host: str, asked_host: str) -> str:
    """A listener on every interface is reached by the name that the browser used, unless that is only its own."""
    if host in ("0.0.0.0", "::"):
        host = socket.gethostname() if _is_loopback(asked_host) or not asked_host else asked_host
    return f"[{host}]" if ":" in host else host


def _is_loopback(host: str) -> bool:
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"
