"""Sessions as columns of numbers, and the choice of those that one car is compared with."""

import math
import zlib
from datetime import tzinfo
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from classcharge.controller.forecasts.calendar import local_day_and_hour
from classcharge.controller.policy import PastSession
from classcharge.controller.series import Floats

RowNumbers = NDArray[np.intp]

_OWN_SESSIONS = 48
"""So many of the latest sessions of a driver, a connector or a declaration are always compared."""
_USUAL_OF_SESSIONS = 30
_USUAL_PRIOR_SESSIONS = 3.0
_GOLDEN = (math.sqrt(5) - 1) / 2


class SessionRow(NamedTuple):
    """One row. What is unknown is NaN, which matches nothing. Names are hashed."""

    at: float
    day: float
    hour: float
    stay_h: float
    need_kwh: float
    log_kw: float
    log_request: float
    declared_h: float
    declaration: float
    """Stands for the declared need and stay together, which drivers tend to leave as they last entered them."""
    driver: float
    connector: float
    charger: float


def row_of(session: PastSession, zone: tzinfo) -> SessionRow:
    declared_h = ((session.declared_departure or 0.0) - session.arrived_at) / 3600
    if session.declared_departure is None or not 0 < declared_h < math.inf:
        declared_h = math.nan
    log_request = _log(session.requested_kwh)
    return SessionRow(
        session.arrived_at,
        *local_day_and_hour(session.arrived_at, zone),
        stay_h=(session.left_at - session.arrived_at) / 3600,
        need_kwh=session.estimated_kwh or session.energy_kwh,
        log_kw=_log(session.max_kw),
        log_request=log_request,
        declared_h=declared_h,
        declaration=math.nan if math.isnan(declared_h + log_request) else _code(f"{log_request:.3f} {declared_h:.2f}"),
        driver=_code(session.driver),
        connector=_code(session.connector),
        charger=_code(session.connector and session.connector.rpartition("/")[0]),
    )


class SessionTable:
    """Columns by the names in `SessionRow`, in order of arrival. `off` tells which of the days were days off."""

    def __init__(self, rows: Floats, off: Floats) -> None:
        self.rows = rows
        self.columns = dict(zip(SessionRow._fields, np.ascontiguousarray(rows.T), strict=True))
        day = self.columns["day"]
        # Only weeks that have sessions are counted, so an old imported log fades only as new ones come in.
        week = np.cumsum(np.diff(day // 7, prepend=day[:1] // 7) > 0)
        self.columns |= {"off": off, "week": week + day % 7 / 7, "weekday": day % 7, "fortnight_day": day % 14}
        self.newest_week = float(self.columns["week"].max(initial=0.0))
        self._log_stay = np.log(np.minimum(self.columns["stay_h"], 24.0) + 0.5)
        self._site_log_stay = float(self._log_stay.mean()) if len(rows) else 0.0
        self._samples: dict[int, NDArray[np.bool_]] = {}

    def __len__(self) -> int:
        return len(self.rows)

    def compared_with(self, car: SessionRow, most: int) -> tuple[RowNumbers, Floats | float]:
        """The rows to compare, and for how many each stands: the car's own latest, and about `most` of the others."""
        if len(self) <= most:
            return np.arange(len(self)), 1.0
        if most not in self._samples:
            # Drawn by the time of arrival, so that a new session leaves the others' draws as they were.
            self._samples[most] = (self.columns["at"] * _GOLDEN + self.columns["stay_h"]) % 1 < most / len(self)
        own = np.concatenate([self._own(car, key)[-_OWN_SESSIONS:] for key in ("driver", "connector", "declaration")])
        chosen = self._samples[most].copy()
        chosen[own] = True
        rows = np.flatnonzero(chosen)
        stands_for = np.full(len(rows), len(self) / most)
        stands_for[np.searchsorted(rows, own)] = 1.0
        return rows, stands_for

    def usual_stay(self, car: SessionRow) -> float:
        """The mean logarithm of its driver's earlier stays, drawn towards its connector's, and that to the site's."""
        usual = self._site_log_stay
        for key in ("connector", "driver"):
            rows = self._own(car, key)
            rows = rows[self.columns["at"][rows] < car.at][-_USUAL_OF_SESSIONS:]
            usual = (self._log_stay[rows].sum() + _USUAL_PRIOR_SESSIONS * usual) / (len(rows) + _USUAL_PRIOR_SESSIONS)
        return usual

    @cached_property
    def usual_stays(self) -> Floats:
        """`usual_stay` of each row."""
        usual, place = np.full(len(self), self._site_log_stay), np.arange(len(self))
        for key in ("connector", "driver"):
            order = np.argsort(self.columns[key], kind="stable")
            is_first = np.diff(self.columns[key][order], prepend=np.nan) != 0
            first = np.maximum(np.maximum.accumulate(place * is_first), place - _USUAL_OF_SESSIONS)
            total = np.append(0.0, self._log_stay[order].cumsum())
            earlier = total[place] - total[first] + _USUAL_PRIOR_SESSIONS * usual[order]
            usual[order] = earlier / (place - first + _USUAL_PRIOR_SESSIONS)
        return usual

    def _own(self, car: SessionRow, key: str) -> RowNumbers:
        code = getattr(car, key)
        return np.empty(0, dtype=np.intp) if math.isnan(code) else np.flatnonzero(self.columns[key] == code)


def _log(value: float | None) -> float:
    return math.log(value) if value is not None and 0 < value < math.inf else math.nan


def _code(name: str | None) -> float:
    return zlib.crc32(name.encode(errors="replace")) if name else math.nan
