"""Promises: which cars must charge now, and which will fall short.

The LP plans for expected needs. This module takes each promise in full, and schedules it as late as the site's
firm power allows. Whatever then falls in the present step must be charged now. A few promises that compete are
scheduled under all their limits together. More are judged limit by limit, which stays quick for thousands.
"""

from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from classcharge.controller.model.highs import Flags
from classcharge.controller.policies.adaptive.cars import Cars
from classcharge.controller.policies.adaptive.contests import (
    REPORTED_SHORTFALL_KWH,
    SAFE_POWER,
    SAFE_TIME_H,
    settle,
    tight,
)
from classcharge.controller.policies.adaptive.firm_limits import FirmLimit, FirmPower, firm_limits, interval_edges_h
from classcharge.controller.series import Floats

__all__ = ["REPORTED_SHORTFALL_KWH", "FirmPower", "Review", "review"]

_SHARED_POWER = 0.97
_LOST_PER_STEP_S = 20.0
"""Among a few cars most of the power may change hands at each step, and is idle meanwhile."""
_FEASIBLE_RATIO = 1.1
"""A car that declares this many times what it can draw in the time ranks below those that can be satisfied."""
_MOST_TOGETHER = 24


class Review(NamedTuple):
    """By car."""

    urgency: Floats
    """Positive for the cars that must charge in this step, and higher for those that must come first."""
    shortfall_kwh: Floats
    asked_kw: Floats
    """What it must have in this step, in rows of falling importance."""


def review(cars: Cars, firm: FirmPower, firm_phase: FirmPower, now: float, step_s: float) -> Review:
    if not cars.promised.any():
        nothing = np.zeros(len(cars.cars))
        return Review(nothing, nothing, nothing[None])
    step_h, are_few = (step_s - now % step_s) / 3600, cars.promised.sum() <= _MOST_TOGETHER
    shared_power = min(_SHARED_POWER, 1 - _LOST_PER_STEP_S / step_s) if are_few else _SHARED_POWER
    limits = list(firm_limits(cars, firm, firm_phase, shared_power))
    feasible = cars.promised_kwh <= _FEASIBLE_RATIO * cars.max_kw * cars.left_h
    is_tight = tight(cars, limits, step_h)
    if not are_few:
        return _limit_by_limit(cars, [limits[0], *compress(limits[1:], is_tight[1:])], feasible, step_h)
    if not any(is_tight):
        return _limit_by_limit(cars, limits, feasible, step_h)
    shortfall_kwh, asked_kw = settle(cars, limits, feasible, step_h)
    urgency = np.where(asked_kw > 1e-6, 1 + asked_kw / cars.max_kw, 0.0)
    return Review(np.where(shortfall_kwh > REPORTED_SHORTFALL_KWH, 1.0, urgency), shortfall_kwh, asked_kw[None])


def _limit_by_limit(cars: Cars, limits: list[FirmLimit], feasible: Flags, step_h: float) -> Review:
    """By car, the worst of what each limit says by itself.

    It asks for a car that has the later steps to itself, then for one that shares them, then with a margin in hand.
    """
    urgency, shortfall_kwh = np.zeros((2, len(cars.cars)))
    asked_kw = np.zeros((3, len(cars.cars)))
    for rows, share, room, _ in limits:
        need_kwh, max_kw, left_h = share * cars.promised_kwh[rows], share * cars.max_kw[rows], cars.left_h[rows]
        needs = need_kwh * feasible[rows], max_kw, left_h
        owed_h = _safely_owed_h(*needs, _usable(room, share * cars.min_kw[rows], max_kw), step_h)
        here = np.where(feasible[rows], np.where(owed_h > 1e-9, 1 + owed_h, 0.0), 1.0)
        urgency[rows] = np.maximum(urgency[rows], here)
        if here.any():
            short_kwh = _shortfall_kwh(need_kwh, max_kw, left_h, room)
            shortfall_kwh[rows] = np.maximum(shortfall_kwh[rows], short_kwh / share)
            asked_kw[:, rows] = np.maximum(asked_kw[:, rows], _asked_kw(*needs, room, step_h) / share)
    return Review(urgency, shortfall_kwh, asked_kw)


def _usable(room: FirmPower, min_kw: Floats, max_kw: Floats) -> FirmPower:
    """Where cars share it, a rest that is less than a car's minimum may be of no use."""
    shared_kw = np.maximum(room.kw - min_kw.max(), np.minimum(room.kw, max_kw.min()))
    return replace(room, kw=np.where(room.kw < max_kw.sum(), shared_kw, room.kw))


def _safely_owed_h(need_kwh: Floats, max_kw: Floats, left_h: Floats, room: FirmPower, step_h: float) -> Floats:
    """The hours of charging that fall in this step, with some power and some time kept in hand."""
    safe_room = replace(room, kw=room.kw * SAFE_POWER)
    safe_kw, safe_h = max_kw * SAFE_POWER, np.maximum(left_h - SAFE_TIME_H, 0.0)
    return _unplaced_kwh(need_kwh, safe_kw, safe_h, safe_room, from_h=step_h) / safe_kw


def _asked_kw(need_kwh: Floats, max_kw: Floats, left_h: Floats, room: FirmPower, step_h: float) -> Floats:
    alone_kwh = need_kwh - np.minimum(max_kw, room.kw.max()) * np.maximum(left_h - step_h, 0.0)
    shared_kwh = _unplaced_kwh(need_kwh, max_kw, left_h, room, from_h=step_h)
    safe_kwh = _safely_owed_h(need_kwh, max_kw, left_h, room, step_h) * max_kw
    hours = np.clip([left_h, left_h, left_h - SAFE_TIME_H], 1e-3, step_h)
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
    edges_h, owed_h = interval_edges_h(left_h, room, from_h), need_kwh / max_kw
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
