"""Which drivers have lately left short after waiting, so that the next loss falls on someone else."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from classcharge.controller.policy import Car, PastSession
from classcharge.controller.series import Floats

VisitKey = tuple[float, str | None]
"""A session's arrival and connector. It names no driver, so nothing about a person is stored with it."""

_NOTICED_SHARE = 0.1
"""Losing this share of a need counts as one whole loss."""
_FACTOR_PER_LOSS = 5.0
_HIGHEST_FACTOR = 25.0
_HALF_LIFE_S = 4 * 7 * 86400
_KEPT_S = 4 * _HALF_LIFE_S
_KEPT_LOSSES = 2000


class DriversLosses:
    def __init__(self, shares: Iterable[tuple[VisitKey, float]] = ()) -> None:
        self.shares = dict(shares)
        """The share of its need that a session lost, oldest first."""
        self._drivers: dict[VisitKey, str] = {}

    def add(self, session: PastSession, lost_share: float) -> None:
        if lost_share > 0 and session.driver:
            self.shares[visit_of(session)] = lost_share
            kept = (item for item in self.shares.items() if session.arrived_at - item[0][0] < _KEPT_S)
            self.shares = dict(list(kept)[-_KEPT_LOSSES:])
            self._drivers = {visit: driver for visit, driver in self._drivers.items() if visit in self.shares}

    def identify(self, sessions: Sequence[PastSession]) -> None:
        """Takes the drivers of the losses from their sessions."""
        self._drivers |= {
            visit_of(each): each.driver for each in sessions if each.driver and visit_of(each) in self.shares
        }

    def factors(self, cars: Sequence[Car], now: float) -> Floats:
        """How many times the usual value each car's energy has."""
        losses: defaultdict[str | None, float] = defaultdict(float)
        for visit, driver in self._drivers.items():
            losses[driver] += min(self.shares[visit] / _NOTICED_SHARE, 1.0) * 0.5 ** (
                max(now - visit[0], 0) / _HALF_LIFE_S
            )
        factors = [min(1 + _FACTOR_PER_LOSS * losses.get(car.driver, 0.0), _HIGHEST_FACTOR) for car in cars]
        return np.array(factors, dtype=np.float64)


def visit_of(car: Car | PastSession) -> VisitKey:
    return car.arrived_at, car.connector
