"""Local days, a site's weekend and holidays, and the similarity of days."""

from dataclasses import dataclass
from datetime import date, datetime, tzinfo
from typing import Self

import numpy as np

from classcharge.config import Site
from classcharge.config.countries import country_of_zone, public_holidays, weekend_of
from classcharge.controller.series import Floats

_SAME_KIND = 0.4
_OTHER_KIND = 0.01
HOLIDAY_OFF = 0.75
"""How far a holiday is taken to be a day off, at a site that has not seen one. It weighs as much as one holiday."""


@dataclass(frozen=True)
class Calendar:
    """Days are numbered as `local_day_and_hour` does, and weekdays from 0 for Monday."""

    weekend: frozenset[int] = frozenset({5, 6})
    country: str | None = None
    own_holidays: frozenset[date] = frozenset()

    @classmethod
    def of(cls, site: Site) -> Self:
        premises = site.premises
        country = None if premises.country == "none" else premises.country or country_of_zone(premises.timezone)
        weekend = premises.weekend or weekend_of(country)
        own_holidays = site.tariff.holidays if site.tariff else frozenset()
        return cls(frozenset(day - 1 for day in weekend), country, own_holidays)

    @property
    def off(self) -> Floats:
        """For Monday to Sunday: 1 at the weekend, and 0 otherwise."""
        return np.array([weekday in self.weekend for weekday in range(7)], dtype=np.float64)

    def is_holiday(self, day: int) -> bool:
        """Whether it is a holiday that would otherwise be a working day."""
        on = date.fromordinal(day + 1)
        return day % 7 not in self.weekend and (on in self.own_holidays or on in public_holidays(self.country, on.year))

    def similarity(self, day: int) -> Floats:
        """For Monday to Sunday: 1 for the weekday of `day`, less for its kind of day, and little for the other kind."""
        similarity = np.where(self.off == (day % 7 in self.weekend), _SAME_KIND, _OTHER_KIND)
        similarity[day % 7] = 1.0
        return similarity

    def similarity_to_day_off(self) -> Floats:
        """The same for a holiday that the site keeps."""
        return np.where(self.off, 1.0, _OTHER_KIND)


def local_day_and_hour(instant: float, zone: tzinfo) -> tuple[int, float]:
    """The day, numbered so that Mondays are multiples of 7, and the hour on the wall clock."""
    local = datetime.fromtimestamp(instant, zone)
    return local.toordinal() - 1, local.hour + local.minute / 60 + local.second / 3600


def local_week(instant: float, zone: tzinfo) -> int:
    """The number of the week, which begins on Monday."""
    return local_day_and_hour(instant, zone)[0] // 7
