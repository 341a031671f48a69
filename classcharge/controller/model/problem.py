"""One stage of the paper's receding-horizon problem, its optimum, and the action for its first step (section 3.1)."""

import math
from dataclasses import dataclass, replace
from typing import Literal, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from classcharge.controller.series import Floats

MAX_CELLS = 100_000
"""The most steps times classes that a file may ask for. The paper's largest LP has 24,480."""
Rounding = Literal["floor", "largest-remainder"]

_TOLERANCE = 1e-6
"""A solver's 2.9999999 is 3."""


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Stage:
    """The data of the stage LP. Arrays have a row for each step from now and a column for each class from 0."""

    step_hours: float
    socket_kw: float
    grid_limit_kw: float
    battery_capacity_kwh: float
    battery_power_kw: float
    battery_kwh: float
    gamma: float
    beta: Floats
    vehicles: Floats
    price_per_kwh: Floats
    pv_kw: Floats
    arrivals: Floats
    departure_probability: Floats
    building_kw: float = 0.0
    """Other load behind the same meter. The paper has none."""
    tau: int = 0
    """The number of the first step, by which a solver lines the stage up with the one before."""

    @property
    def steps(self) -> int:
        return len(self.price_per_kwh)

    @property
    def base_load_kw(self) -> Floats:
        """The building's load, as far as grid and PV can carry it: more would leave no feasible plan at all."""
        return np.minimum(self.building_kw, self.grid_limit_kw + self.pv_kw)

    def worst_case(self, uncertainty: float, pv_low_kw: Floats | None = None) -> Self:
        """Section 4.2: the fewest arrivals, most departures and least PV within `uncertainty` of what is expected.

        The present PV power is measured, so it stays.
        """
        low_kw = (1 - uncertainty) * self.pv_kw if pv_low_kw is None else np.clip(pv_low_kw, 0, self.pv_kw)
        return replace(
            self,
            pv_kw=np.concatenate([self.pv_kw[:1], low_kw[1:]]),
            arrivals=(1 - uncertainty) * self.arrivals,
            departure_probability=np.minimum((1 + uncertainty) * self.departure_probability, 1),
        )


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Optimum:
    """An optimal solution, with a row for each step."""

    objective: float
    charging: Floats
    """The paper's c, with a column for each class. Fractional."""
    grid_kw: Floats
    """The paper's p_ntw."""
    local_kw: Floats
    """The paper's p_phq: from PV and battery to the load."""
    battery_kw: Floats
    """The paper's q."""


class Solver(Protocol):
    def solve(self, stage: Stage) -> Optimum: ...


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
