"""Timestamps on the wire."""

from datetime import UTC, datetime, tzinfo

from classcharge.clock import utc_text
from classcharge.errors import InputError

_LATEST = datetime(3000, 1, 1, tzinfo=UTC).timestamp()


def format_time(instant: float) -> str:
    """UTC, whole seconds and `Z`: some firmware rejects other forms."""
    if not 0 <= instant < _LATEST:
        raise InputError(f"{instant!r} is not a time, in seconds since 1970")
    return utc_text(int(instant))


def format_optional_time(instant: float | None) -> str | None:
    return None if instant is None else format_time(instant)


def parse_time(text: object, zone: tzinfo, flags: set[str]) -> float | None:
    """Reads any ISO 8601 form, or gives None. A missing zone or an unreadable time is noted in `flags`."""
    try:
        moment = datetime.fromisoformat(str(text).strip().upper())
        if moment.tzinfo is None:
            flags.add("no_time_zone")
            moment = moment.replace(tzinfo=zone)
        instant = moment.timestamp()
    except (ValueError, OverflowError):
        instant = -1
    if 0 <= instant < _LATEST:
        return instant
    flags.add("unreadable_time")
    return None
