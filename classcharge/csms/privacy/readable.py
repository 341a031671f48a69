"""Stored records as an export or an archive shows them."""

import asyncio
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from classcharge.clock import utc_text
from classcharge.csms.contract.session import Session
from classcharge.csms.store import Store
from classcharge.csms.store.keys import SIGNED_LOG
from classcharge.csms.transactions.session_book import CURVES

_INSTANTS = ("at", "since", "until", "drew_until", "still_since", "assumed_start", "reported_start", "reported_stop")
_CURVE = ("power_kw", "energy_kwh", "limit_a", "register_kwh")
_LAST_INSTANT = 32e9


def readable(value: Any, key: str = "") -> Any:
    """With instants in ISO 8601, and only texts as keys."""
    if isinstance(value, dict):
        return {str(name): readable(each, str(name)) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [readable(each) for each in value]
    is_instant = isinstance(value, int | float) and (key in _INSTANTS or key.endswith("_at"))
    return utc_text(value) if is_instant and 0 <= value < _LAST_INSTANT else value


async def session_details(store: Store, sessions: Sequence[Session]) -> list[dict[str, Any]]:
    """Each with its curve, and with its signed readings' texts as they are stored."""
    logs = await asyncio.gather(
        *(store.entries(log, each.id) for each in sessions for log in (CURVES.name, SIGNED_LOG))
    )
    return [
        readable(asdict(session))
        | {"curve": [readable({"at": at}) | dict(zip(_CURVE, point, strict=False)) for at, point in curve]}
        | {"signed_readings": [readable(reading) for _, reading in signed]}
        for session, curve, signed in zip(sessions, logs[::2], logs[1::2], strict=True)
    ]
