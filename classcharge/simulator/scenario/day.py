"""One seeded draw of a scenario's random events. Every policy gets the same draw."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from classcharge.controller.series import Floats
from classcharge.simulator.scenario.hub import Scenario


@dataclass(frozen=True, slots=True, kw_only=True)
class DrawnArrival:
    """A car that comes to the hub."""

    arrives_s: float
    """After midnight."""
    entry_class: int
    patience: float
    """The cumulative hazard at which it leaves. It is exponentially distributed, which is equivalent to the paper's
    Bernoulli trial in each step, and is the same under every policy."""


@dataclass(frozen=True, eq=False)
class Day:
    scenario: Scenario
    visits: Sequence[DrawnArrival]
    """In order of arrival."""
    pv_kw: Floats
    """In each step."""

    def need_kwh(self, visit: DrawnArrival) -> float:
        return visit.entry_class * self.scenario.classes.step_kwh


def draw_day(scenario: Scenario, seed: int, run: int = 0) -> Day:
    """Cars and weather have separate streams, so that changing the settings of one leaves the other as it was."""
    cars, weather = np.random.default_rng([abs(seed), int(seed < 0), run]).spawn(2)
    expected, fixed = scenario.arrivals(), scenario.cars_per_day
    counts = cars.multinomial(fixed, expected / fixed) if fixed else cars.poisson(expected)
    steps = np.repeat(np.arange(scenario.steps), counts)
    instants = np.sort(steps + cars.random(len(steps))) * scenario.step_s
    classes = cars.choice(scenario.top_class + 1, len(steps), p=scenario.entry_shares())
    patience = cars.exponential(size=len(steps))
    visits = [
        DrawnArrival(arrives_s=instant, entry_class=entry_class, patience=limit)
        for instant, entry_class, limit in zip(instants.tolist(), classes.tolist(), patience.tolist(), strict=True)
    ]
    clouds = scenario.pv_uncertainty * weather.random(scenario.steps)
    return Day(scenario, visits, scenario.clear_sky_kw() * (1 - clouds))
