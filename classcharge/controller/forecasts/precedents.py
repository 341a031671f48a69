"""The past sessions that a parked car could still turn out to be, drawn by their resemblance to it."""

import math
from typing import NamedTuple

import numpy as np

from classcharge.controller.forecasts.forest import Forest, SortedSessions
from classcharge.controller.forecasts.priors import TypicalSessions
from classcharge.controller.forecasts.resemblance import Comparison, Resemblance
from classcharge.controller.forecasts.session_table import RowNumbers, SessionRow, SessionTable
from classcharge.controller.series import Floats

COMPARED_SESSIONS = 3000
"""A longer history is thinned to about this many for each car, which bounds the work for a plan."""
DRAWS = 300
_MIDDLES = (np.arange(DRAWS) + 0.5) / DRAWS
_SPREAD = 1.96 * (np.arange(DRAWS) * (math.sqrt(5) - 1) / 2 % 1 - 0.5)
_BLURS = np.sign(_SPREAD) * -np.log(1 - np.abs(_SPREAD))
"""Quantiles of Laplace's distribution, in an order in which any few neighbours cover it evenly."""
_TYPICAL_WEIGHT = 20.0
"""A kind of site's typical sessions count as about so many of the site's own."""
_DOUBLE_AT_SESSIONS = 100
"""The longer the history, the more each of its sessions counts against any assumption."""
_FOREST_SHARE = 0.75
_FORETELLING = ("stay_h", "need_kwh", "declared_h", "log_request")
_REMEMBERED_CARS = 128


class Fitted(NamedTuple):
    """The two models that weigh past sessions. There is no forest while the site has few."""

    resemblance: Resemblance
    forest: Forest | None


class Precedents:
    """The sessions that had ended when a day began. Each car is compared with them once, not for each plan."""

    def __init__(self, table: SessionTable, fitted: Fitted, typical: TypicalSessions | None) -> None:
        self.table, self.fitted, self._typical = table, fitted, typical
        self._sorted = SortedSessions(fitted.forest, table) if fitted.forest and len(table) else None
        self._weighed: dict[bytes, Floats] = {}

    def draw(self, car: SessionRow, off: float, parked_h: float, had_kwh: float) -> tuple[Floats, Floats, float]:
        """Further hours and further kWh that are equally likely, and the weight of each. `off` is its day's."""
        key = np.round([*car, off], 6).tobytes()
        weighed = self._weighed.pop(key, None)
        root_h, need_kwh, weight = self._weighed[key] = self._weigh(car, off) if weighed is None else weighed
        if len(self._weighed) > _REMEMBERED_CARS:
            del self._weighed[next(iter(self._weighed))]
        blur = self.fitted.resemblance.blur
        first = int(np.searchsorted(root_h, math.sqrt(parked_h) - _BLURS.max() * blur))
        rows, each = drawn(first + np.flatnonzero(need_kwh[first:] > had_kwh), weight)
        stay_h = (root_h[rows] + blur * _BLURS[: len(rows)]) ** 2 - parked_h
        return stay_h[stay_h > 0], need_kwh[rows[stay_h > 0]] - had_kwh, each

    def _weigh(self, car: SessionRow, off: float) -> Floats:
        """The root of each foretold stay, in order, with its need and its weight."""
        resemblance, table = self.fitted.resemblance, self.table
        compared = Comparison(table, car, off=off, week=table.newest_week, most=COMPARED_SESSIONS)
        stay_h = compared.stays_h(resemblance.by_clock, resemblance.by_declaration)
        weight = compared.weights(resemblance)
        # A few sessions are no more evidence for being much like the car, so they count as their effective number.
        if weight.any():
            weight /= max(np.average(weight / compared.stands_for, weights=weight), 1.0)
            weight *= 1 + len(weight) / _DOUBLE_AT_SESSIONS
        past = np.array([stay_h, compared.needs_kwh(), weight])
        if self._sorted:
            past = self._with_forest(past, self._sorted, car, off)
        if self._typical and math.isnan(car.declared_h):
            past = np.concatenate([past, self._typical.like(car, off, _TYPICAL_WEIGHT)], axis=1)
        past[0] = np.sqrt(past[0])
        return past.take(np.lexsort(past[1::-1]), axis=1)

    def _with_forest(self, past: Floats, sessions: SortedSessions, car: SessionRow, off: float) -> Floats:
        """Hands most of the weight to the sessions in the car's leaves."""
        weight = sum(chance * sessions.weights(car, kind) for kind, chance in enumerate((1 - off, off)) if chance)
        found = {name: self.table.columns[name][sessions.rows] for name in _FORETELLING}
        weight = np.where(np.isnan(found["declared_h"]) & (not math.isnan(car.declared_h)), 0.0, weight)
        if not weight.any():
            return past
        found, weight = {name: values[weight > 0] for name, values in found.items()}, weight[weight > 0]
        # A leaf knows nothing of a declaration beyond those in it.
        stay_h = found["stay_h"] + _beyond(car.declared_h, found["declared_h"])
        need_kwh = found["need_kwh"] * math.exp(_beyond(car.log_request, found["log_request"]))
        weight *= _FOREST_SHARE * past[2].sum() / weight.sum()
        past[2] *= 1 - _FOREST_SHARE
        return np.concatenate([past, [np.maximum(stay_h, 0.0), need_kwh, weight]], axis=1)


def _beyond(value: float, others: Floats) -> float:
    """How far it lies above the highest of the others or, if negative, below the lowest. 0 if that is not known."""
    difference = value - np.clip(value, np.fmin.reduce(others), np.fmax.reduce(others))
    return float(np.nan_to_num(difference))


def drawn(rows: RowNumbers, weight: Floats) -> tuple[RowNumbers, float]:
    """A fixed number of the rows, at even steps of their summed weight, and the weight that each stands for."""
    if not len(rows):
        return rows, 0.0
    summed = weight[rows].cumsum()
    return rows[np.searchsorted(summed, _MIDDLES * summed[-1])], float(summed[-1]) / DRAWS
