"""Stored sessions: pages, curves, totals and exports."""

from collections.abc import AsyncIterator, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Annotated
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Depends, Path, Query
from fastapi.responses import StreamingResponse

from classcharge.csms.contract.session import Session
from classcharge.csms.store import SessionQuery, Store
from classcharge.csms.store.sessions import Total, add_up
from classcharge.csms.transactions.session_book import CURVES
from classcharge.csms.views.cards import CardNumber, card_asked_for
from classcharge.csms.views.sessions import FLAGS, SessionView
from classcharge.csms.views.shapes import Cursor, GivenTime, Instant, Page, PageSize, Shape, instant_of
from classcharge.csms.views.signed_readings import SignedReading, signed_reading_views
from classcharge.csms.web import export
from classcharge.csms.web.context import StoreDep, TokensDep, Zone
from classcharge.errors import NotFoundError
from classcharge.tasks import Pace

router = APIRouter(tags=["sessions"])

_MAX_CURVE_POINTS = 1000
_Month = Annotated[str | None, Query(pattern=r"^(19[7-9]|2[01][0-9])[0-9]-(0[1-9]|1[0-2])$")]


class LabelledSession(SessionView):
    label: str
    """That of its token."""


class CurvePoint(Shape):
    at: Instant
    power_kw: float | None
    energy_kwh: float
    limit_a: float | None


class SessionDetail(LabelledSession):
    curve: list[CurvePoint]
    """A point a minute, or fewer for a long session. Empty once `sample_days` have passed."""
    signed_readings: list[SignedReading]


class MonthTotal(Shape):
    month: str
    """YYYY-MM, in which the sessions started."""
    token: CardNumber | None
    label: str
    sessions: int
    energy_kwh: float
    solar_kwh: float
    cost: float


class Flag(Shape):
    id: str
    text: str


async def _query(
    zone: Zone,
    charger_id: Annotated[str | None, Query(max_length=64)] = None,
    token: Annotated[str | None, Query(max_length=255)] = None,
    since: Annotated[GivenTime | None, Query(description="Started then or later; a date will do.")] = None,
    until: Annotated[GivenTime | None, Query(description="Started before then.")] = None,
    running: bool | None = None,
    flagged: bool | None = None,
) -> SessionQuery:
    span = instant_of(since, zone), instant_of(until, zone)
    return SessionQuery(charger_id, token and card_asked_for(token), *span, running, flagged)


Filters = Annotated[SessionQuery, Depends(_query)]


@router.get("/sessions")
async def list_sessions(
    store: StoreDep, tokens: TokensDep, query: Filters, cursor: Cursor = None, limit: PageSize = 100
) -> Page[LabelledSession]:
    """Newest first."""
    page = await store.sessions(query, cursor=cursor, limit=limit)
    items = [LabelledSession.of(each, label=export.label_of(tokens, each.token)) for each in page.items]
    return Page(items=items, next_cursor=page.next_cursor)


@router.get("/sessions.csv", **export.CSV_ROUTE)
async def export_sessions(
    store: StoreDep, tokens: TokensDep, zone: Zone, query: Filters, separator: export.SeparatorQuery = "comma"
) -> StreamingResponse:
    """All that match, with times on the site's clock."""
    rows = (export.session_row(tokens, zone, session) async for session in _paced(store, query))
    return await export.download(store, "sessions.csv", export.csv_chunks(export.SESSION_COLUMNS, rows, separator))


@router.get("/sessions/{session_id}")
async def get_session(
    session_id: Annotated[int, Path(ge=1, lt=2**63)], store: StoreDep, tokens: TokensDep
) -> SessionDetail:
    """With its power curve."""
    if (session := await store.session(session_id)) is None:
        raise NotFoundError(f"there is no session {session_id}")
    samples = await CURVES.read(store, session_id)
    curve = [
        CurvePoint(at=at, power_kw=point[0], energy_kwh=point[1], limit_a=point[2])
        for at, point in samples[:: 1 + len(samples) // _MAX_CURVE_POINTS]
    ]
    signed = await signed_reading_views(store, session)
    return SessionDetail.of(session, label=export.label_of(tokens, session.token), curve=curve, signed_readings=signed)


@router.get("/totals")
async def list_totals(
    store: StoreDep, tokens: TokensDep, zone: Zone, query: Filters, cursor: _Month = None
) -> Page[MonthTotal]:
    """Per token and month. Each page is one month, newest first; a month as `cursor` begins there."""
    totals, next_cursor = await _month(store, zone, query, cursor)
    items = [MonthTotal.of(total, label=export.label_of(tokens, total.token)) for total in totals]
    return Page(items=items, next_cursor=next_cursor)


@router.get("/totals.csv", **export.CSV_ROUTE)
async def export_totals(
    store: StoreDep, tokens: TokensDep, zone: Zone, query: Filters, separator: export.SeparatorQuery = "comma"
) -> StreamingResponse:
    """Per token and month, for all months that match."""

    async def rows() -> AsyncIterator[Sequence[export.Cell]]:
        cursor, pace = None, Pace()
        while True:
            totals, cursor = await _month(store, zone, query, cursor)
            for total in totals:
                yield export.total_row(tokens, total)
                await pace.rest_if_due()
            if cursor is None:
                return

    return await export.download(store, "totals.csv", export.csv_chunks(export.TOTAL_COLUMNS, rows(), separator))


@router.get("/flags")
async def list_flags() -> Page[Flag]:
    """What each flag on a session means."""
    return Page(items=[Flag(id=name, text=text) for name, text in FLAGS.items()])


async def _paced(store: Store, query: SessionQuery) -> AsyncIterator[Session]:
    pace = Pace()
    async for session in store.all_sessions(query):
        yield session
        await pace.rest_if_due()


async def _month(
    store: Store, zone: ZoneInfo, query: SessionQuery, month: str | None
) -> tuple[list[Total], str | None]:
    """The totals of the newest month that is no later than `month`, and the month with sessions before it."""
    if month is not None:
        year, number = map(int, month.split("-"))
        end = datetime(year + number // 12, number % 12 + 1, 1, tzinfo=zone).timestamp()
        query = replace(query, until=min(end, query.until or end))
    if (newest := await _newest_month(store, zone, query)) is None:
        return [], None
    start = newest.timestamp()
    totals = await add_up(_paced(store, replace(query, since=max(start, query.since or start))), zone.key)
    before = await _newest_month(store, zone, replace(query, until=start)) if start > 0 else None
    return totals, None if before is None else f"{before:%Y-%m}"


async def _newest_month(store: Store, zone: ZoneInfo, query: SessionQuery) -> datetime | None:
    for session in (await store.sessions(query, limit=1)).items:
        started = datetime.fromtimestamp(max(0.0, session.started_at), zone)
        return datetime(started.year, started.month, 1, tzinfo=zone)
    return None
