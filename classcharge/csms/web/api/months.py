"""A month is reviewed, corrected and closed."""

import asyncio
from collections.abc import Callable
from decimal import Decimal
from typing import Annotated

from fastapi import APIRouter, Depends, Path, Query
from pydantic import Field

from classcharge.csms.books.corrections import Decision
from classcharge.csms.books.line import Line, add_up, split
from classcharge.csms.books.months import ClosedMonth
from classcharge.csms.books.reading import Month
from classcharge.csms.contract.calendar import MONTH_PATTERN, month_after, month_at, start_of
from classcharge.csms.contract.session import Session
from classcharge.csms.drivers.totals import newest_month
from classcharge.csms.store import SessionQuery
from classcharge.csms.store.selection import Selection
from classcharge.csms.views.books import (
    CorrectionView,
    DriverSums,
    GroupSums,
    LineView,
    MonthState,
    MonthView,
    SessionBill,
    SumsView,
)
from classcharge.csms.views.shapes import Body, Cursor, Page, PageSize, page_of
from classcharge.csms.web.context import ClockDep, Current, LedgerDep, RegistryDep, StoreDep, Zone
from classcharge.errors import NotFoundError

router = APIRouter(tags=["books"])

MonthName = Annotated[str, Path(pattern=MONTH_PATTERN, description="YYYY-MM", examples=["2030-03"])]
_SessionId = Annotated[int, Path(ge=1, lt=2**63)]
_NONE = "An empty one stands for none."


class Closing(Body):
    total: Annotated[Decimal, Field(max_digits=24)] | None = None
    """The total that was reviewed. The month is closed only if it still has that."""


async def _wanted(
    driver_id: Annotated[str | None, Query(max_length=40, description=_NONE)] = None,
    group: Annotated[str | None, Query(max_length=100, description=_NONE)] = None,
) -> Callable[[Line], bool]:
    return lambda line: driver_id in (None, line.driver_id or "") and group in (None, line.group or "")


LineFilter = Annotated[Callable[[Line], bool], Depends(_wanted)]


@router.get("/months")
async def list_months(ledger: LedgerDep, store: StoreDep, zone: Zone, clock: ClockDep) -> Page[MonthState]:
    """The present one, those that have sessions or are closed, and the one after the last closed. Newest first."""
    closed, present = (await ledger.reader()).closed, month_at(clock.now(), zone)
    names = {present, *closed, *(month_after(name) for name in sorted(closed)[-1:])}
    earlier = Selection(SessionQuery())
    while name := await newest_month(store, zone, earlier):
        names.add(name)
        earlier = earlier.between(until=start_of(name, zone))
    return Page(items=[_state(name, closed.get(name), present) for name in sorted(names, reverse=True)])


@router.get("/months/{month}")
async def get_month(month: MonthName, ledger: LedgerDep, zone: Zone, clock: ClockDep) -> MonthView:
    """Its totals, by group and by driver."""
    return await asyncio.to_thread(_view, await (await ledger.reader()).month(month), month_at(clock.now(), zone))


@router.get("/months/{month}/lines")
async def list_month_lines(
    month: MonthName, ledger: LedgerDep, wanted: LineFilter, cursor: Cursor = None, limit: PageSize = 100
) -> Page[LineView]:
    """In the order for a review: those `to_review`, changes to closed months, and then the rest."""
    lines = filter(wanted, (await (await ledger.reader()).month(month)).lines)
    found, next_cursor = await asyncio.to_thread(page_of, lines, _place_in_review, cursor, limit)
    return Page(items=[LineView.of(line) for line in found], next_cursor=next_cursor)


@router.post("/months/{month}/close")
async def close_month(
    month: MonthName, ledger: LedgerDep, zone: Zone, clock: ClockDep, exchange: Current, body: Closing | None = None
) -> MonthView:
    """It cannot be undone. What changes afterwards is a correction in the month after the last closed one."""
    assert exchange.caller is not None
    closed = await ledger.close(month, exchange.caller.name, body.total if body else None)
    return await asyncio.to_thread(_view, closed, month_at(clock.now(), zone))


@router.get("/sessions/{session_id}/bill")
async def get_session_bill(
    session_id: _SessionId, ledger: LedgerDep, registry: RegistryDep, store: StoreDep
) -> SessionBill:
    """What the session costs its driver, and how it has been corrected."""
    if (session := await store.session(session_id)) is None:
        raise NotFoundError(f"there is no session {session_id}")
    return await _bill(session, ledger, registry)


@router.post("/sessions/{session_id}/corrections")
async def correct_session(
    session_id: _SessionId, body: Decision, ledger: LedgerDep, registry: RegistryDep, exchange: Current
) -> SessionBill:
    """It replaces earlier corrections. If the session's month is closed, it takes effect in the next."""
    assert exchange.caller is not None
    return await _bill(await ledger.correct(session_id, body, exchange.caller.name), ledger, registry)


async def _bill(session: Session, ledger: LedgerDep, registry: RegistryDep) -> SessionBill:
    reader = await ledger.reader()
    month, _ = await reader.billed(session) or (None, None)
    return SessionBill(
        currency=registry.site.currency,
        line=LineView.of(await reader.standing(session)),
        billed_in=month,
        corrections=[CorrectionView.of(each) for each in reader.corrections.get(str(session.id), ())],
    )


def _place_in_review(line: Line) -> str:
    rank = 0 if line.to_review else 1 if line.kind != "session" else 2 if line.flags else 3
    return f"{rank}:{max(line.started_at, 0):011.0f}:{line.session_id:010}:{line.kind != 'reversal':d}"


def _state(name: str, closed: ClosedMonth | None, present: str) -> MonthState:
    if closed is None:
        return MonthState(month=name, state="open" if name < present else "running", closed_at=None, closed_by=None)
    return MonthState.of(closed, month=name, state="archived" if closed.archived else "closed")


def _view(month: Month, present: str) -> MonthView:
    parts = split(month.lines, lambda line: (line.driver_id, line.group)).values()
    drivers = [
        DriverSums.of(
            add_up(lines), **{key: getattr(lines[-1], key) for key in ("driver_id", "driver", "reference", "group")}
        )
        for lines in parts
    ]
    return MonthView.of(
        _state(month.name, month.closed, present),
        currency=month.currency,
        sums=SumsView.of(month.sums()),
        groups=[GroupSums.of(sums, group=name) for name, sums in month.groups()],
        drivers=sorted(
            drivers, key=lambda each: (each.driver_id is None, each.driver.casefold(), each.driver_id or "")
        ),
        to_review=0 if month.closed else sum(line.to_review for line in month.lines),
        unpriced=sum(line.price_id is None for line in month.lines),
        running=len(month.running),
    )
