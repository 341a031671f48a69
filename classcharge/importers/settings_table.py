"""Tables that people keep by hand, of chargers or tokens. Cells may be secrets: they are neither altered nor quoted."""

import re
from collections.abc import Callable
from itertools import islice

from classcharge.importers.ditto import with_marks_quoted
from classcharge.importers.header import HEAD_ROWS
from classcharge.importers.layout import filled_rows, separated, split_rows, without_marks
from classcharge.importers.numbers import parse_number
from classcharge.importers.reading import FileImport, quoted
from classcharge.importers.sheet_marks import SheetMarks
from classcharge.importers.sheet_size import RowLimit
from classcharge.importers.spreadsheet_cells import ERRORS, refuse_failed_formulas, spread_merged
from classcharge.importers.table import MAX_COLUMNS, Row, Table
from classcharge.importers.workbook import is_workbook, shown_sheet
from classcharge.text_files import decode, words

_SUMS = ("total", "totals", "grand total", "sum", "summe", "gesamt", "totale", "totaal")
_UNITS = ("", "a", "kwh", "hh mm")
_ROUNDED = re.compile(r"\d(?:[.,]\d+)?E\+\d+", re.IGNORECASE)


def refuse_rounded(table: Table, column: int, what: str) -> None:
    """A spreadsheet keeps 15 digits of a number, and saves a long one in a CSV file as it shows it."""
    for line, cell in zip(table.lines, table.cells(column), strict=True):
        if _ROUNDED.fullmatch(cell):
            cause = f"a spreadsheet has rounded the {what} to {cell}; format the column as text and enter it again"
            raise table.reading.error(cause, line)


def settings_table(
    data: bytes,
    reading: FileImport,
    is_key: Callable[[str], bool],
    limit: RowLimit,
    *,
    is_read: Callable[[str], bool] = lambda title: False,
    is_vital: Callable[[str], bool] = lambda title: False,
    key_title: str = "id",
) -> Table:
    """A table whose header has a title that `is_key`, which `key_title` always is.

    A failed formula is refused under a key, and under a title that `is_read`. A line of text may end early, but not
    before a title that `is_vital`.
    """
    rows, marks = _rows(data, reading, is_key, limit._replace(rows=limit.rows + HEAD_ROWS))
    at = next((index for index, (_, cells) in enumerate(rows[:HEAD_ROWS]) if any(map(is_key, cells))), None)
    if at is None:
        raise reading.error(f"no column is titled {key_title}" if rows else "the file is empty")
    header = rows[at][1]
    if len(header) > MAX_COLUMNS:
        raise reading.error(f"more than {MAX_COLUMNS} columns")
    comments = {line for line, cells in rows if cells[0].startswith("#") and cells[0] not in ERRORS}
    body = [(line, cells) for line, cells in rows[at + 1 :] if cells != header and line not in comments]
    key_columns = [column for column, title in enumerate(header) if is_key(title)]
    body = _without_units_and_sum(body, key_columns)
    if len(body) > limit.rows:
        raise reading.error(limit.cause)
    vital = [] if is_workbook(data) else [column for column, title in enumerate(header) if is_vital(title)]
    for line, cells in body:
        if any(cells[len(header) :]):
            raise reading.error("more cells than the header has; put a cell with a separator in quotes", line)
        if vital and len(cells) <= vital[-1]:
            cause = f"the line ends before the column {quoted(header[vital[-1]])}; give it a cell for each column"
            raise reading.error(cause, line)
    padded = [(cells + [""] * len(header))[: len(header)] for _, cells in body]
    table = Table(reading, header, padded, [line for line, _ in body])
    spread_merged(table, marks.merged, dict(rows), key_columns)
    uncomputed = [(line, column) for line, column in marks.uncomputed if line > rows[at][0] and line not in comments]
    read = [column for column, title in enumerate(header) if is_key(title) or is_read(title)]
    refuse_failed_formulas(table, uncomputed, read)
    return table


def _without_units_and_sum(body: list[Row], key_columns: list[int]) -> list[Row]:
    """Without a first row of units, and a last one that has "Total" and otherwise numbers. Neither has an id."""

    def ids(cells: list[str]) -> list[str]:
        return [cell for column, cell in enumerate(cells) if column in key_columns and words(cell)]

    if body and not ids(body[0][1]) and all(words(cell) in _UNITS for cell in body[0][1]):
        body = body[1:]
    if body:
        name, *sums = filter(None, body[-1][1])
        if words(name) in _SUMS and ids(body[-1][1]) in ([], [name]) and all(map(parse_number, sums)):
            body = body[:-1]
    return body


def _rows(
    data: bytes, reading: FileImport, is_key: Callable[[str], bool], limit: RowLimit
) -> tuple[list[Row], SheetMarks]:
    def has_key(rows: list[list[str]]) -> bool:
        return any(is_key(cell) for row in rows for cell in row)

    if is_workbook(data):
        reading.row_word = "row"
        with shown_sheet(data, reading, has_key, limit) as (rows, read_marks):
            return filled_rows(rows, reading, without_marks), read_marks()
    text, separator = separated(decode(data, reading.name), is_key)
    separator = separator or ","
    lines = split_rows(with_marks_quoted(text, separator), separator, reading)
    filled = list(islice((row for row in lines if any(row[1])), limit.rows + 1))
    if len(filled) > limit.rows:
        raise reading.error(limit.cause)
    return filled_rows(filled, reading, without_marks), SheetMarks([], [])
