"""The class LP: which share of each class follows which schedule.

Its rows are the slots and the classes, whatever the number of cars. Its columns are schedules, added by column
generation at the LP's marginal prices.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from classcharge.controller.policies.adaptive.classes import CarClasses, Schedules
from classcharge.controller.policies.adaptive.slots import Ints
from classcharge.controller.policies.adaptive.supply import Supply, SupplyFlows, SupplyLp
from classcharge.controller.series import Floats

_MOST_ROUNDS = 8
_GAP = 2e-3
"""It stops when better schedules could gain no more than this share of the cars' energy at the mean price."""


@dataclass(frozen=True, eq=False)
class Solution:
    flows: SupplyFlows
    charging: Floats
    """By slot and class: the share that is offered power."""
    margin_per_kwh: Floats
    """By class, at the marginal prices."""


def solve(supply: Supply, fleet: CarClasses, guesses: Sequence[Schedules], time_limit_s: float) -> Solution:
    """Starts from the guessed schedules."""
    lp = SupplyLp(supply, fleet.counts, time_limit_s)
    everyone = np.arange(len(fleet.counts))
    columns = [(schedules, everyone) for schedules in guesses]
    for schedules, classes in columns:
        _add(lp, schedules, classes)
    typical_cost = columns[0][0].energy_kwh.sum(axis=0) @ fleet.counts * np.abs(supply.price_per_kwh).mean()
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        flows = lp.solve()
        schedules = fleet.best_schedules(flows.marginal_per_kwh)
        gain = schedules.value - flows.marginal_per_kwh @ schedules.energy_kwh + flows.added_duals
        better = np.flatnonzero(gain > 1e-7)
        if not rounds_left or gain[better] @ fleet.counts[better] <= _GAP * typical_cost:
            break
        columns.append((schedules, better))
        _add(lp, schedules, better)
    owner = np.concatenate([classes for _, classes in columns])
    on = np.hstack([schedules.on[:, classes] for schedules, classes in columns])
    charging = (on * flows.added) @ (owner[:, None] == everyone) / fleet.counts
    return Solution(flows, charging, schedules.margin_per_kwh)


def _add(lp: SupplyLp, schedules: Schedules, classes: Ints) -> None:
    """A column's value is the number of cars that follow the schedule."""
    block = np.vstack([schedules.energy_kwh, np.eye(len(schedules.value))])[:, classes].T
    used = block > 1e-8
    starts = np.concatenate([[0], np.cumsum(used.sum(axis=1))])
    matrix = sparse.csc_array((block[used], used.nonzero()[1], starts), shape=block.T.shape)
    lp.add_columns(matrix, -schedules.value[classes], np.zeros(len(classes)), np.full(len(classes), np.inf))
