"""A linear program that HiGHS solves repeatedly, warm-started from the previous basis."""

import logging
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from classcharge.controller.series import Floats
from classcharge.errors import ClassChargeError

logger = logging.getLogger(__name__)

Flags = NDArray[np.bool_]

_WARM = {"solver": "simplex", "presolve": "choose"}
_COLD = ({"solver": "ipm", "presolve": "choose"}, {"solver": "simplex", "presolve": "off"})
_WARM_SHARE = 0.5
"""A warm solve may use this much of the time, so that one that stalls leaves enough for a fresh start."""
_TOLERANCE = 1e-7
"""HiGHS's own, for primal and dual feasibility."""
_STATUSES = np.array([highspy.HighsBasisStatus.kNonbasic, highspy.HighsBasisStatus.kBasic], dtype=object)


class SolverError(ClassChargeError):
    """No optimum was found in the time allowed."""


@dataclass(frozen=True, slots=True, eq=False)
class LpSolution:
    objective: float
    values: Floats


class WarmLp:
    """Minimises `cost @ x` with `col_low <= x <= col_high` and `row_low <= matrix @ x <= row_high`."""

    def __init__(self, matrix: sparse.sparray, time_limit_s: float = 20.0, **options: str | float) -> None:
        """`options` go to HiGHS."""
        self._time_limit_s = time_limit_s
        self.iterations = 0
        """Simplex pivots in the last solve."""
        self._highs = new_highs(**options)
        self._matrix = columns = sparse.csc_array(matrix)
        rows, cols = columns.shape
        self._costs, self._col_bounds, self._row_bounds = np.zeros((1, cols)), np.zeros((2, cols)), np.zeros((2, rows))
        self._warm = False
        self._last: _Vertex | None = None
        status = self._highs.passModel(
            *(cols, rows, columns.nnz, int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), 0.0),
            *(*self._costs, *self._col_bounds, *self._row_bounds),
            *(columns.indptr, columns.indices, columns.data, np.zeros(cols, dtype=np.int32)),
        )
        _check(status)

    def basis(self) -> tuple[Flags, Flags]:
        """After a solve: which columns are basic, and which rows."""
        rows, cols = self._matrix.shape
        basic = np.zeros(cols + rows, dtype=np.bool_)
        variables = self._highs.getBasicVariables()[1]
        basic[np.where(variables >= 0, variables, cols - 1 - variables)] = True
        return basic[:cols], basic[cols:]

    def set_basis(self, cols: Flags, rows: Flags) -> None:
        """Where the next solve starts. It need not be a valid basis: HiGHS repairs it."""
        basis = highspy.HighsBasis()
        basis.col_status, basis.row_status = (_STATUSES[flags.astype(np.intp)].tolist() for flags in (cols, rows))
        basis.alien = True  # Tells HiGHS that it may be singular.
        self._warm = self._highs.setBasis(basis) != highspy.HighsStatus.kError
        self._last = None

    def solve(self, cost: Floats, col_low: Floats, col_high: Floats, row_low: Floats, row_high: Floats) -> LpSolution:
        """Any outcome but an optimum is tried again from scratch, by other methods."""
        self.iterations = 0
        if self._last and np.array_equal(cost, self._costs[0]):
            solution = self._with_same_basis(self._last, col_low, col_high, row_low, row_high)
            if solution:
                return solution
        self._last = None
        self._send(self._highs.changeColsCost, self._costs, cost)
        self._send(self._highs.changeColsBounds, self._col_bounds, col_low, col_high)
        self._send(self._highs.changeRowsBounds, self._row_bounds, row_low, row_high)
        deadline = self._highs.getRunTime() + self._time_limit_s
        self._warm = (self._warm and self._run(_WARM, deadline - (1 - _WARM_SHARE) * self._time_limit_s)) or any(
            self._run_cold(options, deadline) for options in _COLD
        )
        if not self._warm:
            raise SolverError(f"the solver found no optimum: {self._status().lower()}")
        raw = self._highs.getSolution()
        values, duals = np.fromiter(raw.col_value, np.float64), np.fromiter(raw.row_dual, np.float64)
        self._last = _Vertex(values, self._matrix @ values, duals, cost - self._matrix.T @ duals)
        return LpSolution(self._highs.getObjectiveValue(), values)

    def _with_same_basis(
        self, last: "_Vertex", col_low: Floats, col_high: Floats, row_low: Floats, row_high: Floats
    ) -> LpSolution | None:
        """Moves the last optimum along with the bounds, by one solve with the factorised basis.

        With the same costs its duals are still feasible. So if the moved point is feasible too, and everything with
        a nonzero dual is at its bound, it is optimal, at a fraction of what a run without a single pivot costs.
        """
        values = _at_bounds(last.values, last.col_duals, col_low, col_high)
        activity = _at_bounds(last.activity, last.row_duals, row_low, row_high)
        if not np.isfinite(values.sum() + activity.sum()):
            return None
        if last.basic is None:
            last.basic = self._highs.getBasicVariables()[1]
        moves = self._highs.getBasisSolve(activity - self._matrix @ values)[1]
        values[last.basic[last.basic >= 0]] += moves[last.basic >= 0]
        for found, duals, low, high in (
            (values, last.col_duals, col_low, col_high),
            (self._matrix @ values, last.row_duals, row_low, row_high),
        ):
            if not np.abs(found - _at_bounds(found, duals, low, high)).max() <= _TOLERANCE:
                return None
        return LpSolution(float(self._costs[0] @ values), values)

    @staticmethod
    def _send(change: Any, sent: Floats, *wanted: Floats) -> None:
        vectors = np.array(wanted, dtype=np.float64)
        changed = np.flatnonzero((vectors != sent).any(axis=0)).astype(np.int32)
        if len(changed):
            if np.isnan(vectors).any():
                raise SolverError("the problem holds a value that is not a number")
            _check(change(len(changed), changed, *vectors[:, changed]))
            sent[:] = vectors

    def _run_cold(self, options: dict[str, str], deadline: float) -> bool:
        self._highs.clearSolver()
        return self._run(options, deadline)

    def _run(self, options: dict[str, str], deadline: float) -> bool:
        # HiGHS compares its time limit with the total of all runs.
        _set_options(self._highs, {**options, "time_limit": deadline})
        self._highs.run()
        self.iterations += self._highs.getInfoValue("simplex_iteration_count")[1]
        if self._highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            return True
        logger.info("HiGHS (%s) ended with status %r", options["solver"], self._status())
        return False

    def _status(self) -> str:
        return str(self._highs.modelStatusToString(self._highs.getModelStatus()))


@dataclass(slots=True, eq=False)
class _Vertex:
    values: Floats
    activity: Floats
    row_duals: Floats
    col_duals: Floats
    basic: NDArray[np.int32] | None = None
    """What stands in each place of the basis: a column, or a row if negative. Fetched when first needed."""


def _at_bounds(values: Floats, duals: Floats, low: Floats, high: Floats) -> Floats:
    """The nearest values within the bounds that are complementary to the duals."""
    nearest = np.minimum(np.maximum(values, low), high)
    np.copyto(nearest, low, where=duals > _TOLERANCE)
    np.copyto(nearest, high, where=duals < -_TOLERANCE)
    return nearest


def new_highs(**options: str | float) -> Any:
    """A silent, single-threaded solver."""
    highs = highspy.Highs()
    _set_options(highs, {"output_flag": False, "parallel": "off", **options})
    return highs


def _set_options(highs: Any, options: dict[str, Any]) -> None:
    for name, value in options.items():
        highs.setOptionValue(name, value)


def _check(status: Any) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError("the solver refused the problem: a number in it is out of range")
