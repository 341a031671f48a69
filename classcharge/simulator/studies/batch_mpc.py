"""The peak-shaving batch MPC of Hermans et al. (2024), as the paper's section 5.1 describes it."""

from collections.abc import Mapping, Sequence

import cvxpy as cp
import numpy as np

from classcharge.controller.model.highs import SolverError
from classcharge.controller.policy import Car, Plan, Snapshot
from classcharge.controller.series import Floats

_FLATNESS_WEIGHT = 0.1
"""Of the mean square of the grid power. It picks the flattest of the plans with the lowest peak."""
_SHORTFALL_WEIGHT = 1000.0
"""Targets are soft, since the cars that are left may not be able to take what is missing."""


class BatchMpc:
    """Treats the day's charging as one batch of energy, and spreads it for the lowest grid peak. It ignores prices."""

    def __init__(self, targets_kwh: Mapping[int, float], arrivals: Floats, socket_kw: float) -> None:
        """`targets_kwh` is the energy due before a step of the day; `arrivals` the cars expected in each step."""
        self._targets_kwh = targets_kwh
        self._arrivals = arrivals
        self._socket_kw = socket_kw
        self._delivered_kwh = 0.0
        self._peak_kw = 0.0

    def plan(self, snapshot: Snapshot) -> Plan:
        hours = snapshot.step_s / 3600
        cars = [car for car in snapshot.cars if not car.full]
        charge_kw = _share_equally(cars, self._total_kw(snapshot, len(cars)), hours) if cars else {}
        self._delivered_kwh += hours * sum(charge_kw.values())
        self._peak_kw = max(self._peak_kw, sum(charge_kw.values()) - float(snapshot.pv_kw[0]))
        return Plan(charge_kw=charge_kw)

    def _total_kw(self, snapshot: Snapshot, cars: int) -> float:
        """Solves the QP, with power in units of the most that could be drawn."""
        step, hours = round(snapshot.now / snapshot.step_s), snapshot.step_s / 3600
        connected = cars + np.concatenate([[0.0], np.cumsum(self._arrivals[step:-1])])
        most_kw = np.minimum(self._socket_kw * connected, snapshot.grid_limit_kw + snapshot.pv_kw)
        unit_kw = max(float(most_kw.max()), 1.0)
        power, peak = cp.Variable(len(most_kw), nonneg=True), cp.Variable()
        grid = power - snapshot.pv_kw / unit_kw
        shortfall = sum(
            cp.pos((due_kwh - self._delivered_kwh) / (unit_kw * hours) - cp.sum(power[: max(due - step, 1)]))
            for due, due_kwh in self._targets_kwh.items()
        )
        flatness = cp.sum_squares(grid) / len(self._arrivals)
        problem = cp.Problem(
            cp.Minimize(100 * (cp.square(peak) + _FLATNESS_WEIGHT * flatness) + _SHORTFALL_WEIGHT * shortfall),
            [power <= most_kw / unit_kw, grid <= peak, peak >= self._peak_kw / unit_kw],
        )
        problem.solve(solver="CLARABEL")
        if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            raise SolverError(f"the batch MPC found no optimum: {problem.status}")
        return float(np.clip(power.value[0] * unit_kw, 0, most_kw[0]))


def _share_equally(cars: Sequence[Car], total_kw: float, hours: float) -> dict[str, float]:
    """What a nearly full car cannot take goes to the others."""
    takes_kw = {car.id: min(car.max_kw, (car.remaining_kwh or 0.0) / hours) for car in cars}
    charge_kw: dict[str, float] = {}
    for car_id in sorted(takes_kw, key=takes_kw.__getitem__):
        charge_kw[car_id] = min(takes_kw[car_id], total_kw / (len(cars) - len(charge_kw)))
        total_kw -= charge_kw[car_id]
    return charge_kw
