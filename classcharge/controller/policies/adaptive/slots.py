"""The horizon, in slots that grow with distance."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from classcharge.controller.policy import Snapshot
from classcharge.controller.series import Floats

Ints = NDArray[np.intp]

_SHORTEST_S = 900
_LENGTH_FROM_S = ((26 * 3600, 3 * 3600), (14 * 3600, 7200), (3 * 3600, 3600), (3600, 1800), (0, _SHORTEST_S))


@dataclass(frozen=True, eq=False)
class Slots:
    """Each slot is a whole number of units and ends on a round time. The first counts as a whole unit from now."""

    unit_s: float
    units: Ints
    first_steps: Ints
    """The snapshot's step at which each slot starts."""
    steps: Ints
    starts: Floats

    @classmethod
    def of(cls, snapshot: Snapshot) -> Self:
        step_s, horizon = snapshot.step_s, len(snapshot.price_per_kwh)
        steps_per_unit = math.ceil(_SHORTEST_S / step_s)
        step_now = int(snapshot.now // step_s)
        edges = [0]
        while edges[-1] < horizon:
            length_s = next(length_s for ahead_s, length_s in _LENGTH_FROM_S if edges[-1] * step_s >= ahead_s)
            length = steps_per_unit * max(int(length_s / step_s / steps_per_unit), 1)
            edges.append(min(edges[-1] + length - (step_now + edges[-1]) % length, horizon))
        first_steps, steps = np.array(edges[:-1]), np.diff(edges)
        units = -(-steps // steps_per_unit)
        return cls(steps_per_unit * step_s, units, first_steps, steps, (step_now + first_steps) * step_s)

    def __len__(self) -> int:
        return len(self.units)

    @property
    def hours(self) -> Floats:
        return self.units.astype(np.float64) * (self.unit_s / 3600)

    @property
    def edges_s(self) -> Floats:
        """From now."""
        return np.concatenate([[0.0], np.cumsum(self.units) * self.unit_s])

    def means(self, per_step: Floats) -> Floats:
        return np.add.reduceat(per_step[: self.steps.sum()], self.first_steps) / self.steps

    def lowest(self, per_step: Floats) -> Floats:
        return np.minimum.reduceat(per_step[: self.steps.sum()], self.first_steps)

    def per_step(self, per_slot: Floats) -> Floats:
        return np.repeat(per_slot, self.steps)
