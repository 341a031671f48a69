"""Session queries, paging and totals."""

import dataclasses
import re
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

from classcharge.csms.contract.session import Session
from classcharge.csms.store.client import Client, LuaScript
from classcharge.csms.store.keys import Keys
from classcharge.csms.store.losses import Losses
from classcharge.csms.store.values import read_session, text_of
from classcharge.errors import InputError

_PAGE = LuaScript("page")
_FIELDS = frozenset(field.name for field in dataclasses.fields(Session))
CURSOR = re.compile(r"[0-9]{10}\.[0-9]{6}:[0-9]{10,20}")
_STRIDE = 200
"""Sessions decoded between two turns of the event loop."""


@dataclass(frozen=True, slots=True)
class SessionQuery:
    """None leaves a condition out."""

    charger_id: str | None = None
    token: str | None = None
    since: float | None = None
    """Started at this instant or later."""
    until: float | None = None
    """Started before this instant."""
    open: bool | None = None
    flagged: bool | None = None


@dataclass(frozen=True, slots=True)
class SessionPage:
    items: list[Session]
    next_cursor: str | None


@dataclass(slots=True)
class Total:
    month: str
    """YYYY-MM, in which the sessions started."""
    token: str | None
    sessions: int = 0
    energy_kwh: float = 0.0
    cost: float = 0.0
    solar_kwh: float = 0.0
    holder: Any = None


def session_from(fields: dict[str, Any]) -> Session:
    """Fields that a later release of the same format has added are left out."""
    if not fields.keys() <= _FIELDS:
        fields = {name: value for name, value in fields.items() if name in _FIELDS}
    return Session(**fields)


async def walk(
    client: Client, keys: Keys, losses: Losses, query: SessionQuery, cursor: str | None = None, stride: int = _STRIDE
) -> AsyncIterator[tuple[str, Session]]:
    """The matches after `cursor`, newest first, each with its own cursor."""
    if cursor is not None and not CURSOR.fullmatch(cursor):
        raise InputError(f"{cursor[:60]!r} is not a cursor")
    oldest = "-" if query.since is None else f"[{position_of(query.since)}"
    newest = min(cursor or "~", "~" if query.until is None else position_of(query.until)).encode()
    excluded = "open" if query.open is False else ""
    while newest:
        resume, *found = await client.run(_PAGE, keys.data, b"(" + newest, oldest, stride, excluded, *indexes_of(query))
        for position, record in zip(found[::2], found[1::2], strict=True):
            if not CURSOR.fullmatch(place := text_of(position)):
                losses.damaged(f"the place {place[:40]!r} in the list of sessions")
            elif session := read_session(b"%d" % int(place.partition(":")[2]), record, losses):
                yield place, session
        newest = resume


async def read_page(
    client: Client, keys: Keys, losses: Losses, query: SessionQuery, cursor: str | None, limit: int
) -> SessionPage:
    items: list[Session] = []
    async for position, session in walk(client, keys, losses, query, cursor, min(limit + 1, _STRIDE)):
        if len(items) == limit:
            return SessionPage(items, cursor)
        items.append(session)
        cursor = position
    return SessionPage(items, None)


async def add_up(
    sessions: AsyncIterator[Session], timezone: str, holder_of: Callable[[Session], object] = lambda session: None
) -> list[Total]:
    """The newest month first, and by token within it. A token has a total for each of its holders."""
    zone = ZoneInfo(timezone)
    totals: dict[tuple[int, int, str | None, object], Total] = {}
    async for session in sessions:
        start = datetime.fromtimestamp(_clamped(session.started_at), zone)
        key = start.year, start.month, session.token, holder_of(session)
        total = totals.get(key) or totals.setdefault(key, Total(f"{start:%Y-%m}", session.token, holder=key[3]))
        total.sessions += 1
        total.energy_kwh += session.energy_kwh
        total.cost += session.cost
        total.solar_kwh += session.solar_kwh
    return [totals[key] for key in sorted(totals, key=lambda key: (-key[0], -key[1], key[2] or ""))]


def indexes_of(query: SessionQuery) -> list[str]:
    wanted = {
        f"charger:{query.charger_id}": query.charger_id is not None,
        f"token:{query.token}": query.token is not None,
        "open": query.open is True,
        "flagged": query.flagged is True,
        "clean": query.flagged is False,
    }
    return [index for index, needed in wanted.items() if needed] or ["all"]


def _clamped(instant: float) -> float:
    return min(max(0.0, instant), 9_999_999_999)


def position_of(instant: float) -> str:
    """As lua/apply.lua writes it."""
    return f"{_clamped(instant):017.6f}"
