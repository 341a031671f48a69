"""A linear program that HiGHS solves again and again, each time from the basis of the time before."""

import logging
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import highspy
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from classcharge.controller.series import Floats
from classcharge.errors import ClassChargeError

logger = logging.getLogger(__name__)

_WARM = {"solver": "simplex", "presolve": "choose"}
_COLD = ({"solver": "ipm", "presolve": "choose"}, {"solver": "simplex", "presolve": "off"})
_WARM_SHARE = 0.5
"""A warm solve may use this much of the time, so that one that stalls leaves enough for a fresh start."""


class SolverError(ClassChargeError):
    """No optimum was found in the time allowed."""


@dataclass(frozen=True, eq=False)
class LpSolution:
    objective: float
    _raw: Any

    @cached_property
    def values(self) -> Floats:
        return np.array(self._raw.col_value, dtype=np.float64)

    @cached_property
    def row_duals(self) -> Floats:
        return np.array(self._raw.row_dual, dtype=np.float64)


class WarmLp:
    """Minimises `cost @ x` with `col_low <= x <= col_high` and `row_low <= matrix @ x <= row_high`."""

    def __init__(self, matrix: sparse.sparray, time_limit_s: float = 20.0) -> None:
        self.time_limit_s = time_limit_s
        self.iterations = 0
        """Simplex pivots in the last solve."""
        self.cold_starts = 0
        self._highs = highspy.Highs()
        self._set_options({"output_flag": False, "threads": 1})
        self._load(matrix)

    def set_matrix(self, matrix: sparse.sparray) -> None:
        """Replaces the coefficients. The basis is kept if the shape is the same."""
        basis, shape = self._highs.getBasis(), self._shape
        self._load(matrix)
        if basis.valid and shape == self._shape:
            basis.alien = True  # It may be singular now; HiGHS repairs an alien basis.
            self._warm = self._highs.setBasis(basis) != highspy.HighsStatus.kError

    def solve(self, cost: Floats, col_low: Floats, col_high: Floats, row_low: Floats, row_high: Floats) -> LpSolution:
        """Sends only what has changed. Any outcome but an optimum is tried again from scratch, by other methods."""
        self._update(self._highs.changeColsCost, self._costs, cost)
        self._update(self._highs.changeColsBounds, self._col_bounds, col_low, col_high)
        self._update(self._highs.changeRowsBounds, self._row_bounds, row_low, row_high)
        deadline = self._highs.getRunTime() + self.time_limit_s
        self._warm = (self._warm and self._run(_WARM, deadline - (1 - _WARM_SHARE) * self.time_limit_s)) or any(
            self._run_cold(options, deadline) for options in _COLD
        )
        if not self._warm:
            raise SolverError(f"the solver found no optimum: {self._status().lower()}")
        return LpSolution(self._highs.getObjectiveValue(), self._highs.getSolution())

    def _load(self, matrix: sparse.sparray) -> None:
        columns = sparse.csc_array(matrix)  # type: ignore[call-overload]
        rows, cols = self._shape = columns.shape
        self._costs, self._col_bounds, self._row_bounds = np.zeros((1, cols)), np.zeros((2, cols)), np.zeros((2, rows))
        self._warm = False
        status = self._highs.passModel(
            *(cols, rows, columns.nnz, int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize), 0.0),
            *(*self._costs, *self._col_bounds, *self._row_bounds),
            *(columns.indptr, columns.indices, columns.data, np.zeros(cols, dtype=np.int32)),
        )
        _check(status)

    @staticmethod
    def _update(change: Any, sent: Floats, *wanted: Floats) -> None:
        vectors = np.array(wanted, dtype=np.float64)
        changed: NDArray[np.int32] = np.flatnonzero((vectors != sent).any(axis=0)).astype(np.int32)
        if len(changed):
            if np.isnan(vectors).any():
                raise SolverError("the problem holds a value that is not a number")
            _check(change(len(changed), changed, *vectors[:, changed]))
            sent[:] = vectors

    def _run_cold(self, options: dict[str, str], deadline: float) -> bool:
        self.cold_starts += 1
        self._highs.clearSolver()
        return self._run(options, deadline)

    def _run(self, options: dict[str, str], deadline: float) -> bool:
        # HiGHS holds its limit against the time of all runs together.
        self._set_options({**options, "time_limit": deadline})
        self._highs.run()
        self.iterations = self._highs.getInfoValue("simplex_iteration_count")[1]
        if self._highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            return True
        logger.info("HiGHS (%s) ended with status %r", options["solver"], self._status())
        return False

    def _status(self) -> str:
        return str(self._highs.modelStatusToString(self._highs.getModelStatus()))

    def _set_options(self, options: dict[str, Any]) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)


def _check(status: Any) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError("the solver refused the problem: a number in it is out of range")
