"""The LP that schedules a few promises under all of their limits at once.

Promises may fit each limit by itself and still not fit together: a car that yields on its circuit now needs the
connection later, when another has it.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from classcharge.controller.model.highs import LpSolution, WarmLp
from classcharge.controller.series import Floats

_COST_NOW = 1e-3
"""Of a kWh in the first interval. It is far below any `worth`, and keeps out of that interval what can wait."""


@dataclass(frozen=True, eq=False)
class Contest:
    """Cars that compete for power, in intervals of which the first begins now."""

    need_kwh: Floats
    worth: Floats
    """By car, of a kWh. What does not fit is taken from those of the least."""
    most_kw: Floats
    """By interval and car."""
    hours: Floats
    """By interval and car: for how much of it the car is there."""
    shares: Floats
    """By limit and car: how much of the car's power is on that limit."""
    room_kw: Floats
    """By interval and limit."""


def shortfall_kwh(contest: Contest) -> Floats:
    return _Program([contest], np.zeros(len(contest.need_kwh))).solve().values[-len(contest.need_kwh) :]


def first_kw(contests: Sequence[Contest], min_kw: Floats, preference: Floats) -> Floats:
    """The least that each car must have in the first interval: nothing, or at least its minimum.

    The contests are of the same cars and have that interval in common. They differ in what they assume of the rest.
    Where it is all the same which car charges first, the higher `preference` does. That is above 0.
    """
    program, count, first = _Program(contests, _COST_NOW / preference), len(min_kw), contests[0]
    best = program.solve()
    while (too_low := (best.values[:count] > 1e-6) & (best.values[:count] < min_kw - 1e-6)).any():
        car = int(np.argmax(too_low * first.worth))
        program.high[car] = 0.0
        best = program.solve()
        program.low[car], program.high[car] = min_kw[car], first.most_kw[0, car]
        fits = (first.shares @ program.low[:count] <= first.room_kw[0] + 1e-9).all()
        if fits and (started := program.solve()).objective < best.objective:
            best = started
        else:
            program.low[car] = program.high[car] = 0.0
    return best.values[:count]


class _Program:
    """The columns are each car's power in the first interval, and then by contest its later powers and what it lacks.

    The rows are, by contest, each car's need and each limit in each interval.
    """

    def __init__(self, contests: Sequence[Contest], cost_now: Floats) -> None:
        first, count = contests[0], len(contests[0].need_kwh)
        cost, high = [cost_now * first.hours[0]], [first.most_kw[0] * (first.hours[0] > 0)]
        entries, row_low, row_high, top, left = [], [], [], 0, count
        for each in contests:
            (intervals, limits), (limit, car) = each.room_kw.shape, np.nonzero(each.shares)
            columns = np.append(np.arange(count), left + np.arange(intervals * count)).reshape(-1, count)
            limit_rows = top + count + limits * np.arange(intervals)[:, None] + limit
            entries += [
                (np.append(each.hours, np.ones(count)), top + np.arange(columns.size) % count, columns.ravel()),
                (np.tile(each.shares[limit, car], intervals), limit_rows.ravel(), columns[:-1, car].ravel()),
            ]
            cost += [np.zeros((intervals - 1) * count), each.worth]
            high += [(each.most_kw * (each.hours > 0))[1:].ravel(), each.need_kwh]
            row_low += [each.need_kwh, np.zeros(each.room_kw.size)]
            row_high += [np.full(count, np.inf), each.room_kw.ravel()]
            top, left = top + count + each.room_kw.size, left + intervals * count
        values, *places = map(np.concatenate, zip(*entries, strict=True))
        self._lp = WarmLp(sparse.coo_array((values, tuple(places)), (top, left)))
        self._cost, self._row_low, self._row_high = map(np.concatenate, (cost, row_low, row_high))
        self.low, self.high = np.zeros(left), np.concatenate(high)
        # It starts with every need as a shortfall, which is always feasible.
        self._lp.set_basis((self._cost > 0) & (np.arange(left) >= count), np.isfinite(self._row_high))

    def solve(self) -> LpSolution:
        return self._lp.solve(self._cost, self.low, self.high, self._row_low, self._row_high)
