"""Every change to the books: prices, corrections, and the closing of a month."""

import asyncio
import math
from dataclasses import replace
from decimal import Decimal

from classcharge.clock import Clock
from classcharge.csms.billing.accounts import Charge
from classcharge.csms.books.corrections import CORRECTIONS, Correction, Decision
from classcharge.csms.books.line_cache import LineCache
from classcharge.csms.books.months import CLOSED, LATE, LINES, ClosedMonth, span_of
from classcharge.csms.books.prices import DriverPrices, Price, Terms
from classcharge.csms.books.rating import Rater
from classcharge.csms.books.reading import BookReader, Month
from classcharge.csms.chargers.registry import ChargerRegistry
from classcharge.csms.contract.session import Session
from classcharge.csms.drivers.directory import Drivers
from classcharge.csms.store import Store
from classcharge.csms.store.changes import Change
from classcharge.errors import InputError, NotFoundError, OutdatedError, UnavailableError

_LINES_PER_COMMIT = 200
_MAX_CORRECTIONS = 50
"""Of one session."""


class Ledger:
    """A closed month is stored line by line and never worked out again. What changes later goes into the next one.

    Call `load` first, and commit what `on_save` returns with every write of a session.
    """

    def __init__(self, registry: ChargerRegistry, drivers: Drivers, charge: Charge, store: Store, clock: Clock) -> None:
        self.prices = DriverPrices(store)
        self.lock = asyncio.Lock()
        """Held by whatever changes the books."""
        self._registry, self._drivers, self._store, self._clock = registry, drivers, store, clock
        self._charge = charge
        self._cache = LineCache()
        self._closed_until = -math.inf
        """No month that is closed, or may be, ends later. A session that is marked late without need does no harm."""
        self._saved_meanwhile: set[int] = set()
        """The sessions that were marked late since a closing began."""

    async def load(self) -> None:
        await self.prices.load()
        try:
            closed = await CLOSED.read(self._store)
        except UnavailableError:  # Cars must charge even if the books are damaged.
            self._closed_until = self._clock.now()
        else:
            self._closed_until = max((each.until for each in closed.values()), default=-math.inf)

    async def reader(self) -> BookReader:
        closed, corrections = await asyncio.gather(CLOSED.read(self._store), CORRECTIONS.read(self._store))
        return BookReader(
            closed, corrections, self._registry.site, self._drivers, self.prices, self._store, self._cache
        )

    def quote(self, session: Session) -> Decimal | None:
        """What a session costs its driver so far, without corrections. None if no price applies."""
        site, holder = self._registry.site, self._drivers.holder_of(session)
        price = self.prices.of(holder, session)
        return None if price is None else Rater(site.zone, site.currency).line(session, holder, price, None).total

    def forget_lines(self) -> None:
        """After sessions or lines have been rewritten or removed."""
        self._cache.clear()

    def on_save(self, session: Session) -> list[Change]:
        self._cache.changed(session)
        if min(session.started_at, session.assumed_start or math.inf) >= self._closed_until:
            return []
        self._saved_meanwhile.add(session.id)
        return [LATE.put(str(session.id), True)]

    async def add_price(self, terms: Terms, group: str | None, valid_from: float) -> Price:
        async with self.lock:
            reader = await self.reader()
            if name := reader.closed_at(valid_from):
                raise InputError(f"valid_from lies in {name}, which is closed")
            _expect_unused(self.prices.starting(group, valid_from), reader)
            return await self.prices.add(terms, group, valid_from)

    async def remove_price(self, price_id: str) -> None:
        async with self.lock:
            price = self.prices.get(price_id)
            _expect_unused(price, await self.reader())
            await self.prices.remove(price)

    async def correct(self, session_id: int, decision: Decision, by: str) -> Session:
        """It replaces the session's earlier corrections. For a closed month it takes effect in the next."""
        async with self.lock:
            if (session := await self._store.session(session_id)) is None:
                raise NotFoundError(f"there is no session {session_id}")
            if session.ended_at is None:
                raise InputError(f"session {session_id} is still running")
            reader = await self.reader()
            if (name := reader.closed_at(session.started_at)) and reader.closed[name].archived:
                raise InputError(f"{name} has been archived")
            if name and (currency := reader.closed[name].currency) != self._registry.site.currency:
                raise InputError(f"{name} was closed in {currency}, so a later month cannot correct it")
            earlier = reader.corrections.get(str(session_id), [])
            if len(earlier) >= _MAX_CORRECTIONS:
                raise InputError(f"a session can be corrected {_MAX_CORRECTIONS} times")
            if earlier and decision.driver_id == earlier[-1].driver_id and decision.driver_id not in self._drivers.all:
                group = earlier[-1].group  # That driver has been erased.
            else:
                group = decision.driver_id and self._drivers.get(decision.driver_id).group_at(session.started_at)
            correction = Correction(
                **dict(decision),
                group=group,
                flags=tuple(session.flags),
                cost_per_kwh=self._cost_per_kwh(session) if decision.energy_kwh else 0.0,
                by=by,
                at=self._clock.now(),
            )
            await self._store.commit(CORRECTIONS.put(str(session_id), [*earlier, correction]), *self.on_save(session))
            return session

    async def close(self, name: str, by: str, reviewed_total: Decimal | None = None) -> Month:
        """Sessions that still run are billed in a later month."""
        async with self.lock:
            reader = await self.reader()
            if name in reader.closed:
                raise OutdatedError(f"{name} is closed already")
            _, until = span_of(name, self._registry.site.zone, reader.closed)
            if self._clock.now() < until:
                raise InputError(f"{name} is not over yet")
            self._closed_until = max(self._closed_until, until)
            self._saved_meanwhile.clear()
            self._cache.clear()
            month = await reader.month(name)
            if reviewed_total not in (None, total := month.sums().total):
                raise OutdatedError(f"the total of {name} is now {total}, not {reviewed_total}; review it again")
            await self._store_closed(month, by)
            return month

    async def _store_closed(self, month: Month, by: str) -> None:
        await self._store.commit(LINES.remove(month.name))  # A closing that failed may have left some.
        for first in range(0, len(month.lines), _LINES_PER_COMMIT):
            lines = month.lines[first : first + _LINES_PER_COMMIT]
            await self._store.commit(*(LINES.append(month.name, line.session_id, line) for line in lines))
        closed = ClosedMonth(
            since=month.since,
            until=month.until,
            currency=month.currency,
            timezone=self._registry.site.zone.key,
            closed_at=self._clock.now(),
            closed_by=by,
            lines=len(month.lines),
            groups=month.groups(),
            sums=month.sums(),
            price_ids=tuple(sorted({line.price_id for line in month.lines if line.price_id})),
        )
        settled = (LATE.delete(str(each)) for each in month.late if each not in self._saved_meanwhile)
        unended = (LATE.put(str(each), True) for each in month.running)
        await self._store.commit(CLOSED.put(month.name, closed), *settled, *unended)
        month.closed = closed

    def _cost_per_kwh(self, session: Session) -> float:
        trial = replace(session, energy_kwh=0.0, cost=0.0, flags=[], quarters_kwh={})
        self._charge(trial, 1.0, session.started_at, session.ended_at or session.started_at)
        return trial.cost


def _expect_unused(price: Price | None, reader: BookReader) -> None:
    if used := [name for name, month in reader.closed.items() if price and price.id in month.price_ids]:
        raise InputError(f"that price was used in {max(used)}, which is closed; add one that begins later")
