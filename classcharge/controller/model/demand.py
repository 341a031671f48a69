"""Classes of cars, and what the paper's policies expect of arrivals and departures."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from classcharge.controller.series import Floats


@dataclass(frozen=True, slots=True)
class Classes:
    """A car is in class `i` while it needs `i` more steps at `socket_kw`. Class 0 is full; `top` is the paper's n."""

    top: int
    socket_kw: float
    step_s: float

    @property
    def step_kwh(self) -> float:
        return self.socket_kw * self.step_s / 3600

    def of(self, need_kwh: float) -> int:
        return min(max(math.ceil(need_kwh / self.step_kwh - 1e-9), 0), self.top)


@dataclass(frozen=True, slots=True, eq=False)
class Expected:
    """First moments, with a row for each step and a column for each class from 0."""

    arrivals: Floats
    """Cars that arrive during the step and can be charged from the next."""
    departure_probability: Floats
    """For a car that is in the class once the step's charging is done."""


class Demand(Protocol):
    """Where a policy gets its expectations. Warm starts work best if those for a time of day seldom change."""

    def expected(self, start: float, steps: int, classes: Classes) -> Expected: ...


def paper_departure_probability(top: int, rate: float = 0.15) -> Floats:
    """Appendix C: the fuller a car, the sooner it leaves."""
    return rate * (top + 1 - np.arange(top + 1, dtype=np.float64)) / (top + 2)
