"""The load of the building behind the same meter, by weekday and quarter of an hour."""

import math
from datetime import tzinfo

import numpy as np

from classcharge.controller.forecasts.calendar import local_day_and_hour, weekday_similarity
from classcharge.controller.series import Floats, Series

_QUARTER_S = 900
_HALF_LIFE_S = 14 * 86400
_KEPT_S = 8 * _HALF_LIFE_S
_ERROR_FADES_S = 2 * 3600


class BuildingLoad:
    def __init__(self, zone: tzinfo) -> None:
        self._zone = zone
        self._weight = np.zeros((7, 96))
        self._weighted_kw = np.zeros((7, 96))
        self._newest = -math.inf

    def add(self, building_kw: Series) -> None:
        if not len(building_kw):
            return
        end = float(building_kw.ends[-1])
        if end > self._newest:
            fade = 0.5 ** (min(end - self._newest, _KEPT_S) / _HALF_LIFE_S)
            self._weight *= fade
            self._weighted_kw *= fade
            self._newest = end
        start = max(float(building_kw.starts[0]), end - _KEPT_S) // _QUARTER_S * _QUARTER_S
        for index, kw in enumerate(building_kw.means(start, _QUARTER_S, math.ceil((end - start) / _QUARTER_S))):
            if math.isfinite(kw):
                instant = start + index * _QUARTER_S
                day, hour = local_day_and_hour(instant, self._zone)
                weight = 0.5 ** (min(self._newest - instant, _KEPT_S) / _HALF_LIFE_S)
                self._weight[day % 7, int(hour * 4)] += weight
                self._weighted_kw[day % 7, int(hour * 4)] += weight * kw

    def forecast_kw(self, now: float, reading_kw: float, instants: Floats) -> Floats:
        """The usual load plus the present error, which decays. Times without history get the present reading."""
        if not self._weight.any():
            return np.full(len(instants), reading_kw)
        usual_kw = np.array([self._usual_kw(instant, reading_kw) for instant in instants])
        error_kw = (reading_kw - self._usual_kw(now, reading_kw)) * np.exp((now - instants) / _ERROR_FADES_S)
        forecast: Floats = np.maximum(usual_kw + error_kw, min(reading_kw, 0.0))
        return forecast

    def _usual_kw(self, instant: float, unseen_kw: float) -> float:
        day, hour = local_day_and_hour(instant, self._zone)
        similarity, quarter = weekday_similarity(day), int(hour * 4)
        weight = similarity @ self._weight[:, quarter]
        return float(similarity @ self._weighted_kw[:, quarter] / weight) if weight else unseen_kw
