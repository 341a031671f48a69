"""The value of a delivered kWh: the lowest that keeps the energy lost to delays within the site's allowance.

No single value suits every site. Where prices swing widely, or drivers leave at odd times, the same value loses
several times more. Losses are rare, so a site is first judged by the losses that its plans expect, then by how far
real ones differ from those. What is left of the allowance, or has been overdrawn, is then made up over some weeks.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from classcharge.controller.forecasts.stays import Stays
from classcharge.controller.policies.adaptive.losses import DriversLosses, VisitKey, visit_of
from classcharge.controller.policy import Car, PastSession
from classcharge.controller.series import Floats

_TYPICAL_LOSS = 0.033
"""At a value of v, a site with much to gain by waiting loses about this share over v + `_PRICE_SPREAD`."""
_PRICE_SPREAD = 0.7
"""About how many mean prices the dearest price, to which the value is added, is above that of a car that waited."""
_LOWEST_VALUE = 0.25
_OVERSTATED = 1.1
"""Estimated losses are a fifth or more too high, partly as some cars fill up unnoticed. Half of that is for chance."""
_LEAST_ALLOWANCE = 2.5e-5
_LOWEST_SITE_FACTOR = 0.1
_LOWEST_FACTOR = 0.5
_HIGHEST_FACTOR = 20.0
_SCALE_WEEKS = 2
_LEAST_SCALE_SESSIONS = 4
_WEEK_S = 7 * 86400
_MEMORY_S = 4 * _WEEK_S
# What is assumed weighs as much as so many kWh of expected losses.
_TYPICAL_PRIOR_KWH = 2.0
_FORECAST_PRIOR_KWH = 30.0


@dataclass(frozen=True, kw_only=True)
class LossSums:
    """The energy lost to delays in the last weeks, by three accounts. This is a stored format."""

    typical_kwh: float = 0.0
    """What a typical site would have lost at the same values."""
    expected_kwh: float = 0.0
    """What the plans expected to lose."""
    lost_kwh: float = 0.0

    @property
    def site_factor(self) -> float:
        """How many times more than a typical site this one loses."""
        expected = (self.expected_kwh + _TYPICAL_PRIOR_KWH) / (self.typical_kwh + _TYPICAL_PRIOR_KWH)
        real = (self.lost_kwh + _FORECAST_PRIOR_KWH) / (self.expected_kwh + _FORECAST_PRIOR_KWH)
        return min(max(expected * real, _LOWEST_SITE_FACTOR), _HIGHEST_FACTOR)


@dataclass(frozen=True, kw_only=True)
class ServiceRecord:
    """The state of a `ServiceLevel`, without its allowance. This is a stored format."""

    log_factor: float
    withheld_kwh: list[tuple[VisitKey, float]]
    withheld_kw: list[tuple[VisitKey, float]]
    planned_at: float
    plan_ends_at: float
    week_kwh: float
    week_sessions: float
    last_left_at: float
    risked_kw: list[tuple[VisitKey, float]] = field(default_factory=list)
    sums: LossSums = LossSums()
    lost_shares: list[tuple[VisitKey, float]] = field(default_factory=list)


class ServiceLevel:
    def __init__(self, service_pct: float) -> None:
        self.aim_at(service_pct)
        self.losses = DriversLosses()
        self._sums = LossSums()
        self._log_factor = 0.0
        """Positive while the allowance is overdrawn."""
        self._withheld_kwh: dict[VisitKey, float] = {}
        """By car: what it could have had so far, and was not offered."""
        self._withheld_kw: dict[VisitKey, float] = {}
        self._risked_kw: dict[VisitKey, float] = {}
        self._planned_at = 0.0
        self._plan_ends_at = 0.0
        self._week_kwh = 0.0
        self._week_sessions = 0.0
        self._last_left_at = 0.0

    def aim_at(self, service_pct: float) -> None:
        """The corrections stay, since they say how this site differs from others."""
        self._allowance = _OVERSTATED * max(1 - service_pct / 100, _LEAST_ALLOWANCE)

    def record(self) -> ServiceRecord:
        return ServiceRecord(
            log_factor=self._log_factor,
            withheld_kwh=list(self._withheld_kwh.items()),
            withheld_kw=list(self._withheld_kw.items()),
            planned_at=self._planned_at,
            plan_ends_at=self._plan_ends_at,
            week_kwh=self._week_kwh,
            week_sessions=self._week_sessions,
            last_left_at=self._last_left_at,
            risked_kw=list(self._risked_kw.items()),
            sums=self._sums,
            lost_shares=list(self.losses.shares.items()),
        )

    def restore(self, record: ServiceRecord) -> None:
        """The drivers of earlier losses are known once their sessions have been recorded again."""
        self._log_factor, self._last_left_at = record.log_factor, record.last_left_at
        self._withheld_kwh, self._withheld_kw = dict(record.withheld_kwh), dict(record.withheld_kw)
        self._planned_at, self._plan_ends_at = record.planned_at, record.plan_ends_at
        self._week_kwh, self._week_sessions = record.week_kwh, record.week_sessions
        self._risked_kw, self._sums = dict(record.risked_kw), record.sums
        self.losses = DriversLosses(record.lost_shares)

    def awaits(self, session: PastSession) -> bool:
        """Whether its car was planned for, and its departure has yet to be recorded."""
        return visit_of(session) in self._withheld_kwh or visit_of(session) in self._withheld_kw

    @property
    def value(self) -> float:
        """In multiples of the mean price."""
        loss = _TYPICAL_LOSS * self._sums.site_factor * math.exp(self._log_factor)
        return max(loss / self._allowance - _PRICE_SPREAD, _LOWEST_VALUE)

    def record_plan(
        self, now: float, step_s: float, cars: Sequence[Car], withheld_kw: Floats, risked_kw: Floats
    ) -> None:
        """`withheld_kw` is the power that the plan denies each car although the site has room.

        `risked_kw` is what a car is expected to lose by all that it is not given. That counts once it has been made to
        wait, since it might otherwise have been full before power became short.
        """
        hours = max(min(now, self._plan_ends_at) - self._planned_at, 0.0) / 3600
        for visit, kw in self._withheld_kw.items():
            self._withheld_kwh[visit] = self._withheld_kwh.get(visit, 0.0) + kw * hours
        if now // 86400 != self._planned_at // 86400:
            self._withheld_kwh = {key: kwh for key, kwh in self._withheld_kwh.items() if now - key[0] < 4 * _WEEK_S}
        self._expect(sum(self._risked_kw.values()) * hours)
        visits = [visit_of(car) for car in cars]
        self._withheld_kw = dict(zip(visits, withheld_kw.tolist(), strict=True))
        self._risked_kw = {
            visit: kw
            for visit, kw in zip(visits, risked_kw.tolist(), strict=True)
            if kw > 0 and (self._withheld_kw[visit] or self._withheld_kwh.get(visit))
        }
        self._planned_at, self._plan_ends_at = now, now + step_s

    def record_departures(self, sessions: Sequence[PastSession], stays: Stays) -> None:
        """Sessions that this policy did not plan, such as an imported log's, say nothing about its losses."""
        for session in sessions:
            if self.awaits(session):
                visit = visit_of(session)
                hours = max(min(session.left_at, self._plan_ends_at) - self._planned_at, 0.0) / 3600
                withheld_kwh = self._withheld_kwh.pop(visit, 0.0) + self._withheld_kw.pop(visit, 0.0) * hours
                self._expect(self._risked_kw.pop(visit, 0.0) * hours)
                self._count(session, stays.unmet_kwh(session, withheld_kwh))
        self.losses.identify(sessions)

    def _expect(self, lost_kwh: float) -> None:
        self._sums = replace(self._sums, expected_kwh=self._sums.expected_kwh + lost_kwh)

    def _count(self, session: PastSession, lost_kwh: float) -> None:
        """Losing two weeks' allowance too much, or four cars' energy if that is more, multiplies the value by e."""
        wanted_kwh = session.energy_kwh + lost_kwh
        if not 0 < wanted_kwh < math.inf:
            return
        self.losses.add(session, lost_kwh / wanted_kwh)
        since_s = min(max(session.left_at - self._last_left_at, 0.0), _WEEK_S)
        self._last_left_at = max(self._last_left_at, session.left_at)
        sums, fade = self._sums, math.exp(-since_s / _MEMORY_S)
        self._sums = LossSums(
            typical_kwh=fade * sums.typical_kwh + wanted_kwh * _TYPICAL_LOSS / (self.value + _PRICE_SPREAD),
            expected_kwh=fade * sums.expected_kwh,
            lost_kwh=fade * sums.lost_kwh + lost_kwh,
        )
        fade = math.exp(-since_s / _WEEK_S)
        self._week_kwh, self._week_sessions = fade * self._week_kwh + wanted_kwh, fade * self._week_sessions + 1
        scale_kwh = self._week_kwh * max(_SCALE_WEEKS * self._allowance, _LEAST_SCALE_SESSIONS / self._week_sessions)
        log_factor = self._log_factor + (lost_kwh - self._allowance * wanted_kwh) / scale_kwh
        self._log_factor = min(max(log_factor, math.log(_LOWEST_FACTOR)), math.log(_HIGHEST_FACTOR))
