"""What is known of a car when it arrives, as numbers: the time, its declaration, and how its like have behaved."""

from collections.abc import Mapping

import numpy as np

from classcharge.controller.forecasts.session_table import RowNumbers, SessionTable
from classcharge.controller.series import Floats

Columns = Mapping[str, Floats]

_EARLIER_SESSIONS = 32
_HALF_LIFE_WEEKS = 3.0
_PRIOR_WEIGHT = 0.3
_ALIKE = {
    "connector": (0.3, 1.5),
    "driver": (1.0, 24.0),
    "declaration": (24.0,),
    "log_request": (1.0,),
}
"""Earlier sessions with the same value are summed up, once for each of these widths in the hour of arrival."""
_UNKNOWN = -1.0
_LARGEST = 1e9
"""The trees take single precision, in which an absurd declaration would be infinite."""


class Habits:
    """Each session of a table is described by the sessions that had ended before its day, as a parked car is."""

    def __init__(self, table: SessionTable, usual_kw: float) -> None:
        self._columns = columns = table.columns
        self._usual_kw = usual_kw
        self.spare_h = columns["stay_h"] - columns["need_kwh"] / self._kw(columns)
        """How long each could have waited."""
        spare_h, self._ended_on = self.spare_h, columns["day"] + (columns["hour"] + columns["stay_h"]) / 24
        traits = [spare_h.clip(0, 24), columns["need_kwh"], columns["stay_h"].clip(0, 24), spare_h < 1, spare_h < 3]
        self._traits = np.column_stack(traits)
        self._orders = {key: np.argsort(columns[key], kind="stable") for key in _ALIKE}
        self._sorted = {key: columns[key][order] for key, order in self._orders.items()}

    def of_rows(self, rows: RowNumbers, usual: Floats) -> Floats:
        """By row and feature. `usual` stands in for the traits of a car that has no like."""
        ends = {key: np.argsort(order)[rows] for key, order in self._orders.items()}
        return self._features({name: column[rows] for name, column in self._columns.items()}, ends, usual)

    def of_car(self, car: Columns, usual: Floats) -> Floats:
        ends = {key: np.searchsorted(values, car[key], side="right") for key, values in self._sorted.items()}
        return self._features(car, ends, usual)

    def usual(self) -> Floats:
        traits: Floats = self._traits.mean(axis=0)
        return traits

    def _features(self, cars: Columns, ends: Mapping[str, RowNumbers], usual: Floats) -> Floats:
        """`ends` tells, for each key, where a car's earlier sessions end in that key's order."""
        past, hour, declared_h, request_kwh = (
            self._columns,
            cars["hour"],
            cars["declared_h"],
            np.exp(cars["log_request"]),
        )
        declared = [request_kwh, declared_h, hour + declared_h, declared_h - request_kwh / self._kw(cars)]
        weekday = np.where(cars["off"] > 0.5, np.maximum(cars["day"] % 7, 5), np.minimum(cars["day"] % 7, 4))
        features = [hour, weekday, cars["off"], np.log(self._kw(cars)), *np.nan_to_num(declared, nan=_UNKNOWN)]
        for key, widths_h in _ALIKE.items():
            if np.isnan(cars[key]).all():
                features += [np.zeros(len(hour))] * (len(widths_h) * (1 + len(usual)))
                continue
            places = ends[key][:, None] - 1 - np.arange(_EARLIER_SESSIONS)
            rows = self._orders[key][places.clip(0)]
            counts = (
                (places >= 0) & (past[key][rows] == cars[key][:, None]) & (self._ended_on[rows] < cars["day"][:, None])
            )
            weight = counts * (1 - np.abs(past["off"][rows] - cars["off"][:, None]))
            weight *= 0.5 ** ((cars["week"][:, None] - past["week"][rows]).clip(0) / _HALF_LIFE_WEEKS)
            apart_h = np.abs((past["hour"][rows] - hour[:, None] + 12) % 24 - 12)
            for width_h in widths_h:
                near = weight * np.exp(-apart_h / width_h)
                total = near.sum(axis=1, keepdims=True)
                # As a difference from the usual, which is exactly 0 for a car that has no like.
                shift = np.einsum("cs,cst->ct", near, self._traits[rows] - usual) / (total + _PRIOR_WEIGHT)
                features += [total[:, 0], *shift.T]
        return np.column_stack(features).clip(-_LARGEST, _LARGEST).astype(np.float32)

    def _kw(self, columns: Columns) -> Floats:
        return np.nan_to_num(np.exp(columns["log_kw"]), nan=self._usual_kw)
