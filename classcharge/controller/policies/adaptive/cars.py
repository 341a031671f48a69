"""The cars that still take energy, as columns, and the circuits that they share."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from classcharge.config.premises import MIN_CURRENT_A
from classcharge.config.wiring import GRID_ROW, Rows
from classcharge.controller.policies.adaptive.slots import Ints
from classcharge.controller.policy import Car, Snapshot
from classcharge.controller.series import Floats

_LEAST_FIRM_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Bottleneck:
    """One phase of a circuit that its cars could fill before the site as a whole is full."""

    row: int
    cars: Ints
    share: Floats
    """How much of each one's power is on this phase."""
    kw: float


@dataclass(frozen=True, eq=False)
class Cars:
    """The cars that are not full, as one array per attribute. An undeclared need or departure is -1."""

    cars: list[Car]
    max_kw: Floats
    min_kw: Floats
    parked_h: Floats
    delivered_kwh: Floats
    remaining_kwh: Floats
    promised_kwh: Floats
    left_h: Floats
    priority: Floats
    charging: Floats
    bottlenecks: list[Bottleneck]
    firm_kw: Floats
    """The power that each can count on, where its circuit is more crowded than the site as a whole."""

    @classmethod
    def of(cls, snapshot: Snapshot, charging: Collection[str], rows_kw: Floats) -> Self:
        """`rows_kw` is what each row of the site's wiring can carry."""
        cars, now = [car for car in snapshot.cars if not car.full and car.max_kw > 0], snapshot.now
        max_kw = _column([car.max_kw for car in cars])
        bottlenecks, firm_share = _bottlenecks(cars, max_kw, rows_kw), np.ones(len(cars))
        site_share = min(max(rows_kw[GRID_ROW], 1e-9) / max(max_kw.sum(), 1e-9), 1.0)
        for neck in bottlenecks:
            share = neck.kw / (neck.share @ max_kw[neck.cars]) / site_share
            firm_share[neck.cars] = np.minimum(firm_share[neck.cars], share)
        return cls(
            cars=cars,
            max_kw=max_kw,
            min_kw=_column([car.min_kw for car in cars]),
            parked_h=(now - _column([car.arrived_at for car in cars])) / 3600,
            delivered_kwh=_column([car.delivered_kwh for car in cars]),
            remaining_kwh=_column([car.remaining_kwh or -1.0 for car in cars]),
            promised_kwh=_column([car.promised_kwh for car in cars]),
            left_h=_column([-1.0 if car.leaves_at is None else max(car.leaves_at - now, 0.0) / 3600 for car in cars]),
            priority=_column([car.priority for car in cars]),
            charging=_column([car.id in charging for car in cars]),
            bottlenecks=bottlenecks,
            firm_kw=max_kw * np.maximum(firm_share, _LEAST_FIRM_SHARE),
        )

    @property
    def promised(self) -> NDArray[np.bool_]:
        return self.promised_kwh > 0

    @property
    def ampere_kw(self) -> Floats:
        """About what one ampere more gives each. 0 where its wiring is not known."""
        return self.min_kw / MIN_CURRENT_A * [bool(car.rows) for car in self.cars]

    def features(self) -> Floats:
        """Scaled so that a difference of 1 matters about equally in each."""
        kinds = np.array([self.remaining_kwh > 0, self.left_h > 0, self.promised, self.priority])
        hours = np.array([self.delivered_kwh, np.maximum(self.remaining_kwh, 0.0), self.promised_kwh]) / self.firm_kw
        times_h = np.minimum([self.parked_h, self.left_h], 24.0)
        return np.column_stack([*100 * kinds, *np.minimum(hours, 24.0), *times_h, 3 * np.log(self.firm_kw)])


def shares_on(car: Car, rows: Collection[int]) -> list[tuple[int, float]]:
    """Those of the rows that it loads, each with the share of its power that is on it."""
    return [(row, weight / car.rows[GRID_ROW][1]) for row, weight in car.rows if row in rows]


def _column(values: Sequence[float]) -> Floats:
    return np.array(values, dtype=np.float64)


def _bottlenecks(cars: list[Car], max_kw: Floats, rows_kw: Floats) -> list[Bottleneck]:
    wired_alike: defaultdict[Rows, list[int]] = defaultdict(list)
    for index, car in enumerate(cars):
        wired_alike[car.rows].append(index)
    on_row: defaultdict[int, list[tuple[Ints, Floats]]] = defaultdict(list)
    for rows, indices in wired_alike.items():
        members, weights = np.array(indices), dict(rows)
        for row in weights.keys() - {GRID_ROW}:
            on_row[row].append((members, np.full(len(members), weights[row] / weights[GRID_ROW])))
    necks = (
        Bottleneck(row, np.concatenate([p[0] for p in parts]), np.concatenate([p[1] for p in parts]), rows_kw[row])
        for row, parts in on_row.items()
    )
    return [
        neck
        for neck in necks
        if min(neck.share @ max_kw[neck.cars], neck.share.max() * rows_kw[GRID_ROW]) > neck.kw + 1e-6
    ]
