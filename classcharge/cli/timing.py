"""Checks of the options that say when and how long a simulation runs."""

from datetime import time

from classcharge.errors import InputError


def time_of_day(text: str) -> time:
    try:
        return time.fromisoformat(text.zfill(5)).replace(tzinfo=None)
    except ValueError:
        raise InputError(f"--start {text!r}: write a time of day, such as 07:00") from None


def check_amount(flag: str, value: float | None, most: int) -> None:
    if value is not None and not 0 < value <= most:
        raise InputError(f"{flag} must be above 0 and at most {most:,}")
