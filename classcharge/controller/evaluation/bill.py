"""What a site pays for what passes its grid meter and its battery."""

from dataclasses import dataclass

import numpy as np

from classcharge.controller.month_peak import MonthPeak
from classcharge.controller.series import Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class Conditions:
    """Each array has a value for each step. Steps are in order, and may have gaps between them."""

    step_s: float
    starts: Floats
    price_per_kwh: Floats
    export_price_per_kwh: Floats
    pv_kw: Floats
    building_kw: Floats
    limit_kw: Floats
    """The import to aim for."""


class Bill:
    """Adds up energy by step, and prices it. Give it stretches of constant power in order of time."""

    def __init__(self, conditions: Conditions, timezone: str) -> None:
        self.conditions = conditions
        self.peak = MonthPeak(timezone)
        self.cars_kwh, self.imported_kwh, self.exported_kwh = np.zeros((3, len(conditions.starts)))
        self.discharged_kwh = 0.0

    def add(self, step: int, start: float, end: float, cars_kw: float, grid_kw: float, battery_kw: float = 0.0) -> None:
        hours = (end - start) / 3600
        self.cars_kwh[step] += cars_kw * hours
        (self.imported_kwh if grid_kw > 0 else self.exported_kwh)[step] += abs(grid_kw) * hours
        self.discharged_kwh += max(0.0, battery_kw) * hours
        self.peak.add(start, end, grid_kw)

    def add_step(self, step: int, cars_kw: float, grid_kw: float, battery_kw: float = 0.0) -> None:
        start = float(self.conditions.starts[step])
        self.add(step, start, start + self.conditions.step_s, cars_kw, grid_kw, battery_kw)

    @property
    def import_cost(self) -> float:
        return float(self.imported_kwh @ self.conditions.price_per_kwh)

    @property
    def energy_cost(self) -> float:
        """Imports less exports."""
        return self.import_cost - float(self.exported_kwh @ self.conditions.export_price_per_kwh)
