"""Declared needs: which cars must charge now, and which will fall short.

The LP plans for expected needs. This module takes each declaration in full, and schedules it as late as the site's
firm power allows. Whatever then falls in the present step must be charged now.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from classcharge.controller.policies.adaptive.cars import Cars
from classcharge.controller.series import Floats

_SAFE_POWER = 0.95
_SAFE_TIME_H = 5 / 60
_FEASIBLE_RATIO = 1.1
"""A car that declares this many times what it can draw in the time ranks below those that can be satisfied."""
_GRID_PHASE_ROWS = (1, 2, 3)
_MOST_DEADLINES = 24
_SUPPLY_MARKS_H = np.arange(2.0, 25.0, 2.0)


@dataclass(frozen=True, eq=False)
class FirmPower:
    """The power that the cars can count on. `edges_h` start at 0, which is now; the last value holds from then on."""

    edges_h: Floats
    kw: Floats
    changes_h: Sequence[float] = ()
    """The edges at which a limit begins or ends. Power to spare on one side is of no use on the other."""

    def between_kwh(self, edges_h: Floats) -> Floats:
        so_far_kwh = np.concatenate([[0.0], np.cumsum(self.kw * np.diff(self.edges_h))])
        beyond_kwh = np.maximum(edges_h - self.edges_h[-1], 0.0) * self.kw[-1]
        kwh: Floats = np.diff(np.interp(edges_h, self.edges_h, so_far_kwh) + beyond_kwh)
        return kwh


def review(cars: Cars, firm: FirmPower, firm_phase: FirmPower, step_h: float) -> tuple[Floats, Floats]:
    """Each car's urgency and shortfall: the worst of those on the site as a whole and on each crowded phase."""
    urgency, shortfall_kwh = np.zeros((2, len(cars.cars)))
    promised = cars.promised
    limits = [(np.flatnonzero(promised), np.ones(promised.sum()), firm)]
    for neck in cars.bottlenecks:
        room = firm_phase if neck.row in _GRID_PHASE_ROWS else FirmPower(np.array([0.0, 1.0]), np.array([neck.kw]))
        rows, share = neck.cars[promised[neck.cars]], neck.share[promised[neck.cars]]
        if share @ cars.max_kw[rows] > room.kw.min():
            limits.append((rows, share, room))
    for rows, share, room in limits:
        if len(rows):
            needs = share * cars.promised_kwh[rows], share * cars.max_kw[rows], cars.left_h[rows], room
            here = _urgency(*needs, step_h)
            urgency[rows] = np.maximum(urgency[rows], here)
            if here.any():
                shortfall_kwh[rows] = np.maximum(shortfall_kwh[rows], _shortfall_kwh(*needs) / share)
    return urgency, shortfall_kwh


def _urgency(need_kwh: Floats, max_kw: Floats, left_h: Floats, room: FirmPower, step_h: float) -> Floats:
    """Positive for the cars that must charge in this step, and higher for those that must come first."""
    feasible = need_kwh <= _FEASIBLE_RATIO * max_kw * left_h
    safe_room = replace(room, kw=room.kw * _SAFE_POWER)
    safe_kw, safe_h = max_kw * _SAFE_POWER, np.maximum(left_h - _SAFE_TIME_H, 0.0)
    owed_h = _unplaced_kwh(need_kwh * feasible, safe_kw, safe_h, safe_room, from_h=step_h) / safe_kw
    return np.where(feasible, np.where(owed_h > 1e-9, 1 + owed_h, 0.0), 1.0)


def _shortfall_kwh(need_kwh: Floats, max_kw: Floats, left_h: Floats, room: FirmPower) -> Floats:
    """What cannot be delivered in time, were the whole site given to these cars."""
    feasible = need_kwh <= _FEASIBLE_RATIO * max_kw * left_h
    possible_kwh = np.minimum(need_kwh, max_kw * left_h)
    crowded_kwh = _unplaced_kwh(possible_kwh * feasible, max_kw, left_h, room, from_h=0.0)
    if (infeasible_kwh := possible_kwh * ~feasible).any():
        extra_kwh = _unplaced_kwh(possible_kwh, max_kw, left_h, room, from_h=0.0).sum() - crowded_kwh.sum()
        crowded_kwh += max(extra_kwh, 0.0) * infeasible_kwh / infeasible_kwh.sum()
    return need_kwh - possible_kwh + crowded_kwh


def _unplaced_kwh(need_kwh: Floats, max_kw: Floats, left_h: Floats, room: FirmPower, from_h: float) -> Floats:
    """The energy that does not fit after `from_h`, when the latest intervals are filled first."""
    if max_kw.sum() <= room.kw.min():
        return np.maximum(need_kwh - max_kw * np.maximum(left_h - from_h, 0.0), 0.0)
    deadlines_h = np.unique(left_h)
    deadlines_h = deadlines_h[np.linspace(0, len(deadlines_h) - 1, _MOST_DEADLINES).astype(np.intp)]
    marks_h = np.concatenate([[from_h], deadlines_h, _SUPPLY_MARKS_H, room.changes_h])
    edges_h = np.unique(np.clip(marks_h, from_h, max(left_h.max(), from_h)))
    owed_h = need_kwh / max_kw
    for start_h, end_h, room_kwh in reversed(list(zip(edges_h, edges_h[1:], room.between_kwh(edges_h), strict=False))):
        most_h = np.minimum(np.clip(left_h - start_h, 0.0, end_h - start_h), owed_h)
        owed_h -= most_h if most_h @ max_kw <= room_kwh else _level(owed_h, most_h, max_kw, room_kwh)
    return owed_h * max_kw


def _level(owed_h: Floats, most_h: Floats, max_kw: Floats, room_kwh: float) -> Floats:
    """Water-filling: hours go to the cars that still need the most, which leaves the easiest problem for earlier."""
    there = most_h > 0
    levels_h = np.concatenate([owed_h[there], (owed_h - most_h)[there]])
    order = np.argsort(-levels_h)
    levels_h, drawing_kw = levels_h[order], np.cumsum(np.concatenate([max_kw[there], -max_kw[there]])[order])
    used_kwh = np.concatenate([[0.0], np.cumsum(np.maximum(drawing_kw[:-1], 0.0) * -np.diff(levels_h))])
    hours: Floats = np.clip(owed_h - np.interp(room_kwh, used_kwh, levels_h), 0.0, most_h)
    return hours
