"""The load of the building behind the same meter, by weekday and quarter of an hour."""

import math
from datetime import tzinfo

import numpy as np

from classcharge.config import Site
from classcharge.controller.forecasts.calendar import HOLIDAY_OFF, Calendar, local_day_and_hour
from classcharge.controller.series import Floats, Series

_QUARTER_S = 900
_HALF_LIFE_DAYS = 14
_KEPT_DAYS = 8 * _HALF_LIFE_DAYS
_ERROR_FADES_S = 2 * 3600
_OWN_DAY_HOLIDAYS = 30.0
"""A holiday's own load counts as much as that of so many earlier ones, over the same hours."""


class BuildingLoad:
    def __init__(self, zone: tzinfo) -> None:
        self._zone, self._calendar = zone, Calendar()
        self._days: dict[int, Floats] = {}
        """For each quarter of an hour: how often it was measured, and the sum of its kW."""
        self._usual: dict[int, Floats] = {}

    def configure(self, site: Site) -> None:
        self._calendar, self._usual = Calendar.of(site), {}

    def add(self, building_kw: Series) -> None:
        if not len(building_kw):
            return
        end = float(building_kw.ends[-1])
        start = max(float(building_kw.starts[0]), end - 86400 * (_KEPT_DAYS + 1)) // _QUARTER_S * _QUARTER_S
        for index, kw in enumerate(building_kw.means(start, _QUARTER_S, math.ceil((end - start) / _QUARTER_S))):
            if math.isfinite(kw):
                day, hour = local_day_and_hour(start + index * _QUARTER_S, self._zone)
                self._days.setdefault(day, np.zeros((2, 96)))[:, int(hour * 4)] += 1, kw
        newest = max(self._days, default=0)
        self._days = {day: self._days[day] for day in sorted(self._days) if newest - day < _KEPT_DAYS}
        self._usual = {}

    def forecast_kw(self, now: float, reading_kw: float, instants: Floats) -> Floats:
        """The usual load plus the present error, which decays. Times without history get the present reading."""
        if not self._days:
            return np.full(len(instants), reading_kw)
        usual_kw = np.array([self._usual_kw(instant, reading_kw) for instant in instants])
        error_kw = (reading_kw - self._usual_kw(now, reading_kw)) * np.exp((now - instants) / _ERROR_FADES_S)
        forecast: Floats = np.maximum(usual_kw + error_kw, min(reading_kw, 0.0))
        return forecast

    def _usual_kw(self, instant: float, unseen_kw: float) -> float:
        day, hour = local_day_and_hour(instant, self._zone)
        if day not in self._usual:
            self._usual[day] = self._usual_day_kw(day)
        usual_kw = float(self._usual[day][int(hour * 4)])
        return unseen_kw if math.isnan(usual_kw) else usual_kw

    def _usual_day_kw(self, day: int) -> Floats:
        """A holiday lies between its weekday and the weekend, where the earlier holidays did and today's load does."""
        calendar = self._calendar
        working_kw = self._mean_kw(calendar.similarity(day))
        if not calendar.is_holiday(day):
            return working_kw
        off_kw, shares, weights = self._mean_kw(calendar.similarity_to_day_off()), [HOLIDAY_OFF], [1.0]
        for holiday in filter(calendar.is_holiday, self._days):
            measured, summed_kw = self._days[holiday]
            usual_kw = np.nan_to_num(self._mean_kw(calendar.similarity(holiday)))
            less_kw = np.nan_to_num(usual_kw - off_kw)
            if told := float(measured @ less_kw**2):
                shares.append(min(max(less_kw @ (measured * usual_kw - summed_kw) / told, 0.0), 1.0))
                weights.append(told / float(less_kw @ less_kw) * (_OWN_DAY_HOLIDAYS if holiday == day else 1.0))
        between_kw: Floats = working_kw + np.average(shares, weights=weights) * (off_kw - working_kw)
        return between_kw

    def _mean_kw(self, similarity: Floats) -> Floats:
        """Over the days that were no holidays. NaN for a quarter of an hour that none of them has."""
        days = np.array(list(self._days))
        ordinary = np.array([not self._calendar.is_holiday(day) for day in self._days])
        weight = ordinary * similarity[days % 7] * 0.5 ** ((days[-1] - days) / _HALF_LIFE_DAYS)
        measured, summed_kw = np.einsum("d,dkq->kq", weight, np.array(list(self._days.values())))
        mean_kw: Floats = summed_kw / np.where(measured > 0, measured, np.nan)
        return mean_kw
