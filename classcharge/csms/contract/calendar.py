"""Months on the site's clock, as YYYY-MM."""

from datetime import datetime
from zoneinfo import ZoneInfo

MONTH_PATTERN = r"^(19[7-9]|2[01][0-9])[0-9]-(0[1-9]|1[0-2])$"


def month_at(instant: float, zone: ZoneInfo) -> str:
    return f"{datetime.fromtimestamp(min(max(0.0, instant), 9_999_999_999), zone):%Y-%m}"


def month_after(month: str, count: int = 1) -> str:
    year, index = divmod(12 * int(month[:4]) + int(month[5:]) - 1 + count, 12)
    return f"{year}-{index + 1:02}"


def start_of(month: str, zone: ZoneInfo) -> float:
    return datetime(int(month[:4]), int(month[5:]), 1, tzinfo=zone).timestamp()
