"""Session queries and paging."""

import dataclasses
import re
from collections.abc import AsyncIterator, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from pydantic import TypeAdapter

from classcharge.csms.contract.session import Session, SessionSummary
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
_SUMMARY_STRIDE = 500
_SUMMARIES = TypeAdapter(list[SessionSummary])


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
    newest = _newest(query, cursor)
    while newest:
        newest, positions, records = await _page(client, keys, query, newest, stride)
        for found in _read(positions, records, losses):
            yield found


async def summaries(
    client: Client, keys: Keys, losses: Losses, query: SessionQuery
) -> AsyncIterator[Sequence[SessionSummary | Session]]:
    """The matches in batches, newest first. It is several times as fast as `walk`."""
    newest = _newest(query, None)
    while newest:
        resume, _, (text,) = await _page(client, keys, query, newest, _SUMMARY_STRIDE, only_summaries=True)
        try:
            batch: Sequence[SessionSummary | Session] = _SUMMARIES.validate_json(text)
        except ValueError:
            resume, positions, records = await _page(client, keys, query, newest, _SUMMARY_STRIDE)
            batch = [session for _, session in _read(positions, records, losses)]
        yield batch
        newest = resume


def _newest(query: SessionQuery, cursor: str | None) -> bytes:
    return min(cursor or "~", "~" if query.until is None else position_of(query.until)).encode()


async def _page(
    client: Client, keys: Keys, query: SessionQuery, newest: bytes, stride: int, *, only_summaries: bool = False
) -> Any:
    oldest = "-" if query.since is None else f"[{position_of(query.since)}"
    choices = "open" if query.open is False else "", "yes" if only_summaries else ""
    return await client.run(_PAGE, keys.data, b"(" + newest, oldest, stride, *choices, *indexes_of(query))


def _read(positions: list[bytes], records: list[bytes], losses: Losses) -> Iterator[tuple[str, Session]]:
    for position, record in zip(positions, records, strict=True):
        if not CURSOR.fullmatch(place := text_of(position)):
            losses.damaged(f"the place {place[:40]!r} in the list of sessions")
        elif session := read_session(b"%d" % int(place.partition(":")[2]), record, losses):
            yield place, session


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
