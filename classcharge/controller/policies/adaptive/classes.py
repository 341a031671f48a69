"""The fleet as a bounded number of classes, and each class's best schedule at given prices."""

import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from classcharge.controller.forecasts.stays import Outcomes
from classcharge.controller.policies.adaptive.slots import Ints, Slots
from classcharge.controller.series import Floats

_DISCOUNT_PER_H = 2e-4
"""Energy loses this share of its value each hour, so that of two equal schedules the earlier wins."""
_DAY_VARIATION = 0.2
"""How much busier or quieter than expected a whole day is, beyond chance."""
_PROMISE_VALUES = 3.0
"""Offering a declared kWh before its deadline is worth this many delivered ones."""


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class CarClass:
    """Cars that are planned alike, present or expected."""

    count: float
    max_kw: float
    outcomes: Outcomes
    value_per_kwh: float
    first_slot: int = 0
    no_pause_per_kwh: float = 0.0
    """Extra value in the first slot, which keeps a car that is charging from pausing for a negligible saving."""
    promised_kwh: float = 0.0
    deadline_s: float = 0.0

    @property
    def chance_of_leaving_short(self) -> float:
        """Even if it charges from now on."""
        outcomes = self.outcomes
        return float(outcomes.chance @ (outcomes.need_kwh > self.max_kw * outcomes.stay_s / 3600))


@dataclass(frozen=True, eq=False)
class Schedules:
    """One schedule for each class. Figures are for one car."""

    on: NDArray[np.bool_]
    """By slot and class: whether a car that is still there and not full charges."""
    energy_kwh: Floats
    """By slot and class: the expected energy."""
    value: Floats
    margin_per_kwh: Floats
    """How much dearer the first slot could be before waiting became better. Negative if it already is."""


def group(features: Floats, most: int) -> tuple[Ints, Ints]:
    """Splits rows into at most `most` groups of like ones. Returns each row's group and each group's typical row."""
    if len(features) <= most:
        return np.arange(len(features)), np.arange(len(features))
    columns = np.ascontiguousarray(features.T)

    def entry(rows: Ints) -> tuple[float, int, Ints, Floats]:
        offsets = columns[:, rows]
        offsets -= offsets.mean(axis=1, keepdims=True)
        return -float(np.vdot(offsets, offsets)), int(rows[0]), rows, offsets

    heap = [entry(np.arange(len(features)))]
    while len(heap) < most and heap[0][0] < -1e-6:
        *_, rows, offsets = heapq.heappop(heap)
        upper = offsets[np.einsum("ij,ij->i", offsets, offsets).argmax()] > 0
        heapq.heappush(heap, entry(rows[upper]))
        heapq.heappush(heap, entry(rows[~upper]))
    group_of = np.empty(len(features), dtype=np.intp)
    for index, (*_, rows, _) in enumerate(heap):
        group_of[rows] = index
    return group_of, np.array([rows[(offsets**2).sum(axis=0).argmin()] for *_, rows, offsets in heap])


class CarClasses:
    """A class's state is the number of time units for which it has been charged from now on.

    The only later information about a car is that it has left or is full, and either ends its schedule. So the best
    policy for a car is a fixed schedule, which backward induction over the slots finds.
    """

    def __init__(self, classes: Sequence[CarClass], slots: Slots) -> None:
        self.counts = np.array([c.count for c in classes])
        self._units: list[int] = slots.units.tolist()
        unit_kwh = np.array([c.max_kw for c in classes]) * slots.unit_s / 3600
        self._slot_kwh = slots.units[:, None] * unit_kwh
        self._to_come = np.array([c.first_slot > 0 for c in classes])
        most_kwh = np.array([max(c.outcomes.need_kwh.max(), c.promised_kwh) for c in classes])
        self._full = min(math.ceil((most_kwh / unit_kwh).max()), sum(self._units))
        self._after = np.minimum(np.arange(self._full + 1) + slots.units[:, None], self._full)

        wanted = _wanted_units(classes, slots, unit_kwh, self._full)
        self._energy_kwh = (wanted - wanted[np.arange(len(slots))[:, None], self._after]) * unit_kwh
        value_per_kwh = np.array([c.value_per_kwh for c in classes])
        worth = np.outer(1 - _DISCOUNT_PER_H * slots.edges_s[:-1] / 3600, value_per_kwh)
        worth[0] += [c.no_pause_per_kwh for c in classes]
        self._value = self._energy_kwh * worth[:, None, :]
        if any(c.promised_kwh for c in classes):
            promised = _promised_units(classes, slots, unit_kwh, self._full)
            self._value += promised * (_PROMISE_VALUES * worth * unit_kwh)[:, None, :]
        not_yet = np.arange(len(slots))[:, None] < [c.first_slot for c in classes]
        self._value -= np.where(not_yet, np.inf, 0.0)[:, None, :]

    def load_variation(self, schedules: Schedules) -> Floats:
        """By slot: the standard deviation of the cars' load over its mean. A car draws its full power or nothing."""
        kwh = schedules.energy_kwh
        variance = (kwh * (self._slot_kwh - kwh * ~self._to_come)) @ self.counts
        variance += (_DAY_VARIATION * kwh @ (self.counts * self._to_come)) ** 2
        variation: Floats = np.sqrt(np.maximum(variance, 0.0)) / np.maximum(kwh @ self.counts, 1e-9)
        return variation

    def best_schedules(self, price_per_kwh: Floats) -> Schedules:
        gain = self._value - price_per_kwh[:, None, None] * self._energy_kwh
        slots, _, classes = gain.shape
        best = np.zeros(gain.shape[1:])
        for slot in reversed(range(slots)):
            advantage = gain[slot]
            advantage += best[self._after[slot]] - best
            best += np.maximum(advantage, 0.0)
        each = np.arange(classes)
        state = np.zeros((slots + 1, classes), dtype=np.intp)
        on = np.empty((slots, classes), dtype=np.bool_)
        for slot in range(slots):
            on[slot] = gain[slot, state[slot], each] > 1e-12
            state[slot + 1] = np.minimum(state[slot] + self._units[slot] * on[slot], self._full)
        path = (np.arange(slots)[:, None], state[:-1], each)
        return Schedules(
            on=on,
            energy_kwh=self._energy_kwh[path] * on,
            value=np.where(on, self._value[path], 0.0).sum(axis=0),
            margin_per_kwh=gain[0, 0] / np.maximum(self._energy_kwh[0, 0], 1e-9),
        )


def _wanted_units(classes: Sequence[CarClass], slots: Slots, unit_kwh: Floats, full: int) -> Floats:
    """By slot, state and class: the expected share of the slot that a car is there, times the units it still wants."""
    owner = np.repeat(np.arange(len(classes)), [len(c.outcomes.chance) for c in classes])
    chance = np.concatenate([c.outcomes.chance for c in classes])
    edges_s = slots.edges_s
    leaves_s = np.concatenate([c.outcomes.stay_s + edges_s[c.first_slot] for c in classes])
    slots_there = np.interp(leaves_s, edges_s, np.arange(len(edges_s)))
    units = np.minimum(np.concatenate([c.outcomes.need_kwh for c in classes]) / unit_kwh[owner], full)
    # Each outcome is split bilinearly among its four nearest (slots, units) grid points, then summed from the far end.
    shape = (len(slots) + 2, full + 2, len(classes))
    (slot_part, slot), (unit_part, unit) = np.modf(slots_there), np.modf(units)
    corner = ((slot * shape[1] + unit) * shape[2] + owner).astype(np.intp)
    index = corner + np.array([0, 1, shape[1], shape[1] + 1])[:, None] * shape[2]
    share = [a * b for a in (chance * (1 - slot_part), chance * slot_part) for b in (1 - unit_part, unit_part)]
    mass = np.bincount(index.ravel(), np.concatenate(share), math.prod(shape)).reshape(shape)
    return mass[:0:-1, :0:-1].cumsum(axis=0).cumsum(axis=1).cumsum(axis=1)[:0:-1, ::-1]


def _promised_units(classes: Sequence[CarClass], slots: Slots, unit_kwh: Floats, full: int) -> Floats:
    """By slot, state and class: the declared units that charging in the slot would offer in time."""
    in_time = (np.array([c.deadline_s for c in classes]) - slots.edges_s[:-1, None]) / slots.unit_s
    owed = np.minimum(np.array([c.promised_kwh for c in classes]) / unit_kwh, full) - np.arange(full + 1)[:, None]
    promised: Floats = np.minimum(np.maximum(owed, 0.0), np.clip(in_time, 0, slots.units[:, None])[:, None, :])
    return promised
