"""How many cars come on a day: as on earlier days like it. Whether the site keeps a holiday shows in their number."""

import math
from functools import lru_cache

import numpy as np

from classcharge.controller.forecasts.calendar import HOLIDAY_OFF, Calendar
from classcharge.controller.forecasts.session_table import RowNumbers
from classcharge.controller.series import Floats

_HALF_LIFE_WEEKS = 3.0
_DISPERSION = 6.0
"""Counts are negative binomial with this shape: beside chance, a holiday differs from its like by about 40 %."""
_FEWEST_CARS = 0.3


class ArrivalRates:
    """From the day and the hour of each past arrival, in order."""

    def __init__(self, day: Floats, hour: Floats, calendar: Calendar) -> None:
        self._calendar, self._hour = calendar, hour
        is_new_week = np.diff(day // 7, prepend=-1.0) > 0
        weeks, week_of_row = day[is_new_week] // 7, is_new_week.cumsum() - 1
        days = (7 * weeks[:, None] + np.arange(7)).ravel().astype(np.intp)
        self._weekday, self._day_of_row = days % 7, 7 * week_of_row + (day % 7).astype(np.intp)
        # The newest day's cars have not all left yet, so it would understate the rate of arrivals.
        seen = (days >= day.min(initial=np.inf)) & (days < day.max(initial=-np.inf))
        holiday = np.array([_holidays_of(calendar, int(week)) for week in weeks], dtype=np.bool_).ravel()
        self._ordinary = np.repeat(0.5 ** (np.arange(len(weeks))[::-1] / _HALF_LIFE_WEEKS), 7) * (seen & ~holiday)
        self.days_seen = int(seen.sum())
        self._holiday_off, self._off = HOLIDAY_OFF, dict[int, float]()
        came = np.bincount(self._day_of_row, minlength=len(days))
        self._off = {int(days[n]): self._off_given(days[n], came[n], 24.0) for n in np.flatnonzero(seen & holiday)}
        self._holiday_off = (HOLIDAY_OFF + sum(self._off.values())) / (1 + len(self._off))
        self._today: dict[int, float] = {}
        self._shares_on: dict[int, tuple[Floats, Floats]] = {}
        off = calendar.off[self._weekday]
        off[holiday] = [self.off(number) > 0.5 for number in days[holiday].tolist()]
        self.off_of_rows: Floats = off[self._day_of_row]
        """1 for each arrival on a day off, and 0 for the others."""

    def observe(self, day: int, hour: float, came: int) -> None:
        """So many cars have come on that day by that hour."""
        self._today = {day: self._off_given(day, came, hour)} if self._calendar.is_holiday(day) else {}

    def off(self, day: int) -> float:
        """The chance that it is a day off."""
        if not self._calendar.is_holiday(day):
            return float(day % 7 in self._calendar.weekend)
        return self._today.get(day, self._off.get(day, self._holiday_off))

    def of_rows(self, day: int, rows: RowNumbers) -> Floats:
        """How many cars like each of those past ones to expect on the day."""
        if day not in self._shares_on:
            similarities = self._calendar.similarity(day), self._calendar.similarity_to_day_off()
            self._shares_on[day] = self._shares(similarities[0]), self._shares(similarities[1])
        share, if_off = self._shares_on[day]
        if self._calendar.is_holiday(day):
            share = share + self.off(day) * (if_off - share)
        rates: Floats = share[self._day_of_row[rows]]
        return rates

    def _shares(self, similarity: Floats) -> Floats:
        weight = self._ordinary * similarity[self._weekday]
        shares: Floats = weight / (weight.sum() or 1.0)
        return shares

    def _off_given(self, day: int, came: int, until_h: float) -> float:
        by_then = np.bincount(self._day_of_row[self._hour < until_h], minlength=len(self._weekday))
        from scipy.special import expit, logit  # It is slow to import.

        log_odds = logit(self._holiday_off)
        for sign, similarity in ((1, self._calendar.similarity_to_day_off()), (-1, self._calendar.similarity(day))):
            mean = self._shares(similarity) @ by_then + _FEWEST_CARS
            log_odds += sign * (came * math.log(mean) - (came + _DISPERSION) * math.log(mean + _DISPERSION))
        return float(expit(log_odds))


@lru_cache(maxsize=256)
def _holidays_of(calendar: Calendar, week: int) -> tuple[bool, ...]:
    return tuple(calendar.is_holiday(7 * week + weekday) for weekday in range(7))
