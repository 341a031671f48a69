"""A simulated hub whose cars want far more than its circuits carry, and the judgement of its ground truth."""

import asyncio
import itertools
import random
import time
from collections import defaultdict
from contextlib import contextmanager
from dataclasses import asdict

import pytest

from classcharge.clock import ScaledClock
from classcharge.config import Site
from classcharge.csms.store import SessionQuery
from classcharge.simulator.live.cars import Car
from classcharge.simulator.live.visits import Visit
from classcharge.simulator.live.world import World
from tests.support.serving import site_settings
from tests.support.stores import START
from tests.support.waiting import eventually

FALLBACK_A = 6
MAIN_A_PER_CHARGER = 12
PATIENCE_S = 180
"""Real seconds for anything that must happen in the end."""
FOR_A_FAST_CLOCK = {"clock_skew_s": 60}
"""A charger's clock is set late by however long its process stalls, times the speed."""


def fast_clock(speed=10):
    return ScaledClock(START, speed)


def hub_settings(chargers, site=None, *, ranked=True, **sections):
    """Chargers of 32 A in rows under one main circuit. If `ranked`, one in four has priority over the rest."""
    rows = max(2, chargers // 25)
    circuits = [{"id": f"row{row}", "parent": "main", "limit_a": 15 * chargers / rows} for row in range(rows)]
    return site_settings(
        [{"circuit": f"row{n % rows}", "priority": int(ranked and n // rows % 4 == 0)} for n in range(chargers)],
        {"grid_limit_kw": 11 * chargers, "fallback_current_a": FALLBACK_A} | (site or {}),
        circuits=[{"id": "main", "limit_a": MAIN_A_PER_CHARGER * chargers}, *circuits],
        **sections,
    )


def comings_and_goings(site, start, hours, stay_s):
    """Each charger has a car that never gets full for about `stay_s`, is free for a fifth of that, and so on."""
    chance, visits = random.Random(0), []
    for charger in site.chargers:
        at, stay = start, chance.uniform(0.1, 1.5) * stay_s
        while at < start + hours * 3600:
            visits.append(Visit(at, Car(need_kwh=500), at + stay, f"T{len(visits)}", charger.id))
            at, stay = at + stay + chance.uniform(0.1, 0.3) * stay_s, chance.uniform(0.5, 1.5) * stay_s
    return visits


class BusyHub(World):
    """Cars first come when every charger has its fallback current, since nothing limits a charger before that."""

    def __init__(self, settings, clock, urls, *, hours=4, stay_s=900, **options):
        site = Site.model_validate(settings)
        super().__init__(site, clock, urls, visits=comings_and_goings(site, clock.now(), hours, stay_s), **options)
        self._swaps = itertools.count()

    async def _wait_until_booted(self, timeout_s):
        await super()._wait_until_booted(timeout_s)
        tomorrow = self.clock.now() + 86_400
        await self.sees(
            lambda: {c.station.smart_charging.specified(c, tomorrow).current_a for c in self.connectors} == {FALLBACK_A}
        )

    async def sees(self, condition):
        async with asyncio.timeout(PATIENCE_S):
            await self.until(condition, timeout_s=86_400)

    async def at_full_load(self):
        """Waits until every charger is connected and the main circuit carries nine tenths of its limit."""
        full_a = 0.9 * MAIN_A_PER_CHARGER * len(self.chargers)
        await self.sees(lambda: self.grid.current_a("main")[0] >= full_a and self.all_online())

    async def under_control(self, cars=1):
        """Brings new cars, and waits until one of them charges. Fallback currents alone never make a full load."""
        self.swap_cars(cars)
        await self.sees(lambda: any(connector.current_a for connector in self.connectors[:cars]))
        await self.at_full_load()

    def swap_cars(self, count):
        """New cars come to the first connectors, in place of those that are there."""
        for connector in self.connectors[:count]:
            connector.unplug()
            connector.plug(Car(need_kwh=500), f"S{next(self._swaps)}")

    def all_online(self):
        return all(charger.online for charger in self.chargers.values())

    def profiles(self):
        """How many each charger has accepted."""
        return {name: charger.smart_charging.accepted for name, charger in self.chargers.items()}

    def currents_a(self):
        """The different currents that cars draw."""
        return {connector.current_a for connector in self.connectors if connector.session}

    @contextmanager
    def watching(self, measure):
        """Gives a list of the measure, now and after every change of a current."""
        values, before = [measure()], self.grid.on_change
        self.grid.on_change = lambda: asyncio.get_running_loop().call_soon(lambda: values.append(measure()))
        yield values
        self.grid.on_change = before

    async def skip(self, clock, seconds):
        """Lets time pass at once on a ScaledClock, while no central system runs."""
        end = clock.now() + seconds
        clock.start += seconds
        self.clock.start += seconds
        await eventually(lambda: self.clock.catch_up() or self.clock.now() >= end)

    def set_speed(self, clock, speed):
        """Of a ScaledClock, while no central system runs."""
        now, anchor = clock.now(), time.time()
        for each in clock, self.clock:
            each.start, each.anchor, each.speed = now, anchor, speed

    async def judge(self, read_sessions, allowed_flags=()):
        """Ends the run. No circuit was ever overloaded, and each session is booked once with its energy."""
        await self.finish(0)
        await self.sees(lambda: not any(charger.outbox for charger in self.chargers.values()))
        assert self.grid.overloads == []
        report = self.report()
        assert (report["messages_dropped"], report["invalid_messages"], report["tokens_refused"]) == (0, 0, 0)
        real, booked = defaultdict(list), defaultdict(list)
        for session in self.sessions:
            real[session.charger_id, session.token].append(pytest.approx(session.energy_kwh, abs=0.002))
        for item in await read_sessions():
            assert item["ended_at"] is not None and set(item["flags"]) <= set(allowed_flags), item
            booked[item["charger_id"], item["token"]].append(item["energy_kwh"])
        assert booked == real
        return report


async def stored_sessions(store):
    return [asdict(session) async for session in store.all_sessions(SessionQuery())]
