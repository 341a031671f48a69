"""Predicts when a car will leave and how much more it will take, from its nearest neighbours among past sessions.

Nothing is fitted. A car's possible outcomes are the past sessions that stayed longer and took more than it has so far,
weighted by similarity, so the link between the length of a stay and its energy is kept.
"""

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np

from classcharge.controller.forecasts.calendar import local_day_and_hour, weekday_similarity
from classcharge.controller.policy import Car, PastSession
from classcharge.controller.series import Floats

KEPT_WEEKS = 26
"""How much history every policy learns from: the latest so many weeks in which a car arrived."""
KEPT_SESSIONS = 100_000
_COMPARED_SESSIONS = 4000
"""A longer history is thinned evenly to this many, which bounds the work for a plan."""
_MOST_OUTCOMES = 300
# Half-lives. How many cars come changes sooner than how they behave, and takes fewer sessions to tell.
_BEHAVIOUR_WEEKS = 10.0
_ARRIVALS_WEEKS = 3.0

# The differences at which a past session counts a quarter. All but the first are logarithms of ratios.
_HOUR_WIDTH = 1.0
_POWER_WIDTH = 0.5
_REQUEST_WIDTH = 0.25
_DECLARED_STAY_WIDTH = 0.2
_STAY_WIDTH = 0.3
_NO_DIFFERENCE = 1e-3
# How many times more a past session counts if it was the same driver's, on the same connector, or declared the very
# same need and stay, which drivers tend to leave as they last entered them.
_SAME_DRIVER = 30.0
_SAME_CONNECTOR = 10.0
_SAME_DECLARATION = 5.0

_PRIOR_WEIGHT = 0.3
"""The weight of the assumptions below, where a recent session just like the car's counts 1."""
_QUANTILES = (np.arange(8) + 0.5) / 8
_ASSUMED_STAY_S = -5400 * np.log(1 - _QUANTILES**1.5)
_ASSUMED_CHARGING_H = 4.0
_LEAVES_EARLY = 0.04
_ASSUMED_UNMET_KWH = 5.0

_COLUMNS = ("at", "day", "hour", "stay_s", "need_kwh", "log_kw", "log_request", "log_declared_s", "driver", "connector")


@dataclass(frozen=True, slots=True, eq=False)
class Outcomes:
    """A distribution for one car: it stays `stay_s[i]` longer and takes up to `need_kwh[i]` more, with `chance[i]`."""

    stay_s: Floats
    need_kwh: Floats
    chance: Floats


@dataclass(frozen=True, slots=True, eq=False)
class Arrivals:
    """The cars expected in an interval."""

    count: float
    max_kw: float | None
    outcomes: Outcomes


class Stays:
    """A site's finished sessions."""

    def __init__(self, zone: tzinfo) -> None:
        self._zone = zone
        self._rows = np.empty((0, len(_COLUMNS)))
        self._index()

    def add(self, sessions: Sequence[PastSession]) -> None:
        """A car that left while it still took current is stored with its estimated need, not the energy it got.

        Otherwise delayed cars that left early would bias the estimated needs downwards.
        """
        usable = [s for s in sessions if s.left_at > s.arrived_at and 0 <= s.energy_kwh < math.inf]
        self._append([self._row(session) for session in usable if has_need(session)])
        self._append([self._row(self.estimate(session)) for session in usable if not has_need(session)])

    def estimate(self, session: PastSession) -> PastSession:
        return replace(session, estimated_kwh=session.energy_kwh + self.unmet_kwh(session))

    def visits(self) -> tuple[Floats, Floats, Floats]:
        """Of each session that is kept: its arrival, that hour on the wall clock, and the seconds that it stayed."""
        arrived_at, hour, stay_s = (self._rows[:, _COLUMNS.index(name)] for name in ("at", "hour", "stay_s"))
        return arrived_at, hour, stay_s

    def unmet_kwh(self, session: PastSession, most_kwh: float = math.inf) -> float:
        """How much more a car would have taken, up to `most_kwh`, going by those that stayed as long and took more."""
        if session.full:
            return 0.0
        past = self._past
        more_kwh = past["need_kwh"] - session.energy_kwh
        apart = np.log(past["stay_s"] / max(session.left_at - session.arrived_at, 1.0)) / _STAY_WIDTH
        weight = (more_kwh > 0) * self._similarity(session.driver, session.connector) * 0.25 ** (apart**2)
        if session.requested_kwh:
            apart = (past["log_request"] - _log(session.requested_kwh)) / _REQUEST_WIDTH
            weight /= (1 + np.fmin(apart**2, 9)) ** 2
        assumed_kwh = min(_ASSUMED_UNMET_KWH, most_kwh)
        total_kwh = weight @ np.minimum(more_kwh, most_kwh) + _PRIOR_WEIGHT * assumed_kwh
        return float(total_kwh / (weight.sum() + _PRIOR_WEIGHT))

    def outcomes(self, car: Car, now: float) -> Outcomes:
        past = self._past
        day, hour = local_day_and_hour(car.arrived_at, self._zone)
        apart_h = np.abs(past["hour"] - hour)
        distance = (np.minimum(apart_h, 24 - apart_h) / _HOUR_WIDTH) ** 2
        distance += np.fmax(((past["log_kw"] - _log(car.max_kw)) / _POWER_WIDTH) ** 2, 0)
        stay_s, need_kwh = past["stay_s"], past["need_kwh"]
        # A declaration is compared with past ones and inherits their errors. Sessions without one become NaN.
        differences = []
        if car.leaves_at is not None and car.leaves_at > car.arrived_at:
            declared_s = car.leaves_at - car.arrived_at
            differences.append((math.log(declared_s) - past["log_declared_s"]) / _DECLARED_STAY_WIDTH)
            stay_s = stay_s + declared_s - np.exp(past["log_declared_s"])
        if car.remaining_kwh:
            log_ratio = _log(car.delivered_kwh + car.remaining_kwh) - past["log_request"]
            differences.append(log_ratio / _REQUEST_WIDTH)
            need_kwh = need_kwh * np.exp(log_ratio)
        weight = self._similarity(car.driver, car.connector) * weekday_similarity(day)[self._weekday]
        if differences:
            apart = np.square(differences).sum(axis=0)
            weight[apart < _NO_DIFFERENCE] *= _SAME_DECLARATION
            distance += apart
        weight /= (1 + distance) ** 2
        stay_s, need_kwh = stay_s - (now - car.arrived_at), need_kwh - car.delivered_kwh
        possible = np.flatnonzero((stay_s > 0) & (need_kwh > 0))
        if len(possible) > _MOST_OUTCOMES:
            possible = possible[np.argpartition(weight[possible], -_MOST_OUTCOMES)[-_MOST_OUTCOMES:]]
        assumed = _assumed(car, now)
        weight = np.concatenate([weight[possible], _PRIOR_WEIGHT * assumed.chance])
        return Outcomes(
            np.concatenate([stay_s[possible], assumed.stay_s]),
            np.concatenate([need_kwh[possible], assumed.need_kwh]),
            weight / weight.sum(),
        )

    def arrivals(self, start: float, end: float) -> Arrivals | None:
        """For an interval of less than a day. None if no car has ever come at that time of day."""
        past = self._past
        day, hour = local_day_and_hour(start, self._zone)
        later_h = past["hour"] - hour
        later_h[later_h < 0] += 24
        inside = np.flatnonzero((later_h < (end - start) / 3600) & self._counted)
        if not len(inside):
            return None
        today, tomorrow = (weekday_similarity(d) for d in (day, day + 1))
        rate = self._arrivals_recency[inside] * np.where(
            past["hour"][inside] >= hour,
            (today / (today @ self._days_seen))[self._weekday[inside]],
            (tomorrow / (tomorrow @ self._days_seen))[self._weekday[inside]],
        )
        count = float(rate.sum()) * self._stride
        known_kw = np.exp(past["log_kw"][inside][np.isfinite(past["log_kw"][inside])])
        sample = slice(None, None, math.ceil(len(inside) / _MOST_OUTCOMES))
        inside, rate = inside[sample], rate[sample]
        outcomes = Outcomes(past["stay_s"][inside], past["need_kwh"][inside], rate / rate.sum())
        return Arrivals(count, float(known_kw.mean()) if len(known_kw) else None, outcomes)

    def arrived_since(self, instant: float) -> int:
        return int(np.count_nonzero(self._rows[:, _COLUMNS.index("at")] >= instant))

    def _similarity(self, driver: str | None, connector: str | None) -> Floats:
        weight = self._recency.copy()
        weight[self._past["driver"] == _code(driver)] *= _SAME_DRIVER
        weight[self._past["connector"] == _code(connector)] *= _SAME_CONNECTOR
        return weight

    def _row(self, session: PastSession) -> tuple[float, ...]:
        declared_s = session.declared_departure and session.declared_departure - session.arrived_at
        return (
            session.arrived_at,
            *local_day_and_hour(session.arrived_at, self._zone),
            session.left_at - session.arrived_at,
            session.estimated_kwh or session.energy_kwh,
            _log(session.max_kw),
            _log(session.requested_kwh),
            _log(declared_s),
            _code(session.driver),
            _code(session.connector),
        )

    def _append(self, rows: list[tuple[float, ...]]) -> None:
        if rows:
            table = np.concatenate([self._rows, rows])
            self._rows = table[np.argsort(table[:, _COLUMNS.index("at")], kind="stable")][-KEPT_SESSIONS:]
            self._index()

    def _index(self) -> None:
        """Age is counted in weeks that have sessions, so an old imported log fades only as new ones come in."""
        day = self._rows[:, _COLUMNS.index("day")]
        weeks, week_of_row = np.unique(day // 7, return_inverse=True)
        age = len(weeks) - 1 - week_of_row
        kept, weeks = age < KEPT_WEEKS, weeks[-KEPT_WEEKS:]
        self._rows, day, age = self._rows[kept], day[kept], age[kept]
        self._stride = max(math.ceil(len(age) / _COMPARED_SESSIONS), 1)
        self._past = dict(zip(_COLUMNS, np.ascontiguousarray(self._rows[:: self._stride].T), strict=True))
        self._weekday = (self._past["day"] % 7).astype(np.intp)
        self._recency = 0.5 ** (age[:: self._stride] / _BEHAVIOUR_WEEKS)
        self._arrivals_recency = 0.5 ** (age[:: self._stride] / _ARRIVALS_WEEKS)
        # The newest day's cars have not all left yet, so it would understate the rate of arrivals.
        first, newest = day.min(initial=np.inf), day.max(initial=-np.inf)
        self._counted = self._past["day"] < newest
        days = 7 * weeks[:, None] + np.arange(7)
        self._days_seen = 0.5 ** (np.arange(len(weeks))[::-1] / _ARRIVALS_WEEKS) @ ((days >= first) & (days < newest))


def has_need(session: PastSession) -> bool:
    """Whether its need is known, or has been estimated."""
    return session.full or session.estimated_kwh is not None


def _assumed(car: Car, now: float) -> Outcomes:
    """The prior: a declaration is taken as true, and a car without one has a short stay and a large need."""
    need_kwh = np.full(len(_QUANTILES), car.remaining_kwh or _ASSUMED_CHARGING_H * car.max_kw)
    chance = np.full(len(_QUANTILES), 1 / len(_QUANTILES))
    if car.leaves_at is None or car.leaves_at <= now:
        return Outcomes(_ASSUMED_STAY_S, need_kwh, chance)
    return Outcomes(
        np.append(_QUANTILES, 1.0) * (car.leaves_at - now),
        np.append(need_kwh, need_kwh[0]),
        np.append(_LEAVES_EARLY * chance, 1 - _LEAVES_EARLY),
    )


def _log(value: float | None) -> float:
    return math.log(value) if value is not None and 0 < value < math.inf else math.nan


def _code(name: str | None) -> float:
    """A hash of a name. No name gives NaN, which matches no other."""
    return zlib.crc32(name.encode(errors="replace")) if name else math.nan
