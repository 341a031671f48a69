"""Requests in the audit log: which are recorded, and how its entries read."""

import logging
import re
from contextlib import suppress
from typing import Any

import orjson

from classcharge.csms.audit_log import AUDIT, COMMANDS, AuditLog, sentence
from classcharge.csms.drivers.directory import Drivers
from classcharge.csms.ocpp.transport.frame_log import MASK, masked
from classcharge.csms.privacy.audit_entries import NOBODY
from classcharge.csms.privacy.mentions import GONE
from classcharge.csms.store import Store
from classcharge.csms.views.cards import sees_cards, shown_input, shown_label
from classcharge.csms.views.shapes import Instant, Page, Shape
from classcharge.csms.web.auth.people import KEY_PREFIX
from classcharge.csms.web.auth.routing import READS, FoundRoute, RouteFinder
from classcharge.csms.web.auth.rules import RULES
from classcharge.csms.web.exchange import Exchange
from classcharge.csms.web.log_pages import newest_first
from classcharge.text import printable

log = logging.getLogger(__name__)

_STRANGERS_AN_HOUR, _REFUSALS_AN_HOUR = 20, 60
_API_KEY = re.compile(rf"{KEY_PREFIX}\w*")
_FIELD = re.compile(r"\{(\w+)\}")
_OPTIONAL = re.compile(r"\[([^]]*)\]")
_CARD_FIELD = re.compile("token|card")
_NOT_DONE = {"refused": "but the charger refused", "not_sent": "but it was not sent", "unknown": "and got no reply"}


class AuditEntry(Shape):
    at: Instant
    who: str
    """A user's name, or words such as `the API key billing`, `the admin token`, `a driver` or `MQTT`."""
    text: str
    """Who did or tried what, in a sentence that may change between releases."""
    role: str
    """The caller's; or `driver`, `mqtt`, `backend`, `grid_operator` or `system`. Empty for an unknown caller."""
    address: str
    method: str
    """Empty, like `address` and `path`, for what did not come by HTTP."""
    path: str
    request: str
    """The body, with secrets masked, and cut if it is long."""
    status: int
    result: str
    """What the charger answered, or why the request was refused."""


def record(audit: AuditLog, exchange: Exchange, method: str, route: FoundRoute) -> None:
    """If it was a change, a marked read, or a refused attempt."""
    role = exchange.role or (exchange.caller.role if exchange.caller else "")
    who = exchange.caller.name if exchange.caller else _holder_of(role)
    if not _is_recorded(audit, exchange, method, route):
        return
    document = _named_fields(route, exchange.document) if route.rule.secret else exchange.document
    request = "" if document is None else orjson.dumps(masked(document)).decode()
    path = exchange.path if role else exchange.path[:100]
    texts = {"method": method[:20], "path": path, "request": request if role else request[:100]}
    texts = {name: _API_KEY.sub(MASK, text) for name, text in (texts | {"result": exchange.result}).items()}
    audit.add(role=role, who=who, address=exchange.peer.name, status=exchange.status, **texts)
    # The route's template, since a path may name a card or a driver.
    asked = f"{method} {route.template}" if route.template else "a route that does not exist"
    log.info("%s at %s: %s, answered with %d", who, exchange.peer.name, asked, exchange.status)


def _is_recorded(audit: AuditLog, exchange: Exchange, method: str, route: FoundRoute) -> bool:
    changes, caller = method not in READS, exchange.caller
    is_readers_failure = changes and route.rule.permission == "look" and caller is not None and exchange.status >= 400
    if not (exchange.is_refused or exchange.status == 403 or is_readers_failure):
        return exchange.role is not None and (changes or route.rule.audited)
    if caller is not None:
        return audit.has_room(f"refused requests by {caller.name}", _REFUSALS_AN_HOUR)
    if route.rule is RULES["log_in"]:
        return audit.has_room("failed logins", _STRANGERS_AN_HOUR)
    mark = exchange.peer.network, route.template  # A script with an old key asks again and again.
    return audit.has_room("refused requests by unknown callers", _STRANGERS_AN_HOUR, mark)


async def read(store: Store, routes: RouteFinder, drivers: Drivers, cursor: str | None, limit: int) -> Page[AuditEntry]:
    entries, next_cursor = await newest_first(store, AUDIT, COMMANDS, cursor, limit)
    return Page(items=[_in_words(routes, drivers, at, stored) for at, stored in entries], next_cursor=next_cursor)


def _in_words(routes: RouteFinder, drivers: Drivers, at: float, stored: dict[str, Any]) -> AuditEntry:
    """Release 0.1.0 stored no `who`."""
    entry = AuditEntry(**{"at": at, "who": _holder_of(stored["role"]), "text": ""} | stored)
    if not entry.method:
        entry.result = shown_input(entry.result)
        return entry
    route, document = routes.find(entry.method, entry.path), None
    with suppress(ValueError):
        document = orjson.loads(entry.request)
    fields, parameters = _named_fields(route, document) or {}, route.parameters
    outcome = entry.result.partition(":")[0]
    if not sees_cards():
        # No alias, or a refused request for a guessed number would reveal that number's alias.
        fields, parameters = _without_cards(fields), _without_cards(parameters)
        if entry.status < 400 and route.rule.permission == "operate":
            fields |= {name: shown_label(str(fields[name])) for name in fields.keys() & {"name", "label"}}
        entry.path = _filled(route.template, parameters)
        entry.request = orjson.dumps(fields).decode() if fields else ""
        entry.result = outcome if outcome in ("accepted", *_NOT_DONE) else ""
    if not (action := route.rule.action):
        action, parameters = "send/sent a request[ to {path}]", {"path": entry.path} if entry.path else {}
    if fields.get("preview"):
        action = f"preview/previewed an import of {action.partition(' ')[2]}"
    parameters = parameters | {name: GONE for name, value in route.parameters.items() if value == NOBODY}
    if entry.status < 400 and (driver := drivers.all.get(route.parameters.get("driver_id", ""))):
        parameters["driver_id"] = shown_label(driver.title)
    entry.text = sentence(entry.who, _told(action, fields | parameters, entry.status, outcome))
    return entry


def _told(action: str, fields: dict[str, Any], status: int, outcome: str) -> str:
    verbs, _, rest = action.partition(" ")
    verb, _, past = verbs.partition("/")
    rest = _OPTIONAL.sub(lambda part: part[1] if fields.keys() >= set(_FIELD.findall(part[1])) else "", rest)
    rest = printable(_filled(rest, fields))
    if status in (401, 403, 429):
        ending = {401: "but the credentials were wrong", 403: "but was not allowed", 429: "but too often"}[status]
    elif status >= 400:
        ending = "but it failed"
    elif outcome in _NOT_DONE:
        ending = _NOT_DONE[outcome]
    else:
        return f"{past} {rest}"
    return f"tried to {verb} {rest}, {ending}"


def _filled(template: str, fields: dict[str, Any]) -> str:
    def spelled(match: re.Match[str]) -> str:
        value = fields.get(match[1], "?")
        return ("yes" if value else "no") if isinstance(value, bool) else str(value)

    return _FIELD.sub(spelled, template)


def _named_fields(route: FoundRoute, document: Any) -> dict[str, Any] | None:
    """Those of a body that the route's sentence names."""
    given = document if isinstance(document, dict) else {}
    names = [*_FIELD.findall(route.rule.action), *(["preview"] if route.rule.upload else [])]
    return {name: given[name] for name in names if isinstance(given.get(name), str | int | float)} or None


def _without_cards(fields: dict[str, Any]) -> dict[str, Any]:
    def shown(name: str, value: Any) -> Any:
        if _CARD_FIELD.search(name):
            return MASK
        return shown_input(value) if isinstance(value, str) and name != "session_id" else value

    return {name: shown(name, value) for name, value in fields.items()}


def _holder_of(role: str) -> str:
    return "a driver" if role == "driver" else f"the {role} token" if role else "an unknown caller"
