"""Values over time: prices, PV power, a building's load."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Series:
    """`values[i]` holds from `starts[i]` until `ends[i]`. Intervals are sorted and disjoint, and may leave gaps."""

    starts: Floats
    ends: Floats
    values: Floats

    @classmethod
    def of(cls, intervals: Iterable[tuple[float, float, float]]) -> Self:
        """From `(start, end, value)` rows."""
        rows = np.array(sorted(intervals), dtype=np.float64).reshape(-1, 3)
        return cls(rows[:, 0].copy(), rows[:, 1].copy(), rows[:, 2].copy())

    @classmethod
    def regular(cls, start: float, step_s: float, values: Iterable[float]) -> Self:
        array = np.fromiter(values, dtype=np.float64)
        edges = start + step_s * np.arange(len(array) + 1, dtype=np.float64)
        return cls(edges[:-1], edges[1:], array)

    def __len__(self) -> int:
        return len(self.values)

    def at(self, instant: float) -> float | None:
        index = int(np.searchsorted(self.starts, instant, side="right")) - 1
        return float(self.values[index]) if index >= 0 and instant < self.ends[index] else None

    def between(self, start: float, end: float) -> Self:
        """The intervals that overlap `start` to `end`, uncut."""
        part = slice(np.searchsorted(self.ends, start, side="right"), np.searchsorted(self.starts, end))
        return type(self)(self.starts[part], self.ends[part], self.values[part])

    def means(self, start: float, step_s: float, steps: int) -> Floats:
        """The mean over the covered part of each step; NaN for a step that nothing covers."""
        edges = step_s * np.arange(steps + 1, dtype=np.float64)
        part = self.between(start, start + edges[-1])
        if not len(part):
            return np.full(steps, np.nan)
        knots = np.column_stack([part.starts, part.ends]).ravel() - start
        lengths = part.ends - part.starts

        def per_step(amounts: Floats) -> Floats:
            after = np.cumsum(amounts)
            before = np.concatenate([[0.0], after[:-1]])
            sums: Floats = np.diff(np.interp(edges, knots, np.column_stack([before, after]).ravel()))
            return sums

        covered = per_step(lengths)
        return per_step(lengths * part.values) / np.where(covered > 1e-6, covered, np.nan)
