"""The value of a delivered kWh: the lowest that keeps the energy lost to delays within the site's allowance.

No single value suits every site. Where prices swing widely, or drivers change their habits, the same value loses
several times more. So the value starts from the allowance, and is corrected by the losses as cars leave.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from classcharge.controller.forecasts.stays import Stays
from classcharge.controller.policy import Car, PastSession
from classcharge.controller.series import Floats

_VALUE_TIMES_LOSS = 0.025
"""A kWh valued at v mean prices loses about this share over v, on a site with much to gain by waiting."""
_LEAST_ALLOWANCE = 2.5e-5
_LOWEST_FACTOR = 0.7
_HIGHEST_FACTOR = 20.0
_SCALE_WEEKS = 2
_LEAST_SCALE_SESSIONS = 4
_WEEK_S = 7 * 86400

_Key = tuple[float, str | None]


@dataclass(frozen=True, kw_only=True)
class ServiceRecord:
    """The state of a `ServiceLevel`, without its allowance. This is a stored format."""

    log_factor: float
    withheld_kwh: list[tuple[_Key, float]]
    withheld_kw: list[tuple[_Key, float]]
    planned_at: float
    plan_ends_at: float
    week_kwh: float
    week_sessions: float
    last_left_at: float


class ServiceLevel:
    def __init__(self, service_pct: float) -> None:
        self.aim_at(service_pct)
        self._log_factor = 0.0
        self._withheld_kwh: dict[_Key, float] = {}
        """By car: what it could have had so far, and was not offered."""
        self._withheld_kw: dict[_Key, float] = {}
        self._planned_at = 0.0
        self._plan_ends_at = 0.0
        self._week_kwh = 0.0
        self._week_sessions = 0.0
        self._last_left_at = 0.0

    def aim_at(self, service_pct: float) -> None:
        """The correction stays, since it says how this site differs from others."""
        self._allowance = max(1 - service_pct / 100, _LEAST_ALLOWANCE)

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
        )

    def restore(self, record: ServiceRecord) -> None:
        self._log_factor, self._last_left_at = record.log_factor, record.last_left_at
        self._withheld_kwh, self._withheld_kw = dict(record.withheld_kwh), dict(record.withheld_kw)
        self._planned_at, self._plan_ends_at = record.planned_at, record.plan_ends_at
        self._week_kwh, self._week_sessions = record.week_kwh, record.week_sessions

    def awaits(self, session: PastSession) -> bool:
        """Whether its car was planned for, and its departure has yet to be recorded."""
        key = session.arrived_at, session.connector
        return key in self._withheld_kwh or key in self._withheld_kw

    @property
    def value(self) -> float:
        """In multiples of the mean price."""
        return _VALUE_TIMES_LOSS / self._allowance * math.exp(self._log_factor)

    def record_plan(self, now: float, step_s: float, cars: Sequence[Car], withheld_kw: Floats) -> None:
        """`withheld_kw` is the power that the plan denies each car although the site has room."""
        hours = max(min(now, self._plan_ends_at) - self._planned_at, 0.0) / 3600
        for key, kw in self._withheld_kw.items():
            self._withheld_kwh[key] = self._withheld_kwh.get(key, 0.0) + kw * hours
        if now // 86400 != self._planned_at // 86400:
            self._withheld_kwh = {key: kwh for key, kwh in self._withheld_kwh.items() if now - key[0] < 4 * _WEEK_S}
        keys = [(car.arrived_at, car.connector) for car in cars]
        self._withheld_kw = dict(zip(keys, withheld_kw.tolist(), strict=True))
        self._planned_at, self._plan_ends_at = now, now + step_s

    def record_departures(self, sessions: Sequence[PastSession], stays: Stays) -> None:
        """Sessions that this policy did not plan, such as an imported log's, say nothing about its losses."""
        for session in sessions:
            if self.awaits(session):
                key = session.arrived_at, session.connector
                hours = max(min(session.left_at, self._plan_ends_at) - self._planned_at, 0.0) / 3600
                withheld_kwh = self._withheld_kwh.pop(key, 0.0) + self._withheld_kw.pop(key, 0.0) * hours
                self._count(session, stays.unmet_kwh(session, withheld_kwh))

    def _count(self, session: PastSession, lost_kwh: float) -> None:
        """Losing two weeks' allowance too much, or four cars' energy if that is more, multiplies the value by e."""
        wanted_kwh = session.energy_kwh + lost_kwh
        if not 0 < wanted_kwh < math.inf:
            return
        fade = math.exp(min(self._last_left_at - session.left_at, 0.0) / _WEEK_S)
        self._last_left_at = max(self._last_left_at, session.left_at)
        self._week_kwh, self._week_sessions = fade * self._week_kwh + wanted_kwh, fade * self._week_sessions + 1
        scale_kwh = self._week_kwh * max(_SCALE_WEEKS * self._allowance, _LEAST_SCALE_SESSIONS / self._week_sessions)
        log_factor = self._log_factor + (lost_kwh - self._allowance * wanted_kwh) / scale_kwh
        self._log_factor = min(max(log_factor, math.log(_LOWEST_FACTOR)), math.log(_HIGHEST_FACTOR))
