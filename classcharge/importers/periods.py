"""Days whose hours, half hours or quarter hours are numbered."""

import re
from collections import defaultdict
from collections.abc import Hashable, Sequence
from datetime import date, timedelta, tzinfo

from classcharge.importers.moments import local_moment
from classcharge.importers.table import Table
from classcharge.text_files import words

_DAY_S = 86_400
_STEPS_S = (3600, 1800, 900, 300)
_LABEL = re.compile(
    r"h(?P<hour>\d\d?) ?q(?P<quarter>[1-4])"
    r"|(?:h|he|hour|stunde|ora|hora|heure|uur|p|sp|period[oe]?|q|qh)?[ _]?(?P<number>\d{1,3})(?:[.,]0| ?[abx*])?",
    re.IGNORECASE | re.ASCII,
)


def period_number(label: str) -> int | None:
    """From "7", "Hour 7", "H2Q3", or "3B" for the hour that is repeated."""
    if not (match := _LABEL.fullmatch(label)):
        return None
    return int(match["number"]) if match["number"] else 4 * max(int(match["hour"]) - 1, 0) + int(match["quarter"])


def period_starts_s(table: Table, column: int, days: Sequence[Hashable]) -> list[float | None]:
    """Seconds since midnight. Periods count from 0, or from 1 as exchanges do; their number shows their length."""
    numbers = list(map(period_number, table.cells(column)))
    first = min(number for number in numbers if number is not None)
    counts: dict[Hashable, int] = defaultdict(int)
    for day, number in zip(days, numbers, strict=True):
        if number is not None and day is not None:
            counts[day] = max(counts[day], number - first + 1)
    most = max(counts.values(), default=0)
    step_s = _step_s(most) or (3600 if first == 0 and most < 24 else None)
    in_quarters = re.search(r"quart|viertel", words(table.header[column])) or "q" in table.sample(column)[0].lower()
    if first > 1 or step_s is None or (in_quarters and step_s != 900):
        cause = f"column {table.names([column])} counts neither 0-23 nor 1-24, 1-48 or 1-96"
        raise table.reading.error(f"{cause}; write times of day")
    steps_s = dict.fromkeys(counts, step_s)
    for day in list(counts)[:-1]:  # the last may have been cut short
        if (own_s := _step_s(counts[day])) and own_s != step_s:
            steps_s[day] = own_s
            table.reading.assume(f"days with fewer periods were read as whole days of {own_s // 60}-minute periods")
    return [None if n is None else (n - first) * steps_s.get(day, step_s) for day, n in zip(days, numbers, strict=True)]


def days_of_elapsed_time(
    table: Table, column: int, starts: Sequence[tuple[int, float] | None], zone: tzinfo
) -> set[int]:
    """The days with a change of clocks whose periods count on through it, as opposed to following the clock.

    `starts` has each row's day since 1970, and its seconds since midnight.
    """
    rows: dict[int, list[tuple[float, int]]] = defaultdict(list)
    for row, start in enumerate(starts):
        if start:
            rows[start[0]].append((start[1], row))
    from_one = 0 not in map(period_number, set(table.cells(column)))
    return {day for day, periods in rows.items() if _counts_on(table, day, periods, zone, from_one)}


def _counts_on(table: Table, day: int, periods: list[tuple[float, int]], zone: tzinfo, from_one: bool) -> bool:
    midnight_s, written = day * _DAY_S, date(1970, 1, 1) + timedelta(day)
    length_s = local_moment(midnight_s + _DAY_S, zone).early - local_moment(midnight_s, zone).early
    if length_s == _DAY_S and max(periods)[0] < _DAY_S:
        return False
    widths = [sum(map(bool, table.rows[row])) for _, row in periods]
    filled = [period for period, width in zip(periods, widths, strict=True) if width == max(widths)]
    (last_s, last_row), starts_s = max(filled), [start_s for start_s, _ in filled]
    if last_s >= max(length_s, _DAY_S):
        question = f"{written} has more periods than fit into its {length_s / 3600:g} hours in {zone}"
        raise table.reading.ask(question, "timezone", "ZONE", line=table.lines[last_row])
    if length_s < _DAY_S:
        return last_s < length_s and not all(local_moment(midnight_s + start_s, zone).exists for start_s in starts_s)
    if last_s >= _DAY_S or length_s == _DAY_S:
        return True
    if len(set(starts_s)) < len(starts_s):
        return False
    if last_s < _DAY_S - 3600:
        return from_one
    table.reading.note(f"{written} has 25 hours but periods for 24; they were read by the clock, which leaves a gap")
    return False


def _step_s(count: int) -> int | None:
    return next((step_s for step_s in _STEPS_S if abs(count * step_s - _DAY_S) <= 3600), None)
