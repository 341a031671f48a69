"""A forest of trees that sorts sessions by how long they could have waited.

Waiting costs a car energy only if its need fills the rest of its stay, so the trees split on that spare time above all,
and on the departure and the need. A past session counts for a car as far as they fall into the same leaves.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from classcharge.controller.forecasts.habits import Habits
from classcharge.controller.forecasts.session_table import RowNumbers, SessionRow, SessionTable
from classcharge.controller.series import Floats

_LEAST_SESSIONS = 100
_MOST_SESSIONS = 6000
_TREES = 60
_LEAF_SESSIONS = 12
_FEATURE_SHARE = 0.4
_OTHER_KIND_OF_DAY = 0.01
_SPARE_WEIGHT = 1.5
_NEED_WEIGHT = 0.7
_SPARE_QUANTILES = (0.05, 0.1, 0.18, 0.28, 0.4, 0.55)
_LEAVING_QUANTILES = (0.04, 0.1, 0.2, 0.3, 0.45, 0.6)
_NEED_QUANTILES = (0.2, 0.45, 0.75, 0.88)


@dataclass(frozen=True, eq=False)
class Forest:
    trees: list[Any]
    usual: Floats
    usual_kw: float

    @classmethod
    def fit(cls, table: SessionTable, usual_kw: float) -> Self | None:
        """None for too few sessions. `usual_kw` is the power of a car whose own is not known."""
        if len(table) < _LEAST_SESSIONS:
            return None
        from sklearn.ensemble import ExtraTreesRegressor  # It takes a second to import.

        habits, rows, columns = Habits(table, usual_kw), _latest(table), table.columns
        targets = [
            weight * (values[rows, None] < np.quantile(values[rows], quantiles))
            for weight, values, quantiles in (
                (_SPARE_WEIGHT, habits.spare_h, _SPARE_QUANTILES),
                (1.0, columns["hour"] + columns["stay_h"], _LEAVING_QUANTILES),
                (_NEED_WEIGHT, columns["need_kwh"], _NEED_QUANTILES),
            )
        ]
        features = habits.of_rows(rows, habits.usual())
        model = ExtraTreesRegressor(
            _TREES, min_samples_leaf=_LEAF_SESSIONS, max_features=_FEATURE_SHARE, random_state=0
        )
        return cls(
            [each.tree_ for each in model.fit(features, np.hstack(targets)).estimators_], habits.usual(), usual_kw
        )

    def leaves(self, features: Floats) -> RowNumbers:
        """By row of the features and tree, numbered through all trees."""
        firsts = np.cumsum([0, *(tree.node_count for tree in self.trees[:-1])])
        leaves: RowNumbers = np.column_stack([tree.apply(features) for tree in self.trees]) + firsts
        return leaves


class SortedSessions:
    """A table's latest sessions in a forest's leaves. The table may be newer than the forest."""

    def __init__(self, forest: Forest, table: SessionTable) -> None:
        self._forest, self._habits, self._week = forest, Habits(table, forest.usual_kw), table.newest_week
        self.rows = _latest(table)
        self._off = table.columns["off"][self.rows]
        leaves = forest.leaves(self._habits.of_rows(self.rows, forest.usual)).ravel()
        sizes = np.bincount(leaves, minlength=sum(tree.node_count for tree in forest.trees))
        members = leaves, np.repeat(np.arange(len(self.rows)), len(forest.trees))
        self._shares = sparse.csr_array((1 / sizes[leaves], members), shape=(len(sizes), len(self.rows)))

    def weights(self, car: SessionRow, off: float) -> Floats:
        """For each of `rows`, on a working day or a day off. A leaf can hold both, where one kind has few sessions."""
        known = {name: np.array([value]) for name, value in (car._asdict() | {"off": off, "week": self._week}).items()}
        leaves = self._forest.leaves(self._habits.of_car(known, self._forest.usual))[0]
        weight = self._shares[leaves].sum(axis=0) * np.maximum(1 - np.abs(self._off - off), _OTHER_KIND_OF_DAY)
        weights: Floats = weight / max(weight.sum(), 1e-9)
        return weights


def _latest(table: SessionTable) -> RowNumbers:
    return np.arange(len(table))[-_MOST_SESSIONS:]
