"""Stored records as an export or an archive shows them."""

import asyncio
from collections.abc import Sequence
from typing import Any

import orjson

from classcharge.clock import utc_text
from classcharge.csms.contract.session import Session
from classcharge.csms.store import Store
from classcharge.csms.store.keys import SIGNED_LOG
from classcharge.csms.transactions.session_book import CURVES

_INSTANTS = ("at", "since", "until", "drew_until", "still_since", "assumed_start", "reported_start", "reported_stop")
_CURVE = ("power_kw", "energy_kwh", "limit_a", "register_kwh")
_LAST_INSTANT = 32e9


def readable(value: Any, key: str = "") -> Any:
    """A JSON value, with its instants in ISO 8601."""
    if value is None or isinstance(value, str):
        return value
    if isinstance(value, dict):
        return {name: readable(each, name) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [readable(each) for each in value]
    is_instant = isinstance(value, int | float) and (key in _INSTANTS or key.endswith("_at"))
    return utc_text(value) if is_instant and 0 <= value < _LAST_INSTANT else value


def session_fields(session: Session) -> dict[str, Any]:
    fields = orjson.loads(orjson.dumps(session, option=orjson.OPT_NON_STR_KEYS | orjson.OPT_SERIALIZE_NUMPY))
    return {name: readable(value, name) for name, value in fields.items()}


async def session_details(store: Store, sessions: Sequence[Session]) -> list[dict[str, Any]]:
    """Each with its curve, and with its signed readings' texts as they are stored."""
    logs = await asyncio.gather(
        *(store.entries(log, each.id) for each in sessions for log in (CURVES.name, SIGNED_LOG))
    )
    return [
        session_fields(session)
        | {"curve": [readable({"at": at}) | dict(zip(_CURVE, point, strict=False)) for at, point in curve]}
        | {"signed_readings": [readable(reading) for _, reading in signed]}
        for session, curve, signed in zip(sessions, logs[::2], logs[1::2], strict=True)
    ]
