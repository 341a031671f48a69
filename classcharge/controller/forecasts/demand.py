"""A real site's arrivals and departures, in the terms of the paper's policies."""

from collections.abc import Sequence
from datetime import tzinfo

import numpy as np

from classcharge.config import Site
from classcharge.controller.forecasts.calendar import local_day_and_hour
from classcharge.controller.forecasts.stays import Stays
from classcharge.controller.model.demand import Classes, Expected
from classcharge.controller.policy import PastSession
from classcharge.controller.series import Floats

_ASSUMED_STAY_H = 6.0
_ASSUMED_CARS = 3.0
_HALF_LIFE_SESSIONS = 2000


class LearnedDemand:
    """Arrivals by hour, kind of day and need; departures by hour. Both change seldom, which keeps the solver warm."""

    def __init__(self, zone: tzinfo) -> None:
        self._zone = zone
        self.stays = Stays(zone)
        self._leaving_per_h = np.full(24, 1 / _ASSUMED_STAY_H)
        self._revised_on: int | None = None
        self._hours: dict[tuple[int, Classes], tuple[int, Floats]] = {}

    def configure(self, site: Site) -> None:
        self.stays.configure(site)
        self._hours = {}

    def add(self, sessions: Sequence[PastSession]) -> None:
        self.stays.add(sessions)

    def expected(self, start: float, steps: int, classes: Classes) -> Expected:
        today, hour_now = local_day_and_hour(start, self._zone)
        if today != self._revised_on:
            self._revised_on = today
            self._leaving_per_h = self._leaving(start - 3600 * hour_now)
        hours, of_step = np.unique((start + classes.step_s * np.arange(steps)) // 3600, return_inverse=True)
        keys = [(int(hour), classes) for hour in hours]
        self._hours = {key: self._hours.get(key) or self._hour(*key) for key in keys}
        on_the_clock, arrivals = (np.array(column)[of_step] for column in zip(*self._hours.values(), strict=True))
        step_h = classes.step_s / 3600
        leaving = 1 - np.exp(-self._leaving_per_h[on_the_clock] * step_h)
        return Expected(arrivals * step_h, np.repeat(leaving[:, None], classes.top + 1, axis=1))

    def _leaving(self, until: float) -> Floats:
        """For each hour of the clock, the rate at which parked cars leave, going by those that had left by then."""
        arrived_at, arrives_h, stay_s = self.stays.visits()
        left_at = arrived_at + stay_s
        order = np.argsort(left_at, kind="stable")[: np.count_nonzero(left_at <= until)]
        arrives_h, leaves_h = arrives_h[order], arrives_h[order] + stay_s[order] / 3600
        weight = 0.5 ** (np.arange(len(order))[::-1] / _HALF_LIFE_SESSIONS)
        left = np.bincount(leaves_h.astype(np.intp) % 24, weight, minlength=24)
        parked_h = [weight @ (_hours_until(leaves_h, hour) - _hours_until(arrives_h, hour)) for hour in range(24)]
        leaving: Floats = (left + _ASSUMED_CARS / _ASSUMED_STAY_H) / (np.array(parked_h) + _ASSUMED_CARS)
        return leaving

    def _hour(self, hour: int, classes: Classes) -> tuple[int, Floats]:
        """The hour on the wall clock, and the cars of each class that come in it."""
        by_class = np.zeros(classes.top + 1)
        if arrivals := self.stays.arrivals(3600.0 * hour, 3600.0 * (hour + 1)):
            outcomes = arrivals.outcomes
            np.add.at(by_class, [classes.of(kwh) for kwh in outcomes.need_kwh], arrivals.count * outcomes.chance)
        return int(local_day_and_hour(3600.0 * hour, self._zone)[1]), by_class


def _hours_until(hours: Floats, of_clock: int) -> Floats:
    """How much of that hour of the clock has passed between some midnight and `hours` later."""
    passed: Floats = hours // 24 + np.clip(hours % 24 - of_clock, 0.0, 1.0)
    return passed
