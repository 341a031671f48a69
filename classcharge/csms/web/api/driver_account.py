"""What a driver sees of the books: their price, and their own past sessions."""

from decimal import Decimal
from typing import Annotated

from fastapi import APIRouter, Query

from classcharge.csms.drivers.sessions import spans_of
from classcharge.csms.store import SessionQuery
from classcharge.csms.store.selection import Selection
from classcharge.csms.views.books import TermsView
from classcharge.csms.views.shapes import Cursor, Instant, Shape
from classcharge.csms.web.api.driver import HeldPasses
from classcharge.csms.web.context import ClockDep, DriversDep, LedgerDep, PassesDep, RegistryDep, StoreDep
from classcharge.errors import NotFoundError

router = APIRouter(prefix="/driver", tags=["driver"])

_PAGE = 20


class BilledSession(Shape):
    session_id: int
    started_at: Instant
    ended_at: Instant
    charger_id: str
    energy_kwh: Decimal
    total: Decimal | None
    """With tax. Null if no price applied, or if it is billed to someone else."""


class DriverAccount(Shape):
    currency: str
    timezone: str
    now: Instant
    price: TermsView | None
    """That of their session on this connector, or else the one that a session would have now."""
    sessions: list[BilledSession]
    """Those that have ended, newest first. A pass for a single session shows none."""
    next_cursor: str | None


@router.get("/account")
async def get_account(
    passes: PassesDep,
    drivers: DriversDep,
    ledger: LedgerDep,
    registry: RegistryDep,
    store: StoreDep,
    clock: ClockDep,
    code: Annotated[str, Query(max_length=100, description="That of the connector, if the driver is at one.")] = "",
    cursor: Cursor = None,
    held: HeldPasses = "",
) -> DriverAccount:
    """Without a pass it has neither price nor sessions."""
    site, now, given = registry.site, clock.now(), held.split(",")
    if not site.http.driver_page:
        raise NotFoundError("the driver's page is switched off")
    price, sessions, next_cursor = None, [], None
    if driver := passes.driver_of(given, now):
        price = ledger.prices.at(driver.group_at(now), now)
        page = await Selection(SessionQuery(open=False), (spans_of(driver),)).page(store, cursor=cursor, limit=_PAGE)
        reader, next_cursor = await ledger.reader(), page.next_cursor
        # A page also has what corrections have billed to them in its stretch of time.
        newest, oldest = (float(each.partition(":")[0]) for each in (cursor or "inf", next_cursor or "-inf"))
        rebilled = await reader.rebilled_to(driver.id)
        others = (each for each in rebilled if drivers.holding(each.token, each.started_at) != driver)
        found = [*page.items, *(each for each in others if each.ended_at and oldest <= each.started_at < newest)]
        for session in sorted(found, key=lambda each: -each.started_at):
            line = await reader.standing(session)
            is_theirs = line.price_id is not None and line.driver_id == driver.id
            sessions.append(BilledSession.of(line, total=line.total if is_theirs else None))
    if code and (running := passes.opened(passes.connector(code), given)):
        price = ledger.prices.of(drivers.holder_of(running), running)
    return DriverAccount(
        currency=site.currency,
        timezone=site.premises.timezone,
        now=now,
        price=None if price is None else TermsView.of(price),
        sessions=sessions,
        next_cursor=next_cursor,
    )
