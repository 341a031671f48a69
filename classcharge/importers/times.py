"""Turns time columns into instants: settles the order of day and month, and the time zone."""

import re
from datetime import tzinfo
from itertools import pairwise

from classcharge.importers.moments import Moment, Moments, local_moment
from classcharge.importers.periods import days_of_elapsed_time, period_starts_s
from classcharge.importers.publishers import publisher_of
from classcharge.importers.reading import quoted
from classcharge.importers.stamps import WrittenTime, with_day_and_month_swapped
from classcharge.importers.table import Table
from classcharge.importers.time_columns import When
from classcharge.importers.time_zones import row_zones

_DAY_S = 86_400
_ORDERS_IN_HEADERS = {
    "dmy": r"(?i)\b(dd?|tt|gg|jj)[-./]mm?[-./](yy|jj|aa)",
    "mdy": r"(?i)\bmm?[-./]dd?[-./]yy",
    "ymd": r"(?i)\byy[-./]mm[-./]dd",
}


def read_times(table: Table, *whens: When | None, zone: tzinfo | None = None) -> list[Moments]:
    """The moments of each of `whens`; all None for an absent one. `zone` is one that the file names outside the table.

    A time of day without a date of its own lies on the day of the first of `whens`, or on the next if it is earlier.
    """
    stamps = {when: _stamps(table, when) for when in whens if when}
    order = table.reading.options.date_order or _date_order(table, stamps)
    days = {when: [_day(stamp, order) for stamp in column] for when, column in stamps.items()}
    first = next(iter(stamps))
    if not order and _were_swapped(days[first]):
        table.reading.note(
            "day and month are swapped wherever the day is 12 or less, as the order of the rows shows; they were "
            f"swapped back (to read them as written, set {table.reading.options.spell('date_order', 'ymd')})"
        )
        days = {when: [day and with_day_and_month_swapped(day) for day in column] for when, column in days.items()}
    for when in list(stamps)[1:]:
        for row, (own, start) in enumerate(zip(stamps[when], stamps[first], strict=True)):
            if own and start and (day := days[first][row]) and (own.days is None or when.date == first.date):
                days[when][row] = day + ((own.clock_s or 0) < (start.clock_s or 0))
    moments = {when: _moments(table, when, stamps[when], days[when], zone) for when in days}
    return [moments[when] if when else [None] * len(table.rows) for when in whens]


def _stamps(table: Table, when: When) -> list[WrittenTime | None]:
    dates = when.date.stamps(table)
    if when.clock is None:
        return dates
    if when.date.side != "end" and 2 * dates.count(None) > len(dates):  # each date is written once, or cells are merged
        for row, cell in enumerate(table.cells(when.date.index)):
            dates[row] = dates[row - 1] if row and not cell else dates[row]
    if when.clock.kind == "hour":
        days = [tuple(date.days.values()) if date and date.days else None for date in dates]
        starts_s = period_starts_s(table, when.clock.index, days)
        clocks = [None if start_s is None else WrittenTime(None, start_s, None) for start_s in starts_s]
    else:
        clocks = when.clock.stamps(table)
    return [
        WrittenTime(date.days, clock.clock_s, clock.offset_s) if date and date.days and clock else None
        for date, clock in zip(dates, clocks, strict=True)
    ]


def _day(stamp: WrittenTime | None, order: str | None) -> int | None:
    return stamp.days.get("", stamp.days.get(order or "")) if stamp and stamp.days else None


def _date_order(table: Table, stamps: dict[When, list[WrittenTime | None]]) -> str | None:
    """The one order in which every date exists. Dates with dots have the day first wherever they are written."""
    dates = [
        (stamp.days, row, table.rows[row][when.date.index])
        for when, column in stamps.items()
        for row, stamp in enumerate(column)
        if stamp and stamp.days and "" not in stamp.days
    ]
    if not dates:
        return None
    example = dates[0][2]
    headers = " ".join(table.header[when.date.index] for when in stamps)
    stated = next((order for order, form in _ORDERS_IN_HEADERS.items() if re.search(form, headers)), None)
    known = publisher_of(table)
    usual = (known and known.date_order) or ("dmy" if re.search(r"\d\. ?\d\d?\. ?\d\d", example) else None)
    orders = ["dmy", "mdy"] if re.search(r"\d/\d\d?/\d", example) else ["dmy", "mdy", "ymd"]
    for days, row, cell in dates:
        possible = [order for order in orders if order in days]
        if not possible:
            question = f"{quoted(cell)} has day and month in another order than the dates before it"
            raise table.reading.ask(question, "date_order", "dmy", "mdy", line=table.lines[row])
        orders = possible
    if stated in orders:
        return stated
    for days, row, cell in dates:
        if len({days[order] for order in orders}) > 1:
            if usual in orders:
                remedy = table.reading.options.spell("date_order", orders[1])
                table.reading.assume(f"dates were read with the day first; if not, set {remedy}")
                return usual
            question = f"{quoted(cell)} is ambiguous: no date shows whether the day or the month comes first"
            raise table.reading.ask(question, "date_order", *orders, line=table.lines[row])
    return orders[0]


def _were_swapped(column: list[int | None]) -> bool:
    """A spreadsheet in another locale swaps day and month where it can. Sorted rows then jump back and forth."""
    written = [day for day in column if day]
    repairs = {day: with_day_and_month_swapped(day) for day in set(written)}
    if sum(day == repaired for day, repaired in repairs.items()) < 5:
        return False

    def jumps(days: list[int]) -> int:
        return sum(abs(later - earlier) > 20 for earlier, later in pairwise(days))

    return jumps(written) >= 4 + 5 * jumps([repairs[day] for day in written])


def _moments(
    table: Table, when: When, stamps: list[WrittenTime | None], days: list[int | None], zone: tzinfo | None
) -> Moments:
    ignore_offsets = table.reading.options.ignore_offsets
    moments: Moments = [None] * len(stamps)
    local: list[tuple[int, float] | None] = [None] * len(stamps)
    for row, (stamp, day) in enumerate(zip(stamps, days, strict=True)):
        if stamp is None or day is None:
            continue
        if stamp.offset_s is None or ignore_offsets:
            local[row] = day, stamp.clock_s or 0
        else:
            instant = float(day * _DAY_S + (stamp.clock_s or 0) - stamp.offset_s)
            moments[row] = Moment(instant, instant)
    first = next((row for row, start in enumerate(local) if start), None)
    if first is None:
        return moments
    zones = [zone] * len(stamps) if zone and not ignore_offsets else row_zones(table, when, first)
    numbered = when.clock if when.clock and when.clock.kind == "hour" else None
    elapsed = days_of_elapsed_time(table, numbered.index, local, zones[first]) if numbered else set()
    for row, start in enumerate(local):
        if start and start[0] in elapsed:
            instant = local_moment(start[0] * _DAY_S, zones[row]).early + start[1]
            moments[row] = Moment(instant, instant)
        elif start:
            moments[row] = local_moment(start[0] * _DAY_S + start[1], zones[row])
    return moments
