"""A real site's arrivals and departures, in the terms of the paper's policies."""

from collections.abc import Sequence
from datetime import tzinfo

import numpy as np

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
        self._stays = Stays(zone)
        self._left = np.zeros(24)
        self._parked_h = np.zeros(24)
        self._leaving_per_h = np.full(24, 1 / _ASSUMED_STAY_H)
        self._revised_on: int | None = None
        self._hours: dict[tuple[int, Classes], tuple[int, Floats]] = {}

    def add(self, sessions: Sequence[PastSession]) -> None:
        self._stays.add(sessions)
        for session in sessions:
            arrives_h = local_day_and_hour(session.arrived_at, self._zone)[1]
            leaves_h = arrives_h + max(session.left_at - session.arrived_at, 0.0) / 3600
            self._left *= 0.5 ** (1 / _HALF_LIFE_SESSIONS)
            self._parked_h *= 0.5 ** (1 / _HALF_LIFE_SESSIONS)
            self._left[int(leaves_h) % 24] += 1
            self._parked_h += _hours_until(leaves_h) - _hours_until(arrives_h)

    def expected(self, start: float, steps: int, classes: Classes) -> Expected:
        today = local_day_and_hour(start, self._zone)[0]
        if today != self._revised_on:
            self._revised_on = today
            self._leaving_per_h = (self._left + _ASSUMED_CARS / _ASSUMED_STAY_H) / (self._parked_h + _ASSUMED_CARS)
        hours, of_step = np.unique((start + classes.step_s * np.arange(steps)) // 3600, return_inverse=True)
        keys = [(int(hour), classes) for hour in hours]
        self._hours = {key: self._hours.get(key) or self._hour(*key) for key in keys}
        on_the_clock, arrivals = (np.array(column)[of_step] for column in zip(*self._hours.values(), strict=True))
        step_h = classes.step_s / 3600
        leaving = 1 - np.exp(-self._leaving_per_h[on_the_clock] * step_h)
        return Expected(arrivals * step_h, np.repeat(leaving[:, None], classes.top + 1, axis=1))

    def _hour(self, hour: int, classes: Classes) -> tuple[int, Floats]:
        """The hour on the wall clock, and the cars of each class that come in it."""
        by_class = np.zeros(classes.top + 1)
        if arrivals := self._stays.arrivals(3600.0 * hour, 3600.0 * (hour + 1)):
            outcomes = arrivals.outcomes
            np.add.at(by_class, [classes.of(kwh) for kwh in outcomes.need_kwh], arrivals.count * outcomes.chance)
        return int(local_day_and_hour(3600.0 * hour, self._zone)[1]), by_class


def _hours_until(hour: float) -> Floats:
    """How much of each hour of the clock has passed between some midnight and `hour` hours later."""
    passed: Floats = hour // 24 + np.clip(hour % 24 - np.arange(24), 0.0, 1.0)
    return passed
