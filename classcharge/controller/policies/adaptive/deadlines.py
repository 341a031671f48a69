"""Promises: which cars must charge now, and which will fall short.

The LP plans for expected needs. This module takes each promise in full, and schedules it as late as the site's
firm power allows. Whatever then falls in the present step must be charged now.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from classcharge.controller.policies.adaptive.cars import Cars
from classcharge.controller.series import Floats

REPORTED_SHORTFALL_KWH = 0.05
_SAFE_POWER = 0.95
_SAFE_TIME_H = 5 / 60
_SHARED_POWER = 0.97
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


class Review(NamedTuple):
    """By car: the worst of what the site as a whole and each crowded phase say."""

    urgency: Floats
    """Positive for the cars that must charge in this step, and higher for those that must come first."""
    shortfall_kwh: Floats
    asked_kw: Floats
    """What it must have in this step, in three rows of falling importance.

    They are for a car that has the later steps to itself, for one that shares them, and with a margin in hand.
    """


def review(cars: Cars, firm: FirmPower, firm_phase: FirmPower, step_h: float) -> Review:
    urgency, shortfall_kwh = np.zeros((2, len(cars.cars)))
    promised, asked_kw = cars.promised, np.zeros((3, len(cars.cars)))
    feasible = cars.promised_kwh <= _FEASIBLE_RATIO * cars.max_kw * cars.left_h
    limits = [(np.flatnonzero(promised), np.ones(promised.sum()), firm)]
    for neck in cars.bottlenecks:
        room = firm_phase if neck.row in _GRID_PHASE_ROWS else FirmPower(np.array([0.0, 1.0]), np.array([neck.kw]))
        rows, share = neck.cars[promised[neck.cars]], neck.share[promised[neck.cars]]
        if share @ cars.max_kw[rows] > room.kw.min():
            limits.append((rows, share, room))
    for rows, share, limit in limits:
        if not len(rows):
            continue
        need_kwh, max_kw, left_h = share * cars.promised_kwh[rows], share * cars.max_kw[rows], cars.left_h[rows]
        room = _deliverable(limit, float((share * cars.ampere_kw[rows]).max()), max_kw)
        needs = need_kwh * feasible[rows], max_kw, left_h
        owed_h = _safely_owed_h(*needs, _usable(room, share * cars.min_kw[rows], max_kw), step_h)
        here = np.where(feasible[rows], np.where(owed_h > 1e-9, 1 + owed_h, 0.0), 1.0)
        urgency[rows] = np.maximum(urgency[rows], here)
        if here.any():
            short_kwh = _shortfall_kwh(need_kwh, max_kw, left_h, room)
            shortfall_kwh[rows] = np.maximum(shortfall_kwh[rows], short_kwh / share)
            asked_kw[:, rows] = np.maximum(asked_kw[:, rows], _asked_kw(*needs, room, step_h) / share)
    return Review(urgency, shortfall_kwh, asked_kw)


def _deliverable(room: FirmPower, ampere_kw: float, max_kw: Floats) -> FirmPower:
    """Where the room is what limits the cars, it is given in whole amperes, and some is lost as it changes hands."""
    if not ampere_kw:
        return room
    whole_kw = np.floor(room.kw / ampere_kw + 1e-6) * ampere_kw * (_SHARED_POWER if len(max_kw) > 1 else 1.0)
    return replace(room, kw=np.where(room.kw < max_kw.sum() - 1e-6, whole_kw, room.kw))


def _usable(room: FirmPower, min_kw: Floats, max_kw: Floats) -> FirmPower:
    """Where cars share it, a rest that is less than a car's minimum may be of no use."""
    shared_kw = np.maximum(room.kw - min_kw.max(), np.minimum(room.kw, max_kw.min()))
    return replace(room, kw=np.where(room.kw < max_kw.sum(), shared_kw, room.kw))


def _safely_owed_h(need_kwh: Floats, max_kw: Floats, left_h: Floats, room: FirmPower, step_h: float) -> Floats:
    """The hours of charging that fall in this step, with some power and some time kept in hand."""
    safe_room = replace(room, kw=room.kw * _SAFE_POWER)
    safe_kw, safe_h = max_kw * _SAFE_POWER, np.maximum(left_h - _SAFE_TIME_H, 0.0)
    return _unplaced_kwh(need_kwh, safe_kw, safe_h, safe_room, from_h=step_h) / safe_kw


def _asked_kw(need_kwh: Floats, max_kw: Floats, left_h: Floats, room: FirmPower, step_h: float) -> Floats:
    alone_kwh = need_kwh - np.minimum(max_kw, room.kw.max()) * np.maximum(left_h - step_h, 0.0)
    shared_kwh = _unplaced_kwh(need_kwh, max_kw, left_h, room, from_h=step_h)
    safe_kwh = _safely_owed_h(need_kwh, max_kw, left_h, room, step_h) * max_kw
    hours = np.clip([left_h, left_h, left_h - _SAFE_TIME_H], 1e-3, step_h)
    asked_kw: Floats = np.clip(np.array([alone_kwh, shared_kwh, safe_kwh]) / hours, 0.0, max_kw)
    return asked_kw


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
