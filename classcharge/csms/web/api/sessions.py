"""Stored sessions: pages, curves, totals and exports."""

from collections.abc import AsyncIterator, Sequence
from typing import Annotated

from fastapi import APIRouter, Depends, Path, Query
from fastapi.responses import StreamingResponse

from classcharge.csms.contract.calendar import MONTH_PATTERN
from classcharge.csms.contract.session import Session
from classcharge.csms.drivers.sessions import spans_found, spans_of
from classcharge.csms.drivers.totals import month_totals
from classcharge.csms.store import SessionQuery, Store
from classcharge.csms.store.selection import Selection
from classcharge.csms.views.cards import (
    CardNumber,
    card_asked_for,
    search_for,
)
from classcharge.csms.views.curve import CurvePoint, curve_of
from classcharge.csms.views.sessions import FLAGS, HeldBy, SessionView, held_by
from classcharge.csms.views.shapes import Cursor, GivenTime, Page, PageSize, Shape, instant_of
from classcharge.csms.views.signed_readings import SignedReading, signed_reading_views
from classcharge.csms.web import export
from classcharge.csms.web.context import DriversDep, StoreDep, Zone
from classcharge.errors import NotFoundError
from classcharge.tasks import Pace

router = APIRouter(tags=["sessions"])

_Month = Annotated[str | None, Query(pattern=MONTH_PATTERN)]


class LabelledSession(HeldBy, SessionView):
    pass


class SessionDetail(LabelledSession):
    curve: list[CurvePoint]
    """A point a minute, or fewer for a long session. Empty once `sample_days` have passed."""
    signed_readings: list[SignedReading]


class MonthTotal(HeldBy):
    month: str
    """YYYY-MM, in which the sessions started."""
    token: CardNumber | None
    sessions: int
    energy_kwh: float
    solar_kwh: float
    cost: float


class Flag(Shape):
    id: str
    text: str


async def _selection(
    store: StoreDep,
    drivers: DriversDep,
    zone: Zone,
    charger_id: Annotated[str | None, Query(max_length=64)] = None,
    token: Annotated[str | None, Query(max_length=255)] = None,
    since: Annotated[GivenTime | None, Query(description="Started then or later; a date will do.")] = None,
    until: Annotated[GivenTime | None, Query(description="Started before then.")] = None,
    running: bool | None = None,
    flagged: bool | None = None,
    search: Annotated[
        str, Query(max_length=200, description="A part of the driver's name or reference, the token or the charger id.")
    ] = "",
    driver_id: Annotated[str | None, Query(max_length=64)] = None,
) -> Selection:
    span = instant_of(since, zone), instant_of(until, zone)
    unions = [] if driver_id is None else [spans_of(drivers.get(driver_id))]
    if (text := search_for(search)).words:
        unions.append(await spans_found(store, drivers, text))
    return Selection(SessionQuery(charger_id, token and card_asked_for(token), *span, running, flagged), tuple(unions))


Filters = Annotated[Selection, Depends(_selection)]


@router.get("/sessions")
async def list_sessions(
    store: StoreDep, drivers: DriversDep, wanted: Filters, cursor: Cursor = None, limit: PageSize = 100
) -> Page[LabelledSession]:
    """Newest first."""
    page = await wanted.page(store, cursor=cursor, limit=limit)
    items = [LabelledSession.of(each, **held_by(drivers.holder_of(each))) for each in page.items]
    return Page(items=items, next_cursor=page.next_cursor)


@router.get("/sessions.csv", **export.CSV_ROUTE)
async def export_sessions(
    store: StoreDep, drivers: DriversDep, zone: Zone, wanted: Filters, separator: export.SeparatorQuery = "comma"
) -> StreamingResponse:
    """All that match, with times on the site's clock."""
    rows = (export.session_row(drivers.holder_of(it), zone, it) async for it in _paced(store, wanted))
    return await export.download(store, "sessions.csv", export.csv_chunks(export.SESSION_COLUMNS, rows, separator))


@router.get("/sessions/{session_id}")
async def get_session(
    session_id: Annotated[int, Path(ge=1, lt=2**63)], store: StoreDep, drivers: DriversDep
) -> SessionDetail:
    """With its power curve."""
    if (session := await store.session(session_id)) is None:
        raise NotFoundError(f"there is no session {session_id}")
    curve = await curve_of(store, session)
    held, signed = held_by(drivers.holder_of(session)), await signed_reading_views(store, session)
    return SessionDetail.of(session, **held, curve=curve, signed_readings=signed)


@router.get("/totals")
async def list_totals(
    store: StoreDep, drivers: DriversDep, zone: Zone, wanted: Filters, cursor: _Month = None
) -> Page[MonthTotal]:
    """Per token, driver and month. Each page is one month, newest first; a month as `cursor` begins there."""
    totals, next_cursor = await month_totals(store, drivers, zone, wanted, cursor)
    items = [MonthTotal.of(total, **held_by(total.holder)) for total in totals]
    return Page(items=items, next_cursor=next_cursor)


@router.get("/totals.csv", **export.CSV_ROUTE)
async def export_totals(
    store: StoreDep, drivers: DriversDep, zone: Zone, wanted: Filters, separator: export.SeparatorQuery = "comma"
) -> StreamingResponse:
    """Per token, driver and month, for all months that match."""

    async def rows() -> AsyncIterator[Sequence[export.Cell]]:
        cursor, pace = None, Pace()
        while True:
            totals, cursor = await month_totals(store, drivers, zone, wanted, cursor)
            for total in totals:
                yield export.total_row(total)
                await pace.rest_if_due()
            if cursor is None:
                return

    return await export.download(store, "totals.csv", export.csv_chunks(export.TOTAL_COLUMNS, rows(), separator))


@router.get("/flags")
async def list_flags() -> Page[Flag]:
    """What each flag on a session means."""
    return Page(items=[Flag(id=name, text=text) for name, text in FLAGS.items()])


async def _paced(store: Store, wanted: Selection) -> AsyncIterator[Session]:
    pace = Pace()
    async for session in wanted.sessions(store):
        yield session
        await pace.rest_if_due()
