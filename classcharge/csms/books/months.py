"""What is stored of the months that are closed."""

from collections.abc import Mapping
from dataclasses import dataclass
from zoneinfo import ZoneInfo

from classcharge.csms.books.line import Line, Sums
from classcharge.csms.contract.calendar import month_after, start_of
from classcharge.csms.store.tables import RecordLog, RecordTable


@dataclass(frozen=True, slots=True, kw_only=True)
class ClosedMonth:
    """A stored format: only add to it."""

    since: float
    until: float
    currency: str
    timezone: str
    """The site's at the closing. Statements keep to it."""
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


def span_of(month: str, zone: ZoneInfo, closed: Mapping[str, ClosedMonth]) -> tuple[float, float]:
    """An open month meets its closed neighbours exactly, even if the site's time zone has changed since."""
    if month in closed:
        return closed[month].since, closed[month].until
    before, after = closed.get(month_after(month, -1)), closed.get(month_after(month))
    since = before.until if before else start_of(month, zone)
    return since, after.since if after else start_of(month_after(month), zone)
