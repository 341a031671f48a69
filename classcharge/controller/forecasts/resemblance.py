"""How much a past session resembles a parked car, and what it then says about that car's stay and need."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from classcharge.controller.forecasts.session_table import SessionRow, SessionTable
from classcharge.controller.series import Floats

USUAL_WEIGHTS: Mapping[str, float] = {
    "hour": -1.2,
    "far hour": -0.8,
    "same weekday": 0.8,
    "same day of the fortnight": 0.2,
    "other kind of day": -3.0,
    "age": -0.4,
    "usual stay": -1.5,
    "power": -1.5,
    "same charger": 0.5,
    "same connector": 2.0,
    "same connector, hour": 0.0,
    "same connector, age": -0.3,
    "same driver": 3.5,
    "same driver, hour": 0.3,
    "same driver, age": -0.2,
    "declared otherwise": -1.0,
    "declared need": -0.7,
    "same declared need": 0.8,
    "declared stay": -0.9,
    "declared departure": -0.5,
    "same declared stay": 0.7,
    "same declaration": 1.0,
    "same declaration, hour": -0.3,
}
"""A past session counts e to the power of the sum of each term times its weight. A site's own fit starts from these."""

# A difference of this size makes its term ln 2. Those of power, need and stay are logarithms of ratios.
_HOUR_WIDTH = 1.0
_FAR_HOUR_WIDTH = 3.0
_POWER_WIDTH = 0.5
_REQUEST_WIDTH = 0.25
_DECLARED_STAY_WIDTH = 0.2
_NO_DIFFERENCE = 4e-3
_BY_THE_CLOCK_FROM_H = 6.0
"""A shorter stay keeps less to the clock, in proportion. Arrivals count as at most half of this apart."""

_Term = Floats | NDArray[np.bool_]


@dataclass(frozen=True, kw_only=True)
class Resemblance:
    """What is fitted to a site."""

    weights: Mapping[str, float] = field(default_factory=lambda: USUAL_WEIGHTS)
    by_clock: float = 0.5
    """At 1 a car leaves at the same time of day as a past one, and at 0 after as long a stay."""
    by_declaration: float = 1.0
    """At 1 a car is as much earlier or later than it declared as a past one was. At 0 `by_clock` alone holds."""
    blur: float = 0.04
    """The mean distance between a stay and the past one that foretells it, in square roots of hours."""


class Comparison:
    """One car beside about `most` past sessions. A car that declared a departure is compared only with such cars."""

    def __init__(self, table: SessionTable, car: SessionRow, *, off: float, week: float, most: int) -> None:
        """`off` and `week` are to the car what those columns of the table are to its rows."""
        rows, stands_for = table.compared_with(car, most)
        columns, self._car = table.columns, car
        self.rows, self.stands_for = rows, np.broadcast_to(stands_for, len(rows))
        if not math.isnan(car.declared_h):
            declared = ~np.isnan(columns["declared_h"][rows])
            self.rows, self.stands_for = rows[declared], self.stands_for[declared]
        self._columns = columns
        later_h = self._past("hour") - car.hour
        self._later_h = later_h - 24 * np.rint(later_h / 24)
        hour, age = _apart(self._later_h, _HOUR_WIDTH), np.log1p(np.abs(week - self._past("week")))
        other_kind = np.abs(self._past("off") - off)
        self.terms: dict[str, _Term] = {
            "hour": hour,
            "far hour": _apart(self._later_h, _FAR_HOUR_WIDTH),
            "same weekday": (self._past("weekday") == car.day % 7) & (other_kind < 0.5),
            "same day of the fortnight": (self._past("fortnight_day") == car.day % 14) & (other_kind < 0.5),
            "other kind of day": other_kind,
            "age": age,
            "usual stay": np.abs(table.usual_stays[self.rows] - table.usual_stay(car)),
            "declared otherwise": np.isnan(self._past("log_request")) != math.isnan(car.log_request),
        }
        if not math.isnan(car.log_kw):
            self.terms["power"] = _apart(self._past("log_kw") - car.log_kw, _POWER_WIDTH)
        for key in ("charger", "connector", "driver", "declaration"):
            if not math.isnan(code := getattr(car, key)):
                same = self._past(key) == code
                self.terms[f"same {key}"] = same
                for name, term in ((f"same {key}, hour", hour), (f"same {key}, age", age)):
                    if name in USUAL_WEIGHTS:
                        self.terms[name] = same * (term - 1)
        self._add_declarations()

    def weights(self, resemblance: Resemblance) -> Floats:
        exponent = np.zeros(len(self.rows))
        for name, term in self.terms.items():
            exponent += resemblance.weights[name] * term
        weights: Floats = np.exp(exponent) * self.stands_for
        return weights

    def stays_h(self, by_clock: float, by_declaration: float) -> Floats:
        """The whole stay that each past session foretells."""
        stay_h, most_h = self._past("stay_h"), _BY_THE_CLOCK_FROM_H / 2
        longer_h = by_clock * np.clip(self._later_h, -most_h, most_h) * np.minimum(stay_h / _BY_THE_CLOCK_FROM_H, 1.0)
        if not math.isnan(self._car.declared_h):
            declared_h = self._past("declared_h")
            # One that left before its declared time foretells the same share of the car's.
            as_declared_h = (self._car.declared_h - declared_h) * np.minimum(stay_h / declared_h, 1.0)
            longer_h += by_declaration * (as_declared_h - longer_h)
        foretold_h: Floats = stay_h + longer_h
        return foretold_h

    def needs_kwh(self) -> Floats:
        """The whole need that each foretells: the same share of the request, or all of it if the past one made none."""
        need_kwh, log_request = self._past("need_kwh"), self._car.log_request
        if math.isnan(log_request):
            return need_kwh
        scaled_kwh = need_kwh * np.exp(log_request - self._past("log_request"))
        return np.where(np.isnan(scaled_kwh), math.exp(log_request), scaled_kwh)

    def _add_declarations(self) -> None:
        car = self._car
        if not math.isnan(car.log_request):
            log_ratio = self._past("log_request") - car.log_request
            self.terms["declared need"] = _apart(log_ratio, _REQUEST_WIDTH)
            self.terms["same declared need"] = np.abs(log_ratio) < _NO_DIFFERENCE
        if not math.isnan(car.declared_h):
            declared_h = self._past("declared_h")
            log_ratio = np.log(declared_h / car.declared_h)
            self.terms["declared stay"] = _apart(log_ratio, _DECLARED_STAY_WIDTH)
            self.terms["same declared stay"] = np.abs(log_ratio) < _NO_DIFFERENCE
            self.terms["declared departure"] = _apart(self._later_h + declared_h - car.declared_h, _HOUR_WIDTH)

    def _past(self, name: str) -> Floats:
        column: Floats = self._columns[name]
        return column if len(self.rows) == len(column) else column.take(self.rows)


def _apart(difference: Floats, width: float) -> Floats:
    """0 where the difference is unknown."""
    apart: Floats = np.log(1 + np.fmax(np.square(difference / width), 0.0))
    return apart
