"""The bill and the service that a replay ends with."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from classcharge.controller.month_peak import MonthPeak
from classcharge.controller.series import Floats
from classcharge.simulator.replay.history import Replay


@dataclass(frozen=True, kw_only=True, eq=False)
class ReplayOutcome:
    cost: float
    """The site's whole bill: imports, less exports, with the battery's wear and the demand charge."""
    demand_cost: float
    price_per_kwh: float | None
    """What the cars add to the bill, for each kWh that they got."""
    energy_kwh: float
    grid_peak_kw: float
    """The highest 15-minute mean import."""
    served_90_pct: float
    """The share of drivers who got 90 % or more of their need."""
    pauses_per_session: float | None
    failed_plans: int
    """Plans that FIFS made because the solver failed."""
    cars_kw: Floats
    grid_kw: Floats


class Meter:
    """Adds up what passes the grid meter and the battery."""

    def __init__(self, replay: Replay) -> None:
        self._replay = replay
        self.peak = MonthPeak(replay.site.premises.timezone)
        self._cars_kwh, self._imported_kwh, self._exported_kwh = np.zeros((3, replay.steps))
        self._wear_cost = 0.0

    def add(self, step: int, start: float, end: float, cars_kw: float, grid_kw: float, wear_per_h: float) -> None:
        hours = (end - start) / 3600
        self._cars_kwh[step] += cars_kw * hours
        (self._imported_kwh if grid_kw > 0 else self._exported_kwh)[step] += abs(grid_kw) * hours
        self._wear_cost += wear_per_h * hours
        self.peak.add(start, end, grid_kw)

    def outcome(self, delivered_kwh: Floats, pauses: int | None = None, failed_plans: int = 0) -> ReplayOutcome:
        """`delivered_kwh` has an entry for each stay."""
        replay = self._replay
        energy_kwh, step_h = float(delivered_kwh.sum()), replay.step_s / 3600
        served = delivered_kwh >= 0.9 * np.array([stay.session.energy_kwh for stay in replay.stays])
        added_cost = self._cost() - _without_cars(replay)._cost()
        return ReplayOutcome(
            cost=self._cost(),
            demand_cost=self._demand_cost(),
            price_per_kwh=added_cost / energy_kwh if energy_kwh else None,
            energy_kwh=energy_kwh,
            grid_peak_kw=max(self.peak.peaks.values(), default=0.0),
            served_90_pct=100 * float(served.mean()) if len(served) else 100.0,
            pauses_per_session=None if pauses is None else pauses / max(len(served), 1),
            failed_plans=failed_plans,
            cars_kw=self._cars_kwh / step_h,
            grid_kw=(self._imported_kwh - self._exported_kwh) / step_h,
        )

    def _cost(self) -> float:
        replay = self._replay
        energy_cost = self._imported_kwh @ replay.price_per_kwh - self._exported_kwh @ replay.export_price_per_kwh
        return float(energy_cost) + self._wear_cost + self._demand_cost()

    def _demand_cost(self) -> float:
        peaks_kw = sum(kw * month_share(self._replay, month) for month, kw in self.peak.peaks.items())
        return self._replay.tariff.demand_charge_per_kw * peaks_kw


def month_share(replay: Replay, month: str) -> float:
    """How much of a month such as "2019-11" the period covers, and so how much of its demand charge it bears."""
    first = datetime.strptime(month, "%Y-%m").replace(tzinfo=ZoneInfo(replay.site.premises.timezone))
    start, end = first.timestamp(), (first + timedelta(32)).replace(day=1).timestamp()
    return max(min(end, replay.end) - max(start, replay.start), 0.0) / (end - start)


def _without_cars(replay: Replay) -> Meter:
    """The same site with no cars and an idle battery."""
    meter = Meter(replay)
    for step, grid_kw in enumerate((replay.building_kw - replay.pv_kw).tolist()):
        start = replay.first_step + step * replay.step_s
        meter.add(step, start, start + replay.step_s, 0.0, grid_kw, 0.0)
    return meter
