"""Works out a month's lines from the store."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from classcharge.config import Site
from classcharge.csms.books.corrections import CORRECTIONS, Correction
from classcharge.csms.books.line import Line, Sums, add_up, amounts_of, split
from classcharge.csms.books.line_cache import CachedMonth, LineCache
from classcharge.csms.books.months import LATE, LINES, ClosedMonth, span_of
from classcharge.csms.books.prices import DriverPrices
from classcharge.csms.books.rating import Rater
from classcharge.csms.contract.calendar import month_after
from classcharge.csms.contract.session import Session
from classcharge.csms.drivers.directory import Drivers
from classcharge.csms.drivers.driver import ERASED, Holder
from classcharge.csms.store import SessionQuery, Store
from classcharge.csms.store.scanning import all_entries
from classcharge.errors import UnavailableError

_PAGE = 200
"""Lines that are decoded between two turns of the event loop."""


@dataclass(slots=True)
class Month:
    name: str
    since: float
    until: float
    currency: str
    closed: ClosedMonth | None = None
    lines: list[Line] = field(default_factory=list)
    """Oldest first. A reversal comes just before the line that replaces it."""
    running: list[int] = field(default_factory=list)
    """The sessions that have no line because they have not ended."""
    late: list[int] = field(default_factory=list)
    """The sessions of closed months that it settles."""

    def sums(self) -> Sums:
        return self.closed.sums if self.closed else add_up(self.lines)

    def groups(self) -> list[tuple[str | None, Sums]]:
        if self.closed:
            return self.closed.groups
        parts = split(self.lines, lambda line: line.group)
        return [(name, add_up(parts[name])) for name in sorted(parts, key=lambda name: (name is None, name or ""))]


@dataclass(eq=False)
class BookReader:
    """For one request: it holds the closed months as they were when it was made."""

    closed: Mapping[str, ClosedMonth]
    corrections: Mapping[str, list[Correction]]
    _site: Site
    _drivers: Drivers
    _prices: DriverPrices
    _store: Store
    _cache: LineCache
    _rater: Rater = field(init=False)

    def __post_init__(self) -> None:
        self._rater = Rater(self._site.zone, self._site.currency)

    async def month(self, name: str) -> Month:
        closed, (since, until) = self.closed.get(name), span_of(name, self._site.zone, self.closed)
        month = Month(name, since, until, closed.currency if closed else self._site.currency, closed)
        basis = closed or (since, until, self._site.zone, month.currency, self._drivers.all, self._prices.all)
        async with self._cache.month(name, (basis, len(self.closed))) as cached:
            if closed is None:
                await self._work_out(month, cached)
            elif not (closed.archived or cached.complete):
                cached.lines = split(await stored_lines(self._store, name), lambda line: line.session_id)
            month.lines = [line for lines in cached.lines.values() for line in lines]
            month.running = [session_id for session_id, lines in cached.lines.items() if not lines]
        if closed and not closed.archived and len(month.lines) != closed.lines:
            raise UnavailableError(f"the store has lost lines of {name}; restore a backup that holds them")
        if self.closed and name == month_after(max(self.closed)):
            await self._add_late(month)
        month.lines.sort(key=lambda line: (line.started_at, line.session_id, line.kind != "reversal"))
        return month

    def closed_at(self, instant: float) -> str | None:
        """The closed month that the instant lies in."""
        return next((name for name, month in self.closed.items() if month.since <= instant < month.until), None)

    def line(self, session: Session, billed: Line | None = None) -> Line:
        """As things stand. A session that has been `billed` keeps that driver and price, unless it is corrected."""
        corrections = self._corrections_of(session)
        correction = corrections[-1] if corrections else None
        holder = self._holder(session, correction)
        if billed is not None:
            # A line without a driver may have lacked its token, and a correction that named one may be withdrawn.
            is_open = billed.driver_id in {None, *(each.driver_id for each in corrections)}
            is_open |= correction is not None and correction.driver_id is not None
            if not is_open or billed.driver_id == (holder.id if holder else None):
                return self._as_billed(session, billed)
        return self._rater.line(session, holder, self._prices.of(holder, session), correction)

    async def has_billed(self, driver_id: str) -> bool:
        """Whether a correction or a line of a closed month names them."""
        if any(each.driver_id == driver_id for corrections in self.corrections.values() for each in corrections):
            return True
        async for line in all_entries(self._store, LINES.name):
            if line.fields.get("driver_id") == driver_id:
                return True
        return False

    async def rebilled_to(self, driver_id: str) -> list[Session]:
        """The sessions whose latest correction names them."""
        ids = [int(key) for key, corrections in self.corrections.items() if corrections[-1].driver_id == driver_id]
        return await self._store.sessions_by_id(ids) if ids else []

    async def standing(self, session: Session) -> Line:
        """What the statements charge for the session. Only a message or a correction changes a closed month's line."""
        _, billed = await self.billed(session) or (None, None)
        line = self.line(session, billed)
        if billed and line.driver_id != billed.driver_id and str(session.id) not in await LATE.read(self._store):
            return self._as_billed(session, billed)
        return line

    async def billed(self, session: Session) -> tuple[str, Line] | None:
        """Its latest line in a closed month, and that month."""
        earliest = min(session.started_at, session.assumed_start or session.started_at)
        for name in sorted((name for name, month in self.closed.items() if month.until > earliest), reverse=True):
            for _, line in await LINES.read(self._store, name, since=session.id, until=session.id + 1):
                if line.kind != "reversal":
                    return name, line
        return None

    def _as_billed(self, session: Session, billed: Line) -> Line:
        correction = next(reversed(self._corrections_of(session)), None)
        return self._rater.line(session, billed.holder, self._prices.all.get(billed.price_id or ""), correction)

    def _corrections_of(self, session: Session) -> list[Correction]:
        return self.corrections.get(str(session.id), [])

    def _holder(self, session: Session, correction: Correction | None) -> Holder | None:
        if correction is None or correction.driver_id is None:
            return self._drivers.holder_of(session)
        driver = self._drivers.all.get(correction.driver_id)
        name, reference = (driver.name, driver.reference) if driver else (ERASED, "")
        return Holder(correction.driver_id, name, reference, correction.group)

    async def _work_out(self, month: Month, cached: CachedMonth) -> None:
        outdated, cached.outdated = cached.outdated, set()
        self.corrections = await CORRECTIONS.read(self._store)  # One may have come since this reader was made.
        if not cached.complete:
            async for session in self._store.all_sessions(SessionQuery(since=month.since, until=month.until)):
                await self._take(session, cached)
        for session_id in outdated:
            cached.lines.pop(session_id, None)
            if (found := await self._store.session(session_id)) and month.since <= found.started_at < month.until:
                await self._take(found, cached)

    async def _take(self, session: Session, cached: CachedMonth) -> None:
        if session.assumed_start is None or not await self.billed(session):
            cached.lines[session.id] = [] if session.ended_at is None else [self.line(session)]

    async def _add_late(self, month: Month) -> None:
        own = {line.session_id for line in month.lines}  # A late start may have moved one since it was read.
        for session_id in set(map(int, await LATE.read(self._store))) - own:
            session = await self._store.session(session_id)
            if session is not None and session.ended_at is None:
                continue
            month.late.append(session_id)
            if session is None:
                continue
            if found := await self.billed(session):
                name, billed = found
                line = self.line(session, billed)
                differs = (amounts_of(line), line.driver_id) != (amounts_of(billed), billed.driver_id)
                if differs and self.closed[name].currency == month.currency:
                    is_decided = any(it.at >= self.closed[name].closed_at for it in self._corrections_of(session))
                    reason = line.reason if is_decided else ""
                    month.lines += (
                        replace(billed.negated(), kind="reversal", corrects=name, reason=reason, to_review=False),
                        replace(line, kind="corrected", corrects=name, reason=reason),
                    )
            elif (own_month := self.closed_at(session.started_at)) and not self.closed[own_month].archived:
                month.lines.append(replace(self.line(session), kind="late"))


async def stored_lines(store: Store, month: str) -> list[Line]:
    """In the order of their sessions' ids."""
    lines: list[Line] = []
    since = 0
    while len(page := await LINES.read(store, month, since=since, limit=_PAGE)) == _PAGE:
        since = page[-1][1].session_id  # The next page repeats this session, which may have a second line.
        lines += (line for _, line in page if line.session_id < since)
    return lines + [line for _, line in page]
