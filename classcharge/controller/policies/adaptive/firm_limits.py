"""The limits that promises compete for, and the power that they can count on under each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from classcharge.controller.policies.adaptive.cars import Cars
from classcharge.controller.policies.adaptive.slots import Ints
from classcharge.controller.series import Floats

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


class FirmLimit(NamedTuple):
    cars: Ints
    share: Floats
    """How much of each one's power is on it."""
    room: FirmPower
    now_kw: float
    """Before anything is taken off for whole amperes."""


def firm_limits(cars: Cars, firm: FirmPower, firm_phase: FirmPower, shared_power: float) -> Iterator[FirmLimit]:
    """The site as a whole, and each phase that the cars with a promise could fill.

    `shared_power` is the share of a limit that reaches cars that take turns on it.
    """
    promised, ampere_kw = cars.promised, cars.ampere_kw

    def limit(rows: Ints, share: Floats, room: FirmPower) -> FirmLimit:
        most_ampere_kw = float((share * ampere_kw[rows]).max())
        deliverable = _deliverable(room, most_ampere_kw, share * cars.max_kw[rows], shared_power)
        return FirmLimit(rows, share, deliverable, float(room.kw[0]))

    yield limit(np.flatnonzero(promised), np.ones(promised.sum()), firm)
    for neck in cars.bottlenecks:
        room = firm_phase if neck.row in _GRID_PHASE_ROWS else FirmPower(np.array([0.0, 1.0]), np.array([neck.kw]))
        rows, share = neck.cars[promised[neck.cars]], neck.share[promised[neck.cars]]
        if len(rows) and share @ cars.max_kw[rows] > room.kw.min():
            yield limit(rows, share, room)


def _deliverable(room: FirmPower, ampere_kw: float, max_kw: Floats, shared_power: float) -> FirmPower:
    """Where the room is what limits the cars, it is given in whole amperes, and some is lost as it changes hands."""
    if not ampere_kw:
        return room
    whole_kw = np.floor(room.kw / ampere_kw + 1e-6) * ampere_kw * (shared_power if len(max_kw) > 1 else 1.0)
    return replace(room, kw=np.where(room.kw < max_kw.sum() - 1e-6, whole_kw, room.kw))


def interval_edges_h(left_h: Floats, room: FirmPower, from_h: float) -> Floats:
    """Of the intervals in which neither the cars nor the room change much."""
    deadlines_h = np.unique(left_h)
    deadlines_h = deadlines_h[np.linspace(0, len(deadlines_h) - 1, _MOST_DEADLINES).astype(np.intp)]
    marks_h = np.concatenate([[from_h], deadlines_h, _SUPPLY_MARKS_H, room.changes_h])
    return np.unique(np.clip(marks_h, from_h, max(left_h.max(), from_h)))
