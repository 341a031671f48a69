"""Which entries of the audit log concern a person, and how they read without that person."""

import math
import re
from collections import defaultdict
from collections.abc import Collection, Iterable
from contextlib import suppress
from typing import Any

import orjson

from classcharge.csms.contract.session import Session
from classcharge.csms.privacy.mentions import GONE
from classcharge.csms.privacy.person import DataSubject
from classcharge.csms.transactions.tokens import folded

NOBODY = "erased"
"""In a path, in place of a driver's id or a card."""
_PATH = re.compile(
    r"/api/v1/(?:drivers/(?!import$)(?P<driver>[^/]+)(?:/(?:cards|tokens)/(?P<given>.+)|/.*)?"
    r"|tokens/(?!import$)(?P<card>.+?)(?:/erase)?"
    r"|sessions/(?P<session>[0-9]{1,19})/.*"
    r"|chargers/(?P<connector>[^/]+/connectors/[0-9]+)/session)",
    re.DOTALL,
)
_CARD_KEY = re.compile(r"token|card|idtag|^group$", re.IGNORECASE)
_PERSONAL = re.compile(r"token|card|idtag|driver|/corrections|/raw|data.transfer", re.IGNORECASE)
_TEXTS = ("result", "text", "path")
_OUTCOMES = ("accepted", "refused", "not_sent", "unknown")

AuditFields = dict[str, Any]


class AuditTraces:
    """An entry is about a person if its path or a field of its request names them. Others may only mention them."""

    def __init__(self, person: DataSubject, sessions: Iterable[Session], billed_ids: Collection[int]) -> None:
        self._person = person
        self._session_ids = set(billed_ids)
        self._stays: defaultdict[str, list[tuple[float, float]]] = defaultdict(list)
        for session in sessions:
            self._session_ids.add(session.id)
            stay = session.started_at, session.ended_at or math.inf
            self._stays[f"{session.charger_id}/connectors/{session.connector_id}"].append(stay)
        self._names_of_others = {folded(other.name) for other in person.others()}

    def learn_names(self, at: float, entry: AuditFields) -> None:
        """A driver may have been renamed."""
        is_edit = str(entry.get("path")).startswith("/api/v1/drivers") and entry.get("status") in (200, 201)
        if is_edit and self.is_about(at, entry):
            request = _request(entry)
            self._person.was_known_as(request.get("name"), request.get("reference"))

    def is_about(self, at: float, entry: AuditFields) -> bool:
        person, named, request = self._person, _named(entry), _request(entry)
        if person.id is not None and person.id in (named.get("driver"), request.get("driver_id"), request.get("id")):
            return True
        if named.get("driver", NOBODY) != NOBODY and entry.get("status") != 404:
            return False
        cards = [named.get("card"), request.get("token"), request.get("card"), *_listed(request.get("cards"))]
        if any(isinstance(card, str) and person.had(card, at) for card in cards):
            return True
        if (session_id := str(named.get("session", request.get("session_id")))).isdecimal():
            return int(session_id) in self._session_ids
        if entry.get("role") == "driver":
            return any(since <= at <= until for since, until in self._stays.get(named.get("connector", ""), ()))
        if folded(named.get("card", "")) in person.cards:
            return _is_among(request.get("label"), person.names)
        if entry.get("path") == "/api/v1/drivers":
            has_namesake = folded(str(request.get("name"))) in self._names_of_others
            is_named = _is_among(request.get("name"), person.names) and not has_namesake
            return is_named or _is_among(request.get("reference"), person.references)
        return False

    def without_person(self, at: float, entry: AuditFields) -> AuditFields:
        if self.is_about(at, entry):
            entry = _without_details(entry)
        mentions, named = self._person.mentions(at), _PATH.fullmatch(str(entry.get("path")))
        texts = {name: mentions.removed_from(str(text)) for name, text in entry.items() if name in _TEXTS}
        if named and self._person.had(named["given"], at):
            texts["path"] = entry["path"][: named.start("given")] + NOBODY
        if request := entry.get("request"):
            texts["request"] = self._request_without_person(at, str(request))
        return entry | texts

    def _request_without_person(self, at: float, request: str) -> str:
        try:
            document = orjson.loads(request)
        except ValueError:  # It was cut.
            return self._person.mentions(at).removed_from(request)
        changed = self._value_without_person(at, "", document)
        return request if changed == document else orjson.dumps(changed).decode()

    def _value_without_person(self, at: float, key: str, value: Any) -> Any:
        if isinstance(value, dict):
            return {name: self._value_without_person(at, name, each) for name, each in value.items()}
        if isinstance(value, list):
            return [self._value_without_person(at, key, each) for each in value]
        if not isinstance(value, str):
            return value
        is_card = _CARD_KEY.search(key) and self._person.had(value, at)
        return GONE if is_card else self._person.mentions(at).removed_from(value)


def without_anyone(entry: AuditFields) -> AuditFields:
    """For an old entry."""
    is_personal = _PERSONAL.search(f"{entry.get('role')} {entry.get('path')} {entry.get('request')}")
    return _without_details(entry) if is_personal and entry.get("method") else entry


def _without_details(entry: AuditFields) -> AuditFields:
    """What is left says who did which kind of thing, when, and whether it worked."""
    path, outcome = str(entry.get("path", "")), str(entry.get("result", "")).partition(":")[0]
    if named := _PATH.fullmatch(path):
        for part in ("card", "given", "driver"):  # From right to left, so that the positions hold.
            if named[part] is not None:
                path = path[: named.start(part)] + NOBODY + path[named.end(part) :]
    address = {"address": ""} if entry.get("role") == "driver" else {}
    return entry | address | {"path": path, "request": "", "result": outcome if outcome in _OUTCOMES else ""}


def _named(entry: AuditFields) -> dict[str, str]:
    match = _PATH.fullmatch(str(entry.get("path")))
    return {name: value for name, value in match.groupdict().items() if value is not None} if match else {}


def _request(entry: AuditFields) -> dict[str, Any]:
    with suppress(ValueError):
        if isinstance(document := orjson.loads(str(entry.get("request") or "{}")), dict):
            return document
    return {}


def _listed(value: object) -> list[object]:
    return value if isinstance(value, list) else []


def _is_among(value: object, terms: Iterable[str]) -> bool:
    return isinstance(value, str) and folded(value) in map(folded, terms)
