"""The stage LP in the form that is fastest to solve once a step.

The cars of each class are split into idle and charging ones, so that `c <= x` needs no row, and the paper's x is
their sum. Power is counted in sockets and energy in socket-steps, which leaves every coefficient near 1.

    columns of a step:  idle[0..n]  charging[0..n]  grid  local  battery  stored
    rows of a step:     cars[0..n]  load  supply  storage

From stage to stage only bounds change: steps that have passed are held at zero, and the present state enters as the
right-hand side of the step that starts now.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from classcharge.controller.model.highs import Flags, WarmLp
from classcharge.controller.model.problem import Optimum, Stage
from classcharge.controller.series import Floats

_GRID, _LOCAL, _BATTERY, _STORED = range(-4, 0)
_LOAD, _SUPPLY, _STORAGE = range(-3, 0)
_LEAST_IN_USE = 0.7
"""Once less than this share of the model's steps lies ahead, a smaller model repays the cost of building it."""
_OPTIONS = {
    "simplex_scale_strategy": 0,  # The units already scale it.
    "dual_simplex_cost_perturbation_multiplier": 0.0,  # Perturbing, and undoing it, costs more than the few pivots.
    "simplex_dual_edge_weight_strategy": 0,  # So do steepest-edge weights for each new basis.
}


class WarmSolver:
    """Solves any stage. One that follows the previous stage is warm-started, and takes a few milliseconds."""

    def __init__(self, time_limit_s: float = 20.0) -> None:
        self._time_limit_s = time_limit_s
        self._model: _Model | None = None
        self.iterations = 0
        """Simplex pivots in the last solve."""

    def solve(self, stage: Stage) -> Optimum:
        model, self._model = self._model, None  # After a failure, the next solve starts cold.
        if model is None or not model.holds(stage):
            basis = (model and model.basis_for(stage)) or _first_guess(stage)
            model = _Model(stage, basis, self._time_limit_s)
        optimum = model.solve(stage)
        self._model, self.iterations = model, model.lp.iterations
        return optimum


class _Model:
    def __init__(self, stage: Stage, basis: tuple[Flags, Flags], time_limit_s: float) -> None:
        self._tau = stage.tau
        self._leaving = stage.departure_probability.copy()
        self._cost = np.zeros(basis[0].shape)
        self.lp = WarmLp(_matrix(1 - self._leaving), time_limit_s, **_OPTIONS)
        self.lp.set_basis(basis[0].ravel(), basis[1].ravel())

    def holds(self, stage: Stage) -> bool:
        passed = stage.tau - self._tau
        return (
            passed >= 0
            and stage.steps >= _LEAST_IN_USE * len(self._leaving)
            and np.array_equal(stage.departure_probability, self._leaving[passed:])
        )

    def basis_for(self, stage: Stage) -> tuple[Flags, Flags] | None:
        """The last basis, moved on to the stage's first step.

        Near the end of a horizon the plan depends more on the time that is left than on the time of day. So the last
        quarter moves with the end, which saves a rolling horizon four pivots in five.
        """
        steps, classes = self._leaving.shape
        passed = stage.tau - self._tau
        if classes != len(stage.beta) or not 0 <= passed < steps / 2:
            return None
        ahead = np.arange(stage.steps)
        source = np.where(4 * ahead < 3 * stage.steps, passed + ahead, steps - stage.steps + ahead).clip(0, steps - 1)
        cols, rows = self.lp.basis()
        return cols.reshape(steps, -1)[source], rows.reshape(steps, -1)[source]

    def solve(self, stage: Stage) -> Optimum:
        passed, classes = stage.tau - self._tau, len(stage.beta)
        self._cost[passed:] = _costs(stage)
        solution = self.lp.solve(self._cost.ravel(), *_col_bounds(stage, passed), *_row_bounds(stage, passed))
        values = solution.values.reshape(self._cost.shape)[passed:]
        certain = stage.gamma * float(stage.beta @ (stage.vehicles + stage.arrivals.sum(axis=0)))
        return Optimum(
            objective=solution.objective - certain,
            charging=values[:, classes : 2 * classes],
            grid_kw=values[:, _GRID] * stage.socket_kw,
            local_kw=values[:, _LOCAL] * stage.socket_kw,
            battery_kw=values[:, _BATTERY] * stage.socket_kw,
        )


def _matrix(staying: Floats) -> sparse.sparray:
    steps, classes = staying.shape
    cols = np.arange(steps * (2 * classes + 4), dtype=np.int32).reshape(steps, -1)
    rows = np.arange(steps * (classes + 3), dtype=np.int32).reshape(steps, -1)
    idle, charging, cars = cols[:, :classes], cols[:, classes : 2 * classes], rows[:, :classes]
    entries: list[tuple[ArrayLike, ArrayLike, ArrayLike]] = [
        # Cars in a class = those that stayed after idling in it or charging in the one above, + arrivals.
        (cars, idle, 1.0),
        (cars, charging, 1.0),
        (cars[1:], idle[:-1], -staying[:-1]),
        (cars[1:, :-1], charging[:-1, 1:], -staying[:-1, :-1]),
        # grid + local - charging = building
        (rows[:, [_LOAD]], cols[:, [_GRID, _LOCAL]], 1.0),
        (rows[:, [_LOAD]], charging, -1.0),
        # local - battery <= PV
        (rows[:, _SUPPLY], cols[:, _LOCAL], 1.0),
        (rows[:, _SUPPLY], cols[:, _BATTERY], -1.0),
        # stored + battery = stored before
        (rows[:, [_STORAGE]], cols[:, [_STORED, _BATTERY]], 1.0),
        (rows[1:, _STORAGE], cols[:-1, _STORED], -1.0),
    ]
    row, col, value = (
        np.concatenate([part.ravel() for part in parts])
        for parts in zip(*(np.broadcast_arrays(*entry) for entry in entries), strict=True)
    )
    return sparse.coo_array((value, (row, col)), shape=(rows.size, cols.size))


def _costs(stage: Stage) -> Floats:
    """A car earns gamma * beta of the class that it is in after the step, if it stays."""
    classes = len(stage.beta)
    cost = np.zeros((stage.steps, 2 * classes + 4))
    cost[:, :classes] = (stage.departure_probability - 1) * (stage.gamma * stage.beta)
    cost[:, classes + 1 : 2 * classes] = cost[:, : classes - 1]
    cost[:, _GRID] = stage.price_per_kwh * (stage.socket_kw * stage.step_hours)
    return cost


def _col_bounds(stage: Stage, passed: int) -> tuple[Floats, Floats]:
    classes = len(stage.beta)
    low, high = np.zeros((2, passed + stage.steps, 2 * classes + 4))
    high[passed:] = np.inf
    high[:, classes] = 0
    high[passed:, _GRID] = stage.grid_limit_kw / stage.socket_kw
    high[passed:, _BATTERY] = stage.battery_power_kw / stage.socket_kw
    low[passed:, _BATTERY] = -stage.battery_power_kw / stage.socket_kw
    high[passed:, _STORED] = stage.battery_capacity_kwh / (stage.socket_kw * stage.step_hours)
    return low.ravel(), high.ravel()


def _row_bounds(stage: Stage, passed: int) -> tuple[Floats, Floats]:
    classes = len(stage.beta)
    high = np.zeros((passed + stage.steps, classes + 3))
    high[passed, :classes] = stage.vehicles
    high[passed + 1 :, :classes] = stage.arrivals[:-1]
    high[passed:, _LOAD] = stage.base_load_kw / stage.socket_kw
    high[passed:, _SUPPLY] = stage.pv_kw / stage.socket_kw
    high[passed, _STORAGE] = stage.battery_kwh / (stage.socket_kw * stage.step_hours)
    low = high.copy()
    low[passed:, _SUPPLY] = -np.inf
    return low.ravel(), high.ravel()


def _first_guess(stage: Stage) -> tuple[Flags, Flags]:
    """The basis that is optimal if the grid has no limit: each car decides alone, by backward induction on the price.

    It is dual feasible, so the simplex method only has to correct the steps in which power is short or to spare.
    """
    classes = len(stage.beta)
    cost = _costs(stage)
    cols = np.zeros(cost.shape, dtype=np.bool_)
    to_go = np.zeros(classes)
    for step in reversed(range(stage.steps)):
        to_go = cost[step, :classes] + (1 - stage.departure_probability[step]) * to_go
        if_charged = to_go[:-1] + cost[step, _GRID]
        cols[step, classes + 1 : 2 * classes] = if_charged < to_go[1:]
        to_go[1:] = np.minimum(if_charged, to_go[1:])
    cols[:, :classes] = ~cols[:, classes : 2 * classes]
    cols[:, [_GRID, _LOCAL, _BATTERY]] = True
    return cols, np.zeros((stage.steps, classes + 3), dtype=np.bool_)
