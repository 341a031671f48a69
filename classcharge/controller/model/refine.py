"""From the first step of a fractional optimum to an action that can be carried out (section 3.1)."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from classcharge.controller.model.problem import Optimum, Stage

Rounding = Literal["floor", "largest-remainder"]

_TOLERANCE = 1e-6
"""A solver's 2.9999999 is 3."""


@dataclass(frozen=True, slots=True, kw_only=True)
class PowerSources:
    """Where the power of one step comes from."""

    grid_kw: float
    local_kw: float
    battery_kw: float


def whole_cars(stage: Stage, optimum: Optimum, rounding: Rounding = "floor") -> NDArray[np.int64]:
    """How many cars of each class charge.

    The paper floors each class. Largest remainder floors only the total, so it too never draws more than the optimum.
    """
    wanted = np.clip(optimum.charging[0], 0, stage.vehicles)
    charge: NDArray[np.int64] = np.floor(wanted + _TOLERANCE).astype(np.int64)
    if rounding == "largest-remainder":
        extra = max(math.floor(wanted.sum() + _TOLERANCE) - int(charge.sum()), 0)
        charge[np.argsort(charge - wanted, kind="stable")[:extra]] += 1
    return charge


def refine_supply(stage: Stage, optimum: Optimum, cars_kw: float) -> PowerSources:
    """The power that rounding frees is taken off the grid first, and then left in the battery."""
    load_kw = cars_kw + float(stage.base_load_kw[0])
    grid_kw = min(max(load_kw - max(float(optimum.local_kw[0]), 0.0), 0.0), stage.grid_limit_kw)
    local_kw = load_kw - grid_kw
    can_take_kw = min(stage.battery_power_kw, (stage.battery_capacity_kwh - stage.battery_kwh) / stage.step_hours)
    can_give_kw = min(stage.battery_power_kw, stage.battery_kwh / stage.step_hours)
    battery_kw = max(min(float(optimum.battery_kw[0]), local_kw - float(stage.pv_kw[0]), can_give_kw), -can_take_kw)
    return PowerSources(grid_kw=grid_kw, local_kw=local_kw, battery_kw=battery_kw + 0.0)  # Adding 0 turns -0 into 0.
