"""Turns time columns into instants: settles the order of day and month, and the time zone."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from itertools import pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo

from classcharge.importers.reading import quoted
from classcharge.importers.stamps import WrittenTime, with_day_and_month_swapped
from classcharge.importers.table import Table
from classcharge.importers.time_columns import TimeColumn, When

_DAY_S = 86_400
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_REGIONS = {"CET|CEST|MEZ|MESZ": "Europe/Brussels", "EET|EEST": "Europe/Athens", "WET": "Europe/Lisbon"}


class Moment(NamedTuple):
    """The instants that a time may mean. They differ only in the hour that is repeated when clocks go back."""

    early: float
    late: float
    exists: bool = True
    """False in the hour that is left out when clocks go forward."""


Moments = list[Moment | None]


def read_times(
    table: Table, *whens: When | None, zone: tzinfo | None = None, order: str | None = None
) -> list[Moments]:
    """The moments of each of `whens`; all None for an absent one. `zone` and `order` are a known source's defaults.

    A time of day without a date of its own lies on the day of the first of `whens`, or on the next if it is earlier.
    """
    stamps = {when: _stamps(table, when) for when in whens if when}
    order = table.reading.options.date_order or _date_order(table, stamps, order)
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
    moments = {
        when: _moments(table, when, stamps[when], days[when], zone or _stated_zone(table, when)) for when in days
    }
    return [moments[when] if when else [None] * len(table.rows) for when in whens]


def local_moment(wall_s: float, zone: tzinfo) -> Moment:
    """`wall_s` counts seconds on the local clock since 1970."""
    local = (_EPOCH + timedelta(seconds=wall_s)).replace(tzinfo=zone)
    early, late = local.timestamp(), local.replace(fold=1).timestamp()
    return Moment(early, max(early, late), early <= late)


def named_zone(text: str) -> tzinfo | None:
    """The time zone that a header or a title names."""
    for name in re.findall(r"\b[A-Z][a-z]+/[A-Z][A-Za-z_/]+", text):
        try:
            return ZoneInfo(name)
        except (LookupError, ValueError, OSError):
            continue
    if match := re.search(r"(?:UTC|GMT|(?<![a-z])utc|Utc)(?: ?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?(?!\d))?", text):
        return timezone(int(f"{match[1] or ''}1") * timedelta(hours=int(match[2] or 0), minutes=int(match[3] or 0)))
    regions = (region for names, region in _REGIONS.items() if re.search(rf"(?i)(?<![a-z])({names})(?![a-z])", text))
    return next(map(ZoneInfo, regions), None)


def _stamps(table: Table, when: When) -> list[WrittenTime | None]:
    dates = when.date.stamps(table)
    if when.clock is None:
        return dates
    if when.date.side != "end" and 2 * dates.count(None) > len(dates):  # each date is written once, or cells are merged
        for row, cell in enumerate(table.cells(when.date.index)):
            dates[row] = dates[row - 1] if row and not cell else dates[row]
    clocks = _hours(table, when.clock) if when.clock.kind == "hour" else when.clock.stamps(table)
    return [
        WrittenTime(date.days, clock.clock_s, clock.offset_s) if date and date.days and clock else None
        for date, clock in zip(dates, clocks, strict=True)
    ]


def _hours(table: Table, column: TimeColumn) -> list[WrittenTime | None]:
    """Hours are numbered from 0, or from 1 as exchanges do. So are the half and quarter hours of a day, from 1."""
    numbers = [int(cell) if re.fullmatch(r"[0-9]{1,3}", cell) else None for cell in table.cells(column.index)]
    known = {number for number in numbers if number is not None}
    first, last = min(known), max(known)
    steps = (step_s for step_s in (3600, 1800, 900) if first == 1 and abs(last * step_s - _DAY_S) <= 3600)
    step_s = 3600 if first == 0 and last < 24 else next(steps, None)
    if step_s is None:
        names = table.names([column.index])
        raise table.reading.error(f"column {names} counts neither 0-23 nor 1-24, 1-48 or 1-96; write times of day")
    return [None if number is None else WrittenTime(None, (number - first) * step_s, None) for number in numbers]


def _day(stamp: WrittenTime | None, order: str | None) -> int | None:
    return stamp.days.get("", stamp.days.get(order or "")) if stamp and stamp.days else None


def _date_order(table: Table, stamps: dict[When, list[WrittenTime | None]], usual: str | None) -> str | None:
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
    usual = usual or ("dmy" if re.search(r"\d\. ?\d\d?\. ?\d\d", example) else None)
    orders = ["dmy", "mdy"] if re.search(r"\d/\d\d?/\d", example) else ["dmy", "mdy", "ymd"]
    for days, row, cell in dates:
        possible = [order for order in orders if order in days]
        if not possible:
            question = f"{quoted(cell)} has day and month in another order than the dates before it"
            raise table.reading.ask(question, "date_order", "dmy", "mdy", line=table.lines[row])
        orders = possible
    if usual in orders:
        return usual
    for days, row, cell in dates:
        if len({days[order] for order in orders}) > 1:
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


def _stated_zone(table: Table, when: When) -> tzinfo | None:
    """What the time's own header or cells say, or else the title or a time zone column."""
    own = [table.header[column.index] for column in (when.date, when.clock) if column]
    own += re.findall(r"[A-Za-z]+/[A-Za-z_/]+", table.sample(when.date.index)[0])
    if not re.search(r"(?i)lo[ck]al", own[0]):
        own += [
            line for line in table.title.split("\n") if re.search(r"(?i)time ?zone|zeitzone|times? (are )?in", line)
        ]
    for column in table.matching(r"^(time ?zone|tz|zeitzone)$"):
        if len(names := set(table.cells(column)) - {""}) == 1:
            own.append(names.pop())
    return next(filter(None, map(named_zone, own)), None)


def _moments(
    table: Table, when: When, stamps: list[WrittenTime | None], days: list[int | None], zone: tzinfo | None
) -> Moments:
    reading = table.reading
    ignore_offsets = reading.options.ignore_offsets
    zone = reading.timezone if ignore_offsets else zone or reading.timezone
    hours_elapsed = when.clock and when.clock.kind == "hour" and not {"0", "00"} & set(table.cells(when.clock.index))
    moments: Moments = []
    for row, (stamp, day) in enumerate(zip(stamps, days, strict=True)):
        if stamp is None or day is None:
            moments.append(None)
            continue
        midnight_s, clock_s = day * _DAY_S, stamp.clock_s or 0
        if stamp.offset_s is not None and not ignore_offsets:
            instant = float(midnight_s + clock_s - stamp.offset_s)
        elif zone is None:
            question = f"{quoted(table.rows[row][when.date.index])} names no time zone"
            raise reading.ask(question, "timezone", "Europe/Berlin", "UTC", line=table.lines[row])
        elif hours_elapsed:
            instant = local_moment(midnight_s, zone).early + clock_s
        else:
            moments.append(local_moment(midnight_s + clock_s, zone))
            continue
        moments.append(Moment(instant, instant))
    return moments
