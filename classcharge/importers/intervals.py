"""From rows with a time and a value to a series."""

from collections.abc import Iterable
from datetime import tzinfo
from itertools import pairwise
from statistics import median_low
from typing import NamedTuple

from classcharge.controller.series import Series
from classcharge.importers.moments import Moment, Moments
from classcharge.importers.publishers import publisher_of
from classcharge.importers.reading import FileImport
from classcharge.importers.stamps import parse_stamp
from classcharge.importers.table import Table
from classcharge.importers.time_columns import TimeColumns
from classcharge.importers.times import read_times


class Interval(NamedTuple):
    start: float
    end: float | None
    value: float | None
    line: int


def value_columns(table: Table) -> list[int]:
    """The columns that hold numbers and are not times."""
    times = {column.index for column in _time_columns(table).all}
    return [index for index in range(len(table.header)) if index not in times and table.is_numeric(index)]


def table_series(table: Table, column: int, *, zone: tzinfo | None = None) -> Series:
    """One column over time. Where only the end of each row is given, the row holds until then."""
    reading, columns = table.reading, _time_columns(table)
    starts, ends = read_times(table, columns.start, columns.end, zone=zone)
    only_ends = not columns.start
    if only_ends:
        starts, ends = ends, starts
    elif only_ends := _runs_to_24(table, columns):
        reading.note("the days end at 24:00 and none starts at 00:00, so each time was read as the end of its row")
    elif not columns.end and (known := publisher_of(table)) and (only_ends := known.marks_ends):
        reading.assume(f"each time was read as the end of its row, as {known.name} writes them")
    rows = []
    cells = zip(table.lines, _instants(starts), starts, ends, table.numbers(column), table.cells(column), strict=True)
    for line, instant, start, end, value, cell in cells:
        if instant is None:
            reading.skip(line, "a time that the change of clocks leaves out" if start else "no readable time")
            continue
        if value is None:
            reading.skip(line, "a value that is not a number" if cell else "no value")
        rows.append(Interval(instant, _end_after(instant, end), value, line))
    if not only_ends:
        return build_series(rows, reading)
    mirrored = build_series((row._replace(start=-row.start) for row in rows), reading)
    return Series(-mirrored.ends[::-1], -mirrored.starts[::-1], mirrored.values[::-1])


def gives_ends(table: Table) -> bool:
    """Whether `table_series` takes the ends of the rows from the file."""
    columns, known = _time_columns(table), publisher_of(table)
    return bool(columns.end or _runs_to_24(table, columns) or (known and known.marks_ends))


def note_choice(table: Table, column: int, what: str) -> None:
    """Names the column that was picked by its header, if there are others with numbers."""
    if table.mapped("value") is None and len(value_columns(table)) > 1:
        remedy = table.reading.options.spell("value", "HEADER")
        table.reading.assume(f"{what} was read from column {table.names([column])}; for another, set {remedy}")


def build_series(intervals: Iterable[Interval], reading: FileImport) -> Series:
    """Sorts, drops repeats and supplies missing ends. A row without a value leaves a gap."""
    rows: list[Interval] = []
    for row in sorted(intervals, key=lambda row: (row.start, row.value is None, row.line)):
        if not rows or row.start != rows[-1].start:
            rows.append(row)
        elif row.value == rows[-1].value and row.value is not None:
            reading.skip(row.line, "a repeat of an earlier row")
        elif row.value is not None:
            raise reading.error(f"the same time as {reading.row_word} {rows[-1].line}, but another value", row.line)
    if all(row.value is None for row in rows):
        raise reading.nothing_found("values")
    lengths = _lengths(rows, reading)
    return Series.of(
        (row.start, row.start + length, row.value)
        for row, length in zip(rows, lengths, strict=True)
        if row.value is not None
    )


def _time_columns(table: Table) -> TimeColumns:
    columns = TimeColumns(table)
    if not (columns.start or columns.end):
        if columns.all and all(column.kind in ("clock", "hour") for column in columns.all):
            raise table.reading.error(
                "there are times of day but no dates; add a date column, or write prices that are the same every day "
                "as [[tariff.periods]]"
            )
        table.only([], "start", "dates and times")
    return columns


def _runs_to_24(table: Table, columns: TimeColumns) -> bool:
    column = columns.start and (columns.start.clock or columns.start.date)
    if not column or columns.end or column.side != "any":
        return False
    near_midnight = (cell for cell in table.cells(column.index) if "24:00" in cell or "0:00" in cell)
    clocks_s = {stamp.clock_s for stamp in map(parse_stamp, near_midnight) if stamp}
    return 86_400 in clocks_s and 0 not in clocks_s


def _instants(moments: Moments) -> list[float | None]:
    """Of a repeated clock time, the first in the file is the earlier, unless the file runs backwards."""
    known = [moment.early for moment in moments if moment]
    direction = -1 if known and known[0] > known[-1] else 1
    seen: set[Moment] = set()
    instants: list[float | None] = []
    for moment in moments[::direction]:
        if moment and moment.exists:
            instants.append(moment.late if moment in seen else moment.early)
            seen.add(moment)
        else:
            instants.append(None)
    return instants[::direction]


def _end_after(start: float, end: Moment | None) -> float | None:
    if end is None or end.late <= start:
        return None
    length = (end.early if end.early > start else end.late) - start
    short_s = -length % 300
    return start + length + (short_s if short_s <= 1 or (short_s == 60 and length > 600) else 0)  # "00:00 - 00:59"


def _lengths(rows: list[Interval], reading: FileImport) -> list[float]:
    """A row without an end lasts until the next, unless that is so far off that rows must be missing."""
    gaps = [later.start - earlier.start for earlier, later in pairwise(rows)]
    stated_s = 60 * (reading.options.interval_minutes or 0)
    if not gaps and not stated_s and rows[0].end is None:
        raise reading.ask("a single row does not show how long it holds", "interval_minutes", "60")
    usual_s = median_low(gaps) if gaps else 0
    lengths: list[float] = []
    for index, row in enumerate(rows):
        previous_s = lengths[-1] if lengths else usual_s
        gap_s = gaps[index] if index < len(gaps) else float("inf")
        steady = gap_s <= 3600 and gaps[max(0, index - 2) : index + 3].count(gap_s) >= 3
        if row.end is not None:
            length_s = row.end - row.start
        else:
            length_s = stated_s or (gap_s if steady or gap_s <= 1.5 * usual_s else previous_s)
        lengths.append(min(length_s, gap_s))
    return lengths
