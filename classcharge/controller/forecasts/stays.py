"""Predicts when a car will leave and how much more it will take, and which cars will come, from past sessions.

A car's possible outcomes are the past sessions that stayed longer and took more than it has so far, weighted by their
resemblance, so the link between the length of a stay and its energy is kept. What makes for resemblance is fitted to
the site.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np

from classcharge.config import Site
from classcharge.controller.forecasts.arrival_rates import ArrivalRates
from classcharge.controller.forecasts.calendar import Calendar, local_day_and_hour
from classcharge.controller.forecasts.fitting import fit
from classcharge.controller.forecasts.forest import Forest
from classcharge.controller.forecasts.precedents import DRAWS, Fitted, Precedents, drawn
from classcharge.controller.forecasts.priors import TypicalSessions, typical_sessions
from classcharge.controller.forecasts.session_table import SessionRow, SessionTable, row_of
from classcharge.controller.forecasts.unmet_need import unmet_need_kwh
from classcharge.controller.policy import Car, PastSession
from classcharge.controller.series import Floats

KEPT_WEEKS = 26
"""How much history every policy learns from: the latest so many weeks in which a car arrived."""
KEPT_SESSIONS = 100_000
_PRECEDENT_SESSIONS = 20_000
"""Stays are foretold from the latest so many. Dropping a session beyond `KEPT_SESSIONS` leaves them as they are."""
_FITTED_WEEKS = 20
_SETTLED_SESSIONS = 1000
"""A site is fitted each week until it has so many sessions, and from then on every fourth."""

_QUANTILES = (np.arange(8) + 0.5) / 8
_ASSUMED_STAY_S = -5400 * np.log(1 - _QUANTILES**1.5)
_ASSUMED_CHARGING_H = 4.0
_LEAVES_EARLY = 0.04
_CAUTION_WITH_KIND = 0.3
"""Those assumptions count as one session, or as this much where the site's kind is known."""
_TYPICAL_HALVES_AT_DAYS = 2.5
"""After so many days, a site's own arrivals count as much as those typical of its kind."""

_UNKNOWN_KW = 11.0

_BUSY_WINDOW_S = 8 * 3600
_BUSY_PRIOR_CARS = 10.0
"""A day's own count of arrivals weighs as much as the usual rate once this many cars were due."""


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
    """A site's finished sessions. All that it predicts follows from them, the settings and the last `observe`."""

    def __init__(self, zone: tzinfo) -> None:
        self._zone, self._calendar = zone, Calendar()
        self._typical: TypicalSessions | None = None
        self._connectors, self.usual_kw = 0, _UNKNOWN_KW
        self._fitted: tuple[tuple[object, ...], Fitted] | None = None
        self._precedents: Precedents | None = None
        self._precedents_on: int | None = None
        """The day for which they have been checked against the sessions."""
        self._busy_at, self._busy_ratio = 0.0, 1.0
        self._keep(np.empty((0, len(SessionRow._fields))))

    def configure(self, site: Site) -> None:
        """Takes on the site's calendar, kind and size."""
        self._calendar = Calendar.of(site)
        self._typical = site.premises.kind and typical_sessions(site.premises.kind)
        self._connectors = sum(charger.connectors for charger in site.chargers)
        ratings_kw = [site.connector_kw(charger) for charger in site.chargers]
        self.usual_kw = float(np.median(ratings_kw)) if ratings_kw else _UNKNOWN_KW
        self._precedents = None
        self._keep(self._table.rows)

    def add(self, sessions: Sequence[PastSession]) -> None:
        """A car that left while it still took current is stored with its estimated need, not the energy it got.

        Otherwise delayed cars that left early would bias the estimated needs downwards.
        """
        usable = [s for s in sessions if s.left_at > s.arrived_at and 0 <= s.energy_kwh < math.inf]
        self._append([session for session in usable if has_need(session)])
        self._append([self.estimate(session) for session in usable if not has_need(session)])

    def observe(self, cars: Sequence[Car], now: float) -> None:
        """Recent arrivals tell whether the site keeps a holiday, and how much busier than usual it is."""
        day, hour = local_day_and_hour(now, self._zone)

        def came_since(instant: float) -> int:
            return self.arrived_since(instant) + sum(car.arrived_at >= instant for car in cars)

        self._rates.observe(day, hour, came_since(now - 3600 * hour))
        self._busy_at, self._busy_ratio = now, 1.0
        if usual := self.arrivals(now - _BUSY_WINDOW_S, now):
            self._busy_ratio = (came_since(now - _BUSY_WINDOW_S) + _BUSY_PRIOR_CARS) / (usual.count + _BUSY_PRIOR_CARS)

    def estimate(self, session: PastSession) -> PastSession:
        return replace(session, estimated_kwh=session.energy_kwh + self.unmet_kwh(session))

    def visits(self) -> tuple[Floats, Floats, Floats]:
        """Of each session that is kept: its arrival, that hour on the wall clock, and the seconds that it stayed."""
        columns = self._table.columns
        return columns["at"], columns["hour"], 3600 * columns["stay_h"]

    def arrived_since(self, instant: float) -> int:
        return len(self._table) - int(np.searchsorted(self._table.columns["at"], instant))

    def unmet_kwh(self, session: PastSession, most_kwh: float = math.inf) -> float:
        """How much more a car would have taken, up to `most_kwh`, going by those that stayed as long and took more."""
        if session.full:
            return 0.0
        return unmet_need_kwh(self._table, row_of(session, self._zone), session.energy_kwh, most_kwh)

    def outcomes(self, car: Car, now: float) -> Outcomes:
        row, precedents = row_of(_as_session(car), self._zone), self._precedents_at(now)
        off, parked_h = round(self._rates.off(int(row.day)), 1), max(now - car.arrived_at, 0.0) / 3600
        stay_h, need_kwh, each = precedents.draw(row, off, parked_h, car.delivered_kwh)
        assumed = _assumed(car, now)
        caution = _CAUTION_WITH_KIND if self._typical else 1.0
        weight = np.concatenate([np.full(len(stay_h), each), caution * assumed.chance])
        return Outcomes(
            np.concatenate([3600 * stay_h, assumed.stay_s]),
            np.concatenate([need_kwh, assumed.need_kwh]),
            weight / weight.sum(),
        )

    def arrivals(self, start: float, end: float) -> Arrivals | None:
        """For an interval of less than a day. None if no car has ever come at that time of day."""
        day, hour = local_day_and_hour(start, self._zone)
        until_h, past, rates, parts = hour + (end - start) / 3600, self._table.columns, self._rates, []
        typical_share = 1 / (1 + (rates.days_seen / _TYPICAL_HALVES_AT_DAYS) ** 2) if self._typical else 0.0
        for on, first_h, last_h in [(day, hour, until_h), (day + 1, 0.0, until_h - 24)][: 1 + (until_h > 24)]:
            rows = np.flatnonzero((past["hour"] >= first_h) & (past["hour"] < last_h))
            rate = (1 - typical_share) * rates.of_rows(on, rows)
            parts.append([past["stay_h"][rows], past["need_kwh"][rows], past["log_kw"][rows], rate])
            if typical := self._typical:
                rows = np.flatnonzero((typical.hour >= first_h) & (typical.hour < last_h))
                rate = typical_share * self._connectors * typical.per_day(rates.off(on))[rows]
                parts.append([typical.stay_h[rows], typical.need_kwh[rows], np.full(len(rows), np.nan), rate])
        stay_h, need_kwh, log_kw, rate = np.concatenate(parts, axis=1)
        if not (count := float(rate.sum())):
            return None
        known_kw, rows = np.exp(log_kw[np.isfinite(log_kw)]), np.flatnonzero(rate)
        if len(rows) > DRAWS:
            rows, rate = drawn(rows, rate)[0], np.ones(len(rate))
        return Arrivals(
            count * self._busy_ratio ** math.exp(min(self._busy_at - start, 0.0) / _BUSY_WINDOW_S),
            float(known_kw.mean()) if len(known_kw) else None,
            Outcomes(3600 * stay_h[rows], need_kwh[rows], rate[rows] / rate[rows].sum()),
        )

    def fitted(self) -> Fitted:
        """Fitted to the sessions that had ended by a Monday before the newest one came, so a restart fits the same."""
        newest = self._table.columns["day"].max(initial=0.0)
        rows = self._ended_by(newest // 28 * 28)
        # At `KEPT_SESSIONS` each new session drops an old one, which must not be among those that are fitted.
        is_full = len(self._table) >= KEPT_SESSIONS
        if len(rows) < (_PRECEDENT_SESSIONS if is_full else _SETTLED_SESSIONS):
            rows = self._ended_by(newest // 7 * 7)
        if is_full and len(rows) < _PRECEDENT_SESSIONS:
            rows = self._ended_by(newest)
        rows = _latest_weeks(rows, _FITTED_WEEKS)
        basis = rows.tobytes(), self._calendar, self.usual_kw
        if self._fitted is None or self._fitted[0] != basis:
            table = self._indexed(rows)[0]
            self._fitted = basis, Fitted(fit(table), Forest.fit(table, self.usual_kw))
        return self._fitted[1]

    def _precedents_at(self, now: float) -> Precedents:
        """Those of today's cars that have left already are the shortest stays, and would mislead."""
        today = local_day_and_hour(now, self._zone)[0]
        if self._precedents is None or self._precedents_on != today:
            rows, fitted, known = self._ended_by(today), self.fitted(), self._precedents
            if not (known and known.fitted is fitted and known.table.rows.tobytes() == rows.tobytes()):
                self._precedents = Precedents(self._indexed(rows)[0], fitted, self._typical)
            self._precedents_on = today
        assert self._precedents is not None
        return self._precedents

    def _ended_by(self, day: float) -> Floats:
        past = self._table.columns
        ended = np.flatnonzero(past["day"] + (past["hour"] + past["stay_h"]) / 24 < day)
        return self._table.rows.take(ended[-_PRECEDENT_SESSIONS:], axis=0)

    def _append(self, sessions: Sequence[PastSession]) -> None:
        if sessions:
            rows = np.concatenate([self._table.rows, [row_of(session, self._zone) for session in sessions]])
            rows = rows[np.argsort(rows[:, SessionRow._fields.index("at")], kind="stable")][-KEPT_SESSIONS:]
            self._keep(_latest_weeks(rows, KEPT_WEEKS))

    def _keep(self, rows: Floats) -> None:
        self._table, self._rates = self._indexed(rows)
        self._precedents_on = None

    def _indexed(self, rows: Floats) -> tuple[SessionTable, ArrivalRates]:
        day, hour = (rows[:, SessionRow._fields.index(name)].copy() for name in ("day", "hour"))
        rates = ArrivalRates(day, hour, self._calendar)
        return SessionTable(rows, rates.off_of_rows), rates


def has_need(session: PastSession) -> bool:
    """Whether its need is known, or has been estimated."""
    return session.full or session.estimated_kwh is not None


def _as_session(car: Car) -> PastSession:
    """What is known of it already."""
    return PastSession(
        arrived_at=car.arrived_at,
        left_at=math.nan,
        energy_kwh=math.nan,
        connector=car.connector,
        driver=car.driver,
        max_kw=car.max_kw,
        requested_kwh=car.delivered_kwh + car.remaining_kwh if car.remaining_kwh else None,
        declared_departure=car.leaves_at,
    )


def _latest_weeks(rows: Floats, weeks: int) -> Floats:
    week = rows[:, SessionRow._fields.index("day")] // 7
    return rows.compress(week >= np.unique(week)[-weeks:].min(initial=np.inf), axis=0)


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
