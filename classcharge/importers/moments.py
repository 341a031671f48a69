"""The instants that a time on a local clock may mean."""

from datetime import UTC, datetime, timedelta, tzinfo
from typing import NamedTuple

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Moment(NamedTuple):
    """The two differ only in the hour that is repeated when clocks go back."""

    early: float
    late: float
    exists: bool = True
    """False in the hour that is left out when clocks go forward."""


Moments = list[Moment | None]


def local_moment(wall_s: float, zone: tzinfo) -> Moment:
    """`wall_s` counts seconds on the local clock since 1970."""
    local = (_EPOCH + timedelta(seconds=wall_s)).replace(tzinfo=zone)
    early, late = local.timestamp(), local.replace(fold=1).timestamp()
    return Moment(early, max(early, late), early <= late)
