"""What to expect of a site of each kind, until its own sessions tell.

The shapes are round figures of our own. Those of workplaces, homes and public chargers follow ElaadNL's published
distributions of arrival, connection time and energy in the Netherlands. No data is behind those of a depot.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from classcharge.config.premises import SiteKind
from classcharge.controller.forecasts.session_table import SessionRow
from classcharge.controller.series import Floats


class _Habit(NamedTuple):
    """Cars that come and go alike. Hours are normally distributed, and lengths and needs log-normally."""

    per_working_day: float
    """Cars for each connector."""
    per_day_off: float
    arrives_h: tuple[float, float]
    """The mean on the wall clock, and the standard deviation."""
    need_kwh: float
    """The median."""
    stays_h: float | None = None
    """The median, for those that do not leave by the clock."""
    leaves_h: tuple[float, float] = (0.0, 0.0)
    """Beyond 24 on the next day."""


_HABITS: dict[SiteKind, tuple[_Habit, ...]] = {
    "workplace": (
        _Habit(0.45, 0.02, (8.2, 1.0), 11, leaves_h=(17.0, 1.3)),
        _Habit(0.15, 0.01, (8.8, 1.2), 10, stays_h=3.8),
        _Habit(0.25, 0.03, (13.0, 2.2), 9, stays_h=3.0),
    ),
    "residential": (
        _Habit(0.30, 0.08, (19.0, 2.3), 16, leaves_h=(31.8, 1.5)),
        _Habit(0.05, 0.22, (18.5, 3.0), 16, leaves_h=(35.0, 3.0)),
        _Habit(0.15, 0.18, (15.5, 3.2), 8, stays_h=2.5),
    ),
    "depot": (
        _Habit(0.75, 0.15, (17.5, 1.8), 35, leaves_h=(30.5, 1.0)),
        _Habit(0.10, 0.03, (12.0, 2.5), 15, stays_h=1.5),
    ),
    "public": (
        _Habit(0.70, 0.85, (14.0, 3.8), 8, stays_h=2.0),
        _Habit(0.15, 0.03, (8.5, 1.0), 9, leaves_h=(16.5, 2.0)),
        _Habit(0.35, 0.30, (19.0, 2.3), 12, leaves_h=(32.5, 2.2)),
    ),
}
_STAY_SPREAD = 0.7
_NEED_SPREAD = 0.65
_SESSIONS_PER_HABIT = 200
_SHORTEST_H = 0.25
_STEPS = 1.2207440846 ** -np.arange(1.0, 4.0)
"""Multiples of these fill a cube evenly, which takes the place of random draws."""


@dataclass(frozen=True, eq=False)
class TypicalSessions:
    """Made-up sessions, and how often each comes to one connector."""

    hour: Floats
    stay_h: Floats
    need_kwh: Floats
    per_working_day: Floats
    per_day_off: Floats

    def per_day(self, off: float) -> Floats:
        return (1 - off) * self.per_working_day + off * self.per_day_off

    def like(self, car: SessionRow, off: float, total: float) -> Floats:
        """Their stays, their needs and their weights for that car, which sum to `total` if all came at its hour."""
        apart_h, rate = np.abs(self.hour - car.hour), self.per_day(off)
        weight = total * rate / rate.sum() / (1 + np.minimum(apart_h, 24 - apart_h) ** 2) ** 2
        need_kwh = self.need_kwh if math.isnan(car.log_request) else np.full(len(rate), math.exp(car.log_request))
        return np.array([self.stay_h, need_kwh, weight])


@cache
def typical_sessions(kind: SiteKind) -> TypicalSessions:
    from scipy.special import ndtri  # It is slow to import.

    arrival, departure, need = ndtri((0.5 + np.outer(_STEPS, np.arange(1, _SESSIONS_PER_HABIT + 1))) % 1)
    parts = []
    for habit in _HABITS[kind]:
        hour = habit.arrives_h[0] + habit.arrives_h[1] * arrival
        if habit.stays_h is None:
            stay_h = habit.leaves_h[0] + habit.leaves_h[1] * departure - hour
        else:
            stay_h = habit.stays_h * np.exp(_STAY_SPREAD * departure)
        rates = (np.full(len(hour), rate / len(hour)) for rate in (habit.per_working_day, habit.per_day_off))
        parts.append([hour % 24, np.maximum(stay_h, _SHORTEST_H), habit.need_kwh * np.exp(_NEED_SPREAD * need), *rates])
    return TypicalSessions(*np.concatenate(parts, axis=1))
