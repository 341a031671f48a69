"""Reviews a few promises that compete, under all of their limits together."""

from dataclasses import replace

import numpy as np

from classcharge.controller.model.highs import Flags
from classcharge.controller.policies.adaptive import contest_lp
from classcharge.controller.policies.adaptive.cars import Cars
from classcharge.controller.policies.adaptive.contest_lp import Contest
from classcharge.controller.policies.adaptive.firm_limits import FirmLimit, interval_edges_h
from classcharge.controller.policies.adaptive.slots import Ints
from classcharge.controller.series import Floats

REPORTED_SHORTFALL_KWH = 0.05
SAFE_POWER = 0.95
SAFE_TIME_H = 5 / 60
_SAFE_SHARED_ROOM = 0.93
"""With `SAFE_POWER`, of a limit that several cars share: their minimum currents and whole amperes waste some."""
_HANDOVER_H = 1 / 60
"""A raise comes this much after its plan. The little that a car then lacked would take a whole step at its minimum."""

# What a kWh is worth to a promise. It is about 1 to one that is reported as short.
_HOPELESS_WORTH = 0.1
_SHARED_MARGIN_WORTH = 10.0
_OWN_MARGIN_WORTH = 20.0
_PROMISE_WORTH = 100.0
_LAST_STEP_WORTH = 500.0


def tight(cars: Cars, limits: list[FirmLimit], step_h: float) -> list[bool]:
    """By limit: False if its cars could wait out this step and then charge side by side, each at a steady power."""
    later_h = np.maximum(cars.left_h - step_h - SAFE_TIME_H, 1e-9)
    steady_kw = np.clip(cars.promised_kwh / later_h / (SAFE_POWER * _SAFE_SHARED_ROOM), cars.min_kw, cars.max_kw)
    return [limit.share @ steady_kw[limit.cars] > limit.room.kw.min() + 1e-9 for limit in limits]


def settle(cars: Cars, limits: list[FirmLimit], feasible: Flags, step_h: float) -> tuple[Floats, Floats]:
    """By car, what it will lack and the power that it must have in this step.

    What does not fit is taken from hopeless needs, then from the lowest priority, then from the latest car.
    """
    rows = np.flatnonzero(cars.promised)
    need_kwh, max_kw, left_h = cars.promised_kwh[rows], cars.max_kw[rows], cars.left_h[rows]
    shares = np.zeros((len(limits), len(cars.cars)))
    for share, limit in zip(shares, limits, strict=True):
        share[limit.cars] = limit.share
    worth = _falling(np.lexsort((-cars.parked_h[rows], -cars.priority[rows])))
    worth[~feasible[rows]] *= _HOPELESS_WORTH

    def contest(edges_h: Floats, until_h: Floats, power: float) -> Contest:
        hours = np.diff(edges_h)[:, None]
        room_kw = np.column_stack([limit.room.between_kwh(edges_h) for limit in limits]).clip(0) / hours
        there_h = np.clip(until_h - edges_h[:-1, None], 0.0, hours)
        most_kw = np.tile(power * max_kw, (len(hours), 1))
        return Contest(need_kwh, worth, most_kw, there_h, shares[:, rows], power * room_kw)

    shortfall_kwh, asked_kw = np.zeros((2, len(cars.cars)))
    edges_h = interval_edges_h(np.maximum(left_h, 1e-6), limits[0].room, 0.0)
    shortfall_kwh[rows] = contest_lp.shortfall_kwh(contest(edges_h, left_h, 1.0))
    is_short, soonest = shortfall_kwh[rows] > REPORTED_SHORTFALL_KWH, _falling(np.argsort(left_h))

    def after_this_step(later_edges_h: Floats, until_h: Floats, power: float, kwh_worth: Floats | float) -> Contest:
        found = contest(np.append(0.0, later_edges_h), until_h, power)
        found.most_kw[0], found.room_kw[0] = max_kw, [max(limit.now_kw, 0.0) for limit in limits]
        return replace(found, worth=np.where(is_short, worth, kwh_worth * soonest))

    # This step serves three futures: one with no margin, one with a margin on each car's own power and time, and one
    # with a margin on the limits too. Among equals those that leave first come first: the others can catch up.
    safe_h = np.maximum(left_h - SAFE_TIME_H, np.minimum(left_h, step_h))
    bare_worth = np.where(left_h <= step_h, _LAST_STEP_WORTH, _PROMISE_WORTH)
    bare = after_this_step(interval_edges_h(left_h, limits[0].room, step_h), left_h, 1.0, bare_worth)
    bare = replace(bare, need_kwh=np.where(left_h <= step_h, _in_whole_amperes_kwh(cars, rows), need_kwh))
    own = after_this_step(step_h + np.array([0.0, safe_h.max() + 1]), safe_h, SAFE_POWER, _OWN_MARGIN_WORTH)
    own.room_kw[1] = max_kw.sum()
    shared = after_this_step(interval_edges_h(safe_h, limits[0].room, step_h), safe_h, SAFE_POWER, _SHARED_MARGIN_WORTH)
    shared.room_kw[1:] *= np.where([len(limit.cars) > 1 for limit in limits], _SAFE_SHARED_ROOM, 1.0)
    futures = bare, own, replace(shared, need_kwh=need_kwh + _HANDOVER_H * max_kw)
    # Power is lost each time that it changes hands, so a car that charges goes on.
    asked_kw[rows] = contest_lp.first_kw(futures, cars.min_kw[rows], soonest + cars.charging[rows])
    return shortfall_kwh, asked_kw * feasible


def _in_whole_amperes_kwh(cars: Cars, rows: Ints) -> Floats:
    """Each promise, rounded up to a steady current. In its last step nothing makes up for a current rounded down."""
    need_kwh, ampere_kwh = cars.promised_kwh[rows], np.maximum(cars.ampere_kw[rows] * cars.left_h[rows], 1e-9)
    rounded_kwh: Floats = np.ceil(need_kwh / ampere_kwh) * ampere_kwh
    return rounded_kwh


def _falling(order: Ints) -> Floats:
    """From 1.5 for the first towards 1, so that no car is spared a kWh at the cost of two to another."""
    return 1.5 - 0.5 * np.argsort(order) / len(order)
