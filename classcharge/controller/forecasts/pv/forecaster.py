"""The forecast for all of a site's arrays together."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from classcharge.config.energy import Pv
from classcharge.controller.forecasts.pv.errors import RECENT, ErrorModel, relative_errors
from classcharge.controller.forecasts.pv.sun import Plane, place_of
from classcharge.controller.series import Floats, Series

_SLOT_S = 900
_DAY = 96
_DAYS = 28
_DAY_WEIGHTS = 0.5 ** (np.arange(_DAYS)[::-1] / 7)
_USUAL_CLEARNESS = 0.65
_REFIT_SLOTS = 16
KEPT_SLOTS = _DAYS * _DAY + _REFIT_SLOTS
"""How many quarter hours a forecast depends on."""


class PvSlot(NamedTuple):
    """A quarter hour's power, beside what had been expected of it. This is a stored format."""

    actual_kw: float
    readings: int
    expected_kw: float
    provided_kw: float | None
    refitted: bool
    """The errors were learned anew when it began."""


class PvForecaster:
    """Expects what a provider forecasts, or else a usual day, and corrects that by the latest readings.

    The usual day starts as a share of the clear sky and becomes the mean of the last weeks. It uses only the data
    passed to it, in slots of a quarter hour.
    """

    def __init__(self, arrays: Sequence[Pv], timezone: str | ZoneInfo) -> None:
        self._planes = [Plane.of(array, place_of(str(timezone))) for array in arrays]
        self._peak_kw = sum(array.peak_kw for array in arrays)
        self._provided: dict[int, tuple[Series, Series | None]] = {}
        # Four weeks of slots, the last of which is `_slot` and still open.
        self._actual_kw = np.full(_DAYS * _DAY, np.nan)
        self._expected_kw = np.zeros(_DAYS * _DAY)
        self._provided_kw = np.full(_DAYS * _DAY, np.nan)
        self._slot = 0
        self._sum_kw = 0.0
        self._readings = 0
        self._fit(0)

    def set_forecast(self, array: int, power_kw: Series, low_kw: Series | None = None) -> None:
        """A provider's forecast for the array with this index."""
        self._provided[array] = (power_kw, low_kw)

    def observe(self, instant: float, power_kw: float) -> None:
        """A reading of all arrays together. Readings from before the latest quarter hour are ignored."""
        slot = int(instant // _SLOT_S)
        if slot < self._slot or not self._planes or not math.isfinite(power_kw):
            return
        if slot > self._slot:
            self._open(slot)
        self._sum_kw += max(0.0, power_kw)
        self._readings += 1
        self._actual_kw[-1] = self._sum_kw / self._readings

    def prime(self, readings_kw: Series) -> None:
        """Learn from past readings, as if they had been observed."""
        if not len(readings_kw):
            return
        stop = math.ceil(readings_kw.ends[-1] / _SLOT_S)
        first = max(int(readings_kw.starts[0] // _SLOT_S), stop - _DAYS * _DAY)
        for slot, power_kw in enumerate(readings_kw.means(first * _SLOT_S, _SLOT_S, stop - first).tolist(), first):
            self.observe(slot * _SLOT_S, power_kw)

    def latest(self) -> tuple[int, PvSlot] | None:
        """The quarter hour of the latest reading, counted from the epoch."""
        if not self._readings:
            return None
        actual_kw, expected_kw, provided_kw = (
            float(values[-1]) for values in (self._actual_kw, self._expected_kw, self._provided_kw)
        )
        provided = None if math.isnan(provided_kw) else provided_kw
        return self._slot, PvSlot(actual_kw, self._readings, expected_kw, provided, self._fitted_at == self._slot)

    def resume(self, slots: Mapping[int, PvSlot], others_kw: Mapping[int, float]) -> None:
        """Takes up where the forecaster left off whose `latest` gave the slots. `others_kw` fills in for the rest."""
        fitted_at = max((number for number, slot in slots.items() if slot.refitted), default=None)
        for number in sorted(slots.keys() | others_kw.keys()) if self._planes else ():
            if (slot := slots.get(number)) is None:
                self.observe(number * _SLOT_S, others_kw[number])
            elif number > self._slot:
                self._shift(number)
                if number == fitted_at:
                    self._fit(number)
                self._sum_kw, self._readings = slot.actual_kw * slot.readings, slot.readings
                self._actual_kw[-1], self._expected_kw[-1] = slot.actual_kw, slot.expected_kw
                self._provided_kw[-1] = np.nan if slot.provided_kw is None else slot.provided_kw

    def history(self) -> Series:
        """The stored readings, in the form that `prime` takes."""
        known = np.flatnonzero(~np.isnan(self._actual_kw))
        starts = (known + self._slot + 1.0 - _DAYS * _DAY) * _SLOT_S
        return Series(starts, starts + _SLOT_S, self._actual_kw[known])

    def forecast(self, start: float, step_s: float, steps: int) -> tuple[Floats, Floats]:
        """The mean power of each step, and the power that is reached about nine times in ten."""
        if not self._planes:
            return np.zeros(steps), np.zeros(steps)
        first = int(start // _SLOT_S)
        count = math.ceil((start + step_s * steps) / _SLOT_S) - first
        expected_kw, provided_kw, low_share = self._expect(first, count)
        recent = slice(-len(RECENT), None)
        error = relative_errors(self._actual_kw[recent] / self._peak_kw, self._expected_kw[recent] / self._peak_kw)[-1]
        persistence, learned_share = self._errors.at(np.arange(count, dtype=np.float64) + first - self._slot)
        ceiling_kw = np.where(np.isnan(provided_kw), self._ceiling_kw[(first + np.arange(count)) % _DAY], np.inf)
        power_kw = np.minimum(expected_kw * (1 + error * persistence), np.maximum(ceiling_kw, expected_kw))
        power_kw = power_kw.clip(0, self._most_kw)
        low_kw = power_kw * np.where(np.isnan(low_share), learned_share, (low_share + learned_share) / 2)
        edges = (first + np.arange(count + 1.0)) * _SLOT_S
        mean_kw, mean_low_kw = (
            Series(edges[:-1], edges[1:], values).means(start, step_s, steps).clip(0) for values in (power_kw, low_kw)
        )
        return mean_kw, np.minimum(mean_low_kw, mean_kw)

    def _shift(self, slot: int) -> None:
        shift = min(slot - self._slot, _DAYS * _DAY)
        for values, blank in ((self._actual_kw, np.nan), (self._expected_kw, 0), (self._provided_kw, np.nan)):
            values[:-shift] = values[shift:]
            values[-shift:] = blank
        self._slot, self._sum_kw, self._readings = slot, 0.0, 0

    def _open(self, slot: int) -> None:
        self._shift(slot)
        if slot >= self._fitted_at + _REFIT_SLOTS:
            self._fit(slot)
        expected_kw, provided_kw, _ = self._expect(slot, 1)
        self._expected_kw[-1], self._provided_kw[-1] = expected_kw[0], provided_kw[0]

    def _fit(self, slot: int) -> None:
        """Learn the usual day, the providers' bias and the errors from the slots so far."""
        self._fitted_at = slot
        days_kw = np.roll(self._actual_kw.reshape(_DAYS, _DAY), slot + 1, axis=1)
        weights = _DAY_WEIGHTS[:, None] * ~np.isnan(days_kw)
        days_kw = np.nan_to_num(days_kw)
        self._seen_days = weights.sum(axis=0)
        self._seen_kw = (weights * days_kw).sum(axis=0)
        self._ceiling_kw = np.where(self._seen_days > 3, days_kw.max(axis=0), np.inf)
        self._most_kw = max(self._peak_kw, float(days_kw.max()))
        both = ~np.isnan(self._actual_kw + self._provided_kw)
        age_weights, prior_kw = np.repeat(_DAY_WEIGHTS, _DAY)[both], 30 * self._peak_kw or 1
        came, promised = (age_weights @ values[both] + prior_kw for values in (self._actual_kw, self._provided_kw))
        self._gain = float(came / promised)
        self._errors = ErrorModel.fit(*(kw / (self._peak_kw or 1) for kw in (self._actual_kw, self._expected_kw)))

    def _expect(self, first: int, count: int) -> tuple[Floats, Floats, Floats]:
        """Per slot: the expected power; that before its bias is removed, if a provider covers it; and its low share."""
        usual_kw = self._usual_kw(first, count)
        total_kw, low_kw = usual_kw.copy(), np.zeros(count)
        provided = np.zeros(count, dtype=bool)
        for array, (power, low) in self._provided.items():
            array_kw = power.means(first * _SLOT_S, _SLOT_S, count)
            provided |= ~np.isnan(array_kw)
            total_kw += np.nan_to_num(array_kw - usual_kw * self._planes[array].peak_kw / self._peak_kw)
            low_kw += low.means(first * _SLOT_S, _SLOT_S, count) if low else np.nan
        has_low = (total_kw > 1e-6) & (len(self._provided) == len(self._planes))
        low_share = np.divide(low_kw, total_kw, out=np.full(count, np.nan), where=has_low)
        return np.where(provided, total_kw * self._gain, total_kw), np.where(provided, total_kw, np.nan), low_share

    def _usual_kw(self, first: int, count: int) -> Floats:
        of_day = (first + np.arange(count)) % _DAY
        seen_days, seen_kw = self._seen_days[of_day], self._seen_kw[of_day]
        sky_days = np.maximum(0, 1 - seen_days / 3)
        if sky_days.any():
            middles = (first + 0.5 + np.arange(count)) * _SLOT_S
            clear_kw = sum(plane.clear_sky_kw(middles) for plane in self._planes)
            seen_kw = seen_kw + sky_days * _USUAL_CLEARNESS * clear_kw
        usual_kw: Floats = seen_kw / (seen_days + sky_days)
        return usual_kw
