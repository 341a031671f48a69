"""The stage LP as the paper writes it, in cvxpy. It is the reference that the fast solver is tested against."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from classcharge.controller.model.highs import SolverError
from classcharge.controller.model.problem import Optimum, Stage


@dataclass(frozen=True)
class ReferenceSolver:
    """Builds and solves each stage from scratch."""

    backend: str = "HIGHS"
    """HIGHS ends on a vertex, which floors well. CLARABEL is faster on a long horizon, but ends inside a face."""
    relaxed: bool = False
    """Use the inequality form of section 4.1. On `Stage.worst_case` that is the robust LP of section 4.2."""

    def solve(self, stage: Stage) -> Optimum:
        steps, classes = stage.arrivals.shape
        delta = stage.step_hours
        x = cp.Variable((steps + 1, classes))  # cars present
        c = cp.Variable((steps, classes))  # cars charging
        s = cp.Variable(steps + 1)  # stored energy
        q, p_ntw, p_phq = cp.Variable(steps), cp.Variable(steps), cp.Variable(steps)

        b = np.eye(classes, k=1) - np.eye(classes)
        x_next = cp.multiply(1 - stage.departure_probability, x[:-1] + c @ b.T) + stage.arrivals
        if self.relaxed:
            dynamics = [x[0] <= stage.vehicles, x[1:] <= x_next]
        else:
            dynamics = [x[0] == stage.vehicles, x[1:] == x_next]

        cost = delta * stage.price_per_kwh @ p_ntw
        satisfaction = cp.sum(x @ stage.beta)
        problem = cp.Problem(
            cp.Minimize(cost - stage.gamma * satisfaction),
            [
                stage.socket_kw * cp.sum(c, axis=1) + stage.base_load_kw == p_ntw + p_phq,
                p_ntw >= 0,
                p_ntw <= stage.grid_limit_kw,
                p_phq >= 0,
                p_phq <= stage.pv_kw + q,
                c >= 0,
                c <= x[:-1],
                c[:, 0] == 0,
                *dynamics,
                s[0] == stage.battery_kwh,
                s[1:] == s[:-1] - delta * q,
                s[1:] >= 0,
                s[1:] <= stage.battery_capacity_kwh,
                q >= -stage.battery_power_kw,
                q <= stage.battery_power_kw,
            ],
        )
        try:
            problem.solve(solver=self.backend, canon_backend="SCIPY")
        except (cp.SolverError, ValueError) as error:
            raise SolverError(f"the solver found no optimum: {error}") from error
        if problem.status != cp.OPTIMAL:
            raise SolverError(f"the solver found no optimum: {problem.status}")
        return Optimum(
            objective=float(problem.value),
            charging=c.value,
            grid_kw=p_ntw.value,
            local_kw=p_phq.value,
            battery_kw=q.value,
        )
