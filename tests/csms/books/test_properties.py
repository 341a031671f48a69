"""Whatever happens in whatever order, statements add up to sessions, and a closed month stays as it is."""

import asyncio
import copy
import random
from collections import Counter
from decimal import Decimal
from types import SimpleNamespace

import pytest

from classcharge.clock import SimulatedClock
from classcharge.csms.billing.quarters import note_flow
from classcharge.csms.books.corrections import Decision
from classcharge.csms.books.ledger import Ledger
from classcharge.csms.books.line import AMOUNTS
from classcharge.csms.books.prices import Terms
from classcharge.csms.contract.calendar import month_after, month_at
from classcharge.csms.drivers.directory import Drivers
from classcharge.csms.drivers.driver import Driver, Holding, Membership
from classcharge.csms.store import open_store
from classcharge.csms.store.changes import SaveSession
from classcharge.errors import InputError
from tests.support.hub import site
from tests.support.stores import START, a_session

GROUPS = (None, "Sales", "Works")
CARDS = ("C1", "C2", "C3", None)
DAY_S = 86_400
SITE = site(site={"timezone": "Europe/Berlin"})
MONTHS = [month_after(month_at(START, SITE.zone), count) for count in range(-3, 9)]


class Story:
    def __init__(self, seed, store):
        self.chance, self.store, self.now = random.Random(seed), store, START
        self.sessions, self.corrected, self.closed = {}, {}, {}

    async def opened(self):
        drivers = Drivers(self.store)
        clock = SimpleNamespace(now=lambda: self.now)
        ledger = Ledger(SimpleNamespace(site=SITE), drivers, lambda *_: None, self.store, clock)
        await asyncio.gather(drivers.load(), ledger.load())
        return drivers, ledger

    async def restart(self):
        self.drivers, self.ledger = await self.opened()

    async def start(self):
        """As an offline charger reports one: it may be old, and may not have ended."""
        at = self.now - self.chance.choice((0, 0, 1, 40)) * DAY_S * self.chance.random()
        session = a_session(len(self.sessions) + 1, started_at=at, token=self.chance.choice(CARDS), full=True)
        self.sessions[session.id] = session
        await self.meter(session)

    async def meter(self, session=None):
        if session := session or self._any():
            kwh, end = round(self.chance.uniform(0, 30), 3), session.started_at + self.chance.uniform(0, DAY_S)
            session.energy_kwh, session.cost = round(session.energy_kwh + kwh, 3), session.cost + kwh * 0.2137
            note_flow(session, kwh, session.started_at, end)
            session.stopped = self.chance.random() < 0.8
            session.ended_at = end + 7200 if session.stopped else None
            await self._save(session)

    async def late_start(self):
        if (session := self._any()) and session.assumed_start is None:
            session.assumed_start = session.started_at
            session.started_at -= self.chance.uniform(0, 20 * DAY_S)
            await self._save(session)

    async def price(self):
        cents = lambda: Decimal(self.chance.randrange(9999)) / 10_000  # noqa: E731
        terms = Terms(
            price_per_kwh=cents(),
            periods=[{"start": "22:00", "end": "06:15", "price_per_kwh": cents()}] * self.chance.randrange(2),
            plus_site_cost=self.chance.random() < 0.3,
            session_fee=cents(),
            idle_fee_per_hour=cents(),
            tax_percent=self.chance.choice((0, 19, "7.7")),
            tax_included=self.chance.random() < 0.5,
        )
        await self.ledger.add_price(terms, self.chance.choice(GROUPS), self.now - self.chance.uniform(0, 30 * DAY_S))

    async def rewrite_a_driver(self):
        """Name, group and card, with their whole past."""
        card, name = self.chance.choice(CARDS[:3]), f"Driver {self.chance.randrange(99)}"
        groups = (Membership(group=self.chance.choice(GROUPS)),)
        earlier = self.drivers.holding(card, START)
        driver = Driver(id=f"{card}-{self.chance.randrange(2)}", name=name, cards=(Holding(card=card),), groups=groups)
        await self.drivers.change(({earlier.id: None} if earlier else {}) | {driver.id: driver})

    async def correct(self):
        if session := self._any():
            energy_kwh = self.chance.choice((None, Decimal(self.chance.randrange(50_000)) / 1000))
            driver_id = self.chance.choice((None, None, *sorted(self.drivers.all)))
            decision = Decision(reason="x", energy_kwh=energy_kwh, driver_id=driver_id, free=self.chance.random() < 0.2)
            await self.ledger.correct(session.id, decision, "someone")
            self.corrected[session.id] = energy_kwh

    async def wait(self):
        self.now = min(START + 150 * DAY_S, self.now + self.chance.uniform(0, 15 * DAY_S))

    async def close(self, name=None):
        """Messages go on arriving meanwhile."""
        over = [each for each in MONTHS if each < month_at(self.now, SITE.zone) and each not in self.closed]
        if name or over:
            closing = asyncio.create_task(self.ledger.close(name or self.chance.choice(over[-2:]), "someone"))
            for _ in range(0 if name else self.chance.randrange(12)):
                await self.chance.choice((self.meter, self.start, self.late_start))()
            month = await closing
            self.closed[month.name] = copy.deepcopy((month.lines, month.sums(), month.groups()))

    async def look(self):
        """What is cached is what a new process works out."""
        name = self.chance.choice([month_at(self.now, SITE.zone), month_at(self.now - 20 * DAY_S, SITE.zone)])
        assert (await month_of(self.ledger, name)).lines == (await month_of((await self.opened())[1], name)).lines

    async def finish(self):
        for session in self.sessions.values():
            if session.ended_at is None:
                session.ended_at = session.started_at + DAY_S
                await self._save(session)

    def _any(self):
        return self.chance.choice(list(self.sessions.values())) if self.sessions else None

    async def _save(self, session):
        await self.store.commit(SaveSession(session), *self.ledger.on_save(session))


async def month_of(ledger, name):
    return await (await ledger.reader()).month(name)


@pytest.mark.parametrize("seed", range(8))
async def test_statements_add_up_to_sessions_and_closed_months_stand_still(tmp_path, seed):
    async with open_store(SITE, tmp_path, SimulatedClock(START), durable=False) as store:
        story = Story(seed, store)
        await story.restart()
        steps = [story.start, story.meter, story.look] * 3 + [story.wait, story.correct] * 2
        steps += [story.late_start, story.price, story.rewrite_a_driver, story.close, story.restart]
        for _ in range(200):
            try:
                await story.chance.choice(steps)()
            except InputError as error:
                assert "is closed" in str(error) or "still running" in str(error)
        await story.finish()
        months = [await month_of(story.ledger, name) for name in MONTHS]
        reader = await story.ledger.reader()
        standing = {number: await reader.standing(session) for number, session in story.sessions.items()}

    lines = [line for month in months for line in month.lines]
    assert {"session", "late", "reversal", "corrected"} == {line.kind for line in lines}
    for month in months:
        if month.closed:
            assert (month.lines, month.sums(), month.groups()) == story.closed[month.name]
        for name in AMOUNTS:
            whole = sum(getattr(line, name) for line in month.lines)
            assert whole == getattr(month.sums(), name) == sum(getattr(sums, name) for _, sums in month.groups())
    energy_kwh, totals, counts = Counter(), Counter(), Counter()
    for line in lines:
        assert line.net + line.tax == line.total
        assert line.energy_amount + line.session_fee + line.idle_fee in (line.net, line.total)
        assert not line.rates or sum(kwh for _, kwh in line.rates) == line.energy_kwh
        energy_kwh[line.session_id] += line.energy_kwh
        totals[line.session_id] += line.total
        counts[line.session_id] += -1 if line.kind == "reversal" else 1
    for number, session in story.sessions.items():
        wanted_kwh = story.corrected.get(number)
        assert energy_kwh[number] == (Decimal(str(session.energy_kwh)) if wanted_kwh is None else wanted_kwh)
        assert (counts[number], totals[number]) == (1, standing[number].total)
