"""Local days, and the similarity of weekdays."""

from datetime import datetime, tzinfo

import numpy as np

from classcharge.controller.series import Floats

_SAME_KIND = 0.4
_OTHER_KIND = 0.01


def local_day_and_hour(instant: float, zone: tzinfo) -> tuple[int, float]:
    """The day, numbered so that Mondays are multiples of 7, and the hour on the wall clock."""
    local = datetime.fromtimestamp(instant, zone)
    return local.toordinal() - 1, local.hour + local.minute / 60 + local.second / 3600


def local_week(instant: float, zone: tzinfo) -> int:
    """The number of the week, which begins on Monday."""
    return local_day_and_hour(instant, zone)[0] // 7


def weekday_similarity(day: int) -> Floats:
    """For Monday to Sunday: 1 for the weekday of `day`, less for its kind of day, and little for the other kind."""
    weekday = day % 7
    similarity = np.where((np.arange(7) >= 5) == (weekday >= 5), _SAME_KIND, _OTHER_KIND)
    similarity[weekday] = 1.0
    return similarity
