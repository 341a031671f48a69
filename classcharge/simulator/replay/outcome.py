"""The bill and the service that a replay ends with."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from classcharge.controller.battery import Storage
from classcharge.controller.evaluation.bill import Bill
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
    energy_of_need_pct: float | None
    """That as a share of what all cars that arrived wanted, with those that found no connector."""
    grid_peak_kw: float
    """The highest 15-minute mean import."""
    served_90_pct: float
    """The share of drivers who got 90 % or more of their need."""
    pauses_per_session: float | None
    failed_plans: int
    """Plans that FIFS made because the solver failed."""
    cars_kw: Floats
    grid_kw: Floats

    def figures(self) -> dict[str, float | None]:
        """All but the values of each step."""
        return {key: value for key, value in vars(self).items() if not isinstance(value, np.ndarray)}


def outcome_of(
    replay: Replay, bill: Bill, delivered_kwh: Floats, pauses: int | None = None, failed_plans: int = 0
) -> ReplayOutcome:
    """`delivered_kwh` has an entry for each stay."""
    energy_kwh, step_h, cost = float(delivered_kwh.sum()), replay.step_s / 3600, _cost(replay, bill)
    served = delivered_kwh >= 0.9 * np.array([stay.session.energy_kwh for stay in replay.stays])
    without_cars = Bill(replay.conditions, replay.site.premises.timezone)
    for step, grid_kw in enumerate((replay.conditions.building_kw - replay.conditions.pv_kw).tolist()):
        without_cars.add_step(step, 0.0, grid_kw)
    return ReplayOutcome(
        cost=cost,
        demand_cost=_demand_cost(replay, bill),
        price_per_kwh=(cost - _cost(replay, without_cars)) / energy_kwh if energy_kwh else None,
        energy_kwh=energy_kwh,
        energy_of_need_pct=100 * energy_kwh / replay.need_kwh if replay.need_kwh else None,
        grid_peak_kw=max(bill.peak.peaks.values(), default=0.0),
        served_90_pct=100 * float(served.mean()) if len(served) else 100.0,
        pauses_per_session=None if pauses is None else pauses / max(len(served), 1),
        failed_plans=failed_plans,
        cars_kw=bill.cars_kwh / step_h,
        grid_kw=(bill.imported_kwh - bill.exported_kwh) / step_h,
    )


def month_share(replay: Replay, month: str) -> float:
    """How much of a month such as "2019-11" the period covers, and so how much of its demand charge it bears."""
    first = datetime.strptime(month, "%Y-%m").replace(tzinfo=replay.site.zone)
    start, end = first.timestamp(), (first + timedelta(32)).replace(day=1).timestamp()
    return max(min(end, replay.end) - max(start, replay.start), 0.0) / (end - start)


def _cost(replay: Replay, bill: Bill) -> float:
    wear_cost = Storage.of(replay.site.battery).wear_per_kwh * bill.discharged_kwh
    return bill.energy_cost + wear_cost + _demand_cost(replay, bill)


def _demand_cost(replay: Replay, bill: Bill) -> float:
    peaks_kw = sum(kw * month_share(replay, month) for month, kw in bill.peak.peaks.items())
    return replay.tariff.demand_charge_per_kw * peaks_kw
