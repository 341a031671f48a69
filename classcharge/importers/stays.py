"""How long each car stayed, in a session log without departures."""

import re
from statistics import median

from classcharge.errors import InputError
from classcharge.importers.durations import DAY_S, HOUR_S, MINUTE_S, duration_s, fields_s, units_s
from classcharge.importers.reading import quoted
from classcharge.importers.table import Table

_DURATION = (
    r"duration|dauer|duree|durata|duracion|duracao|duur|varighet|varaktighet|\bstay\b|dwell|standzeit"
    r"|(connected|connection|parking|total) time"
)
_TWO_FIELDS = re.compile(r"\d{1,5}:\d\d")
_THREE_FIELDS = re.compile(r"\d{1,4}:\d\d:\d\d")
_FORMS = {(HOUR_S, MINUTE_S), (MINUTE_S, 1), (HOUR_S, MINUTE_S, 1), (DAY_S, HOUR_S, MINUTE_S)}
_FORMS |= {(DAY_S, HOUR_S), (DAY_S, HOUR_S, MINUTE_S, 1)}


def stays_s(table: Table) -> list[float | None]:
    column = _column(table)
    cells, sizes_s = table.cells(column), units_s(table.header[column])
    if len(sizes_s) > 1:
        return _in_the_headers_form(table, column, sizes_s)
    spelled = [duration_s(cell) for cell in cells]
    if any(map(_TWO_FIELDS.fullmatch, cells)) and sizes_s != [HOUR_S]:
        spelled = _with_two_fields_settled(table, column, spelled, sizes_s)
    if not sizes_s and not any(spelled):
        raise table.reading.error(f"column {table.names([column])} needs a unit in its header: h, min or s")
    if not sizes_s or (any(spelled) and table.unit_in_cells(column)):
        return spelled
    if re.search(r"[\[(][^\])]*\d", table.header[column]):  # "(1/10 h)", "(15 min)"
        raise table.reading.error(f"the unit of column {table.names([column])} is not understood; use h, min or s")
    bare = [value and value * sizes_s[0] for value in table.numbers(column)]
    return [number_s if stay_s is None else stay_s for stay_s, number_s in zip(spelled, bare, strict=True)]


def _column(table: Table) -> int:
    if (mapped := table.mapped("duration")) is not None:
        return mapped
    columns = table.matching(_DURATION, but=r"inactiv|idle")
    if not columns:
        table.only([], "end", "the departure or the length of the stay")
    whole = [i for i in columns if i not in table.matching(r"charg|lade|laad|ricarica|carga")]
    column = table.only(whole or columns, "duration", "the length of the stay")
    if not whole:
        table.reading.assume(f"there is no departure, so each car is taken to leave after {table.names([column])}")
    return column


def _in_the_headers_form(table: Table, column: int, sizes_s: list[float]) -> list[float | None]:
    """A workbook's duration is h:mm:ss here, whatever it shows, and a stopwatch leaves out hours that are 0."""
    cells, name = table.cells(column), table.names([column])
    if tuple(sizes_s) not in _FORMS:
        raise table.reading.error(f"column {name} names several units; keep one of h, min, s, h:mm and mm:ss")
    longer = [cell for cell in cells if _THREE_FIELDS.fullmatch(cell)]
    if (
        sizes_s in ([MINUTE_S, 1], [DAY_S, HOUR_S, MINUTE_S])
        and longer
        and all(cell.endswith(":00") for cell in longer)
    ):
        from_hours = [cell for cell in longer if int(cell.partition(":")[0])]
        if from_hours and not any(map(_TWO_FIELDS.fullmatch, cells)):
            cause = (
                f"{quoted(from_hours[0])} under {name} may be what a spreadsheet took for hours, minutes and seconds"
            )
            raise table.reading.error(f"{cause}; write it as 1d 2h 45min 30s, or h:mm:ss in the header")
    stays = [fields_s(cell, sizes_s) or duration_s(cell) for cell in cells]
    if len(sizes_s) > 2 and any(map(_TWO_FIELDS.fullmatch, cells)):
        stays = _with_two_fields_settled(table, column, stays, [])
    number = r"\d+([.,]\d+)?" if ":" in table.header[column] else r"\d+([.,](\d|[6-9]\d|\d{3,}))?"
    if shortened := next((cell for cell in cells if cell != "0" and re.fullmatch(number, cell)), None):
        raise table.reading.error(f"{quoted(shortened)} is not written as {name} says; write it with a colon")
    return stays


def _with_two_fields_settled(
    table: Table, column: int, stays: list[float | None], sizes_s: list[float]
) -> list[float | None]:
    """Where the header does not say whether 45:30 is in hours or in minutes."""
    cells = table.cells(column)
    rows = [row for row, cell in enumerate(cells) if _TWO_FIELDS.fullmatch(cell)]
    as_hours_s = median(stays[row] or 0 for row in rows)
    if sizes_s or as_hours_s > DAY_S or any(map(_THREE_FIELDS.fullmatch, cells)):
        raise _question(table, column, rows[0])
    table.reading.assume(
        f"{quoted(cells[rows[0]])} and the like were read as hours and minutes; if they are minutes and seconds, "
        f"add (mm:ss) to the header {table.names([column])}"
    )
    return stays


def _question(table: Table, column: int, row: int) -> InputError:
    cause = f"{quoted(table.rows[row][column])} may be hours and minutes, or minutes and seconds"
    return table.reading.error(
        f"{cause}; end the header {table.names([column])} in (h:mm) or (mm:ss)", table.lines[row]
    )
