"""Months on the site's clock, and what is stored of those that are closed."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

from classcharge.csms.books.line import Line, Sums
from classcharge.csms.store.tables import RecordLog, RecordTable

MONTH_PATTERN = r"^(19[7-9]|2[01][0-9])[0-9]-(0[1-9]|1[0-2])$"


@dataclass(frozen=True, slots=True, kw_only=True)
class ClosedMonth:
    """A stored format: only add to it."""

    since: float
    until: float
    currency: str
    closed_at: float
    closed_by: str
    lines: int
    groups: list[tuple[str | None, Sums]]
    sums: Sums
    price_ids: tuple[str, ...] = ()
    """Those that its lines name. They can be neither replaced nor removed."""
    archived: bool = False
    """Its lines have been exported and removed."""


CLOSED = RecordTable("months", ClosedMonth)
"""By YYYY-MM."""
LINES = RecordLog("statement-lines", Line, omit_defaults=True)
"""By closed month, with the session's id in place of an instant. They count only once the month's row is there."""
LATE = RecordTable("late-sessions", bool)
"""By id, the sessions of closed months that have been written or corrected since they were last billed."""


def month_at(instant: float, zone: ZoneInfo) -> str:
    return f"{datetime.fromtimestamp(max(0.0, instant), zone):%Y-%m}"


def month_after(month: str, count: int = 1) -> str:
    year, index = divmod(12 * int(month[:4]) + int(month[5:]) - 1 + count, 12)
    return f"{year}-{index + 1:02}"


def start_of(month: str, zone: ZoneInfo) -> float:
    return datetime(int(month[:4]), int(month[5:]), 1, tzinfo=zone).timestamp()


def span_of(month: str, zone: ZoneInfo, closed: Mapping[str, ClosedMonth]) -> tuple[float, float]:
    """An open month meets its closed neighbours exactly, even if the site's time zone has changed since."""
    if month in closed:
        return closed[month].since, closed[month].until
    before, after = closed.get(month_after(month, -1)), closed.get(month_after(month))
    since = before.until if before else start_of(month, zone)
    return since, after.since if after else start_of(month_after(month), zone)
