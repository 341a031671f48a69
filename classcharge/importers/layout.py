"""Finds the table in a text or a workbook: its separator, its header, and what stands above that."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterable
from itertools import islice

from classcharge.importers.ditto import with_marks_quoted
from classcharge.importers.numbers import parse_number
from classcharge.importers.reading import FileImport, quoted
from classcharge.importers.reshape import joined_date_parts, table_from_grid
from classcharge.importers.sheet_marks import SheetMarks
from classcharge.importers.spreadsheet_cells import ERRORS, refuse_failed_formulas, spread_merged
from classcharge.importers.stamps import parse_stamp, split_range
from classcharge.importers.table import MAX_CELLS, MAX_COLUMNS, MAX_ROWS, Row, Table
from classcharge.importers.workbook import is_workbook, sheet_marks, sheet_rows
from classcharge.text_files import decode, words

_HEAD_ROWS = 100
_ABOUT_TIME = re.compile(r"dat[eauo]|time|start|zeit|mtu|arriv|hour|period")
_INVISIBLE = re.compile("\x1b\\[[\\d;]*m|[\u00ad\u200b\u200e\u200f\u202a-\u202e\u2060]")
_SPACES = (r" {2,}", r" +(?!\d\d?:\d\d)")
"""Aligned columns, or else single spaces other than that before a time of day."""


def workbook_table(data: bytes, reading: FileImport) -> Table:
    reading.row_word = "row"
    return _find_header(_filled(sheet_rows(data, reading, _holds_data), reading, _trimmed), reading, "")


def text_table(text: str, reading: FileImport) -> Table:
    text, separator = _separated(text, _is_data)
    if not separator:
        spaced = (re.sub(spaces, "\t", re.sub(r"(?m)^ +", "", text)) for spaces in _SPACES)
        text, separator = next((tabbed for tabbed in spaced if _separated(tabbed, _is_data)[1]), text), "\t"
    return _find_header(_filled(_split(text, separator, reading), reading, _trimmed), reading, separator)


def settings_table(
    data: bytes,
    reading: FileImport,
    *keys: str,
    is_read: Callable[[str], bool] = lambda title: False,
    is_vital: Callable[[str], bool] = lambda title: False,
) -> Table:
    """A table whose header has one of the titles `keys`. Cells may be secrets: they are neither altered nor quoted.

    A failed formula is refused under a key, and under a title that `is_read`. A line of text may end early, but not
    before a title that `is_vital`.
    """

    def is_key(cell: str) -> bool:
        return words(cell) in map(words, keys)

    rows, marks = _settings_rows(data, reading, is_key)
    at = next((index for index, (_, cells) in enumerate(rows[:_HEAD_ROWS]) if any(map(is_key, cells))), None)
    if at is None:
        raise reading.error(f"no column is titled {' or '.join(keys)}" if rows else "the file is empty")
    header = rows[at][1]
    if len(header) > MAX_COLUMNS:
        raise reading.error(f"more than {MAX_COLUMNS} columns")
    comments = {line for line, cells in rows if cells[0].startswith("#") and cells[0] not in ERRORS}
    body = [(line, cells) for line, cells in rows[at + 1 :] if cells != header and line not in comments]
    vital = [] if is_workbook(data) else [column for column, title in enumerate(header) if is_vital(title)]
    for line, cells in body:
        if any(cells[len(header) :]):
            raise reading.error("more cells than the header has; put a cell with a separator in quotes", line)
        if vital and len(cells) <= vital[-1]:
            cause = f"the line ends before the column {quoted(header[vital[-1]])}; give it a cell for each column"
            raise reading.error(cause, line)
    padded = [(cells + [""] * len(header))[: len(header)] for _, cells in body]
    table = Table(reading, header, padded, [line for line, _ in body])
    key_columns = [column for column, title in enumerate(header) if is_key(title)]
    spread_merged(table, marks.merged, dict(rows), key_columns)
    uncomputed = [(line, column) for line, column in marks.uncomputed if line > rows[at][0] and line not in comments]
    read = [column for column, title in enumerate(header) if is_key(title) or is_read(title)]
    refuse_failed_formulas(table, uncomputed, read)
    return table


def _settings_rows(data: bytes, reading: FileImport, is_key: Callable[[str], bool]) -> tuple[list[Row], SheetMarks]:
    def trim(cell: str) -> str:
        return _without_formula(_INVISIBLE.sub("", cell).strip())

    def has_key(rows: list[list[str]]) -> bool:
        return any(is_key(cell) for row in rows for cell in row)

    if is_workbook(data):
        reading.row_word = "row"
        return _filled(sheet_rows(data, reading, has_key), reading, trim), sheet_marks(data, reading, has_key)
    text, separator = _separated(decode(data, reading.name), is_key)
    separator = separator or ","
    return _filled(_split(with_marks_quoted(text, separator), separator, reading), reading, trim), SheetMarks([], [])


def _separated(text: str, is_clean: Callable[[str], bool]) -> tuple[str, str]:
    """The text and its separator: the one that yields the most cells that pass `is_clean`, or "" if none does."""
    if declared := re.match(r'"?sep=(.)"?[;,\t]*(?=\n)', text, re.IGNORECASE):
        return text[declared.end() :], declared[1]
    head = [line[:20_000] for line in text.split("\n", _HEAD_ROWS)[:_HEAD_ROWS]]

    def clean_cells(separator: str) -> int:
        rows = (line.split(separator) for line in head if separator in line)
        return sum(is_clean(_trimmed(cell).strip('"')) for row in rows for cell in row[:50])

    counts = {separator: clean_cells(separator) for separator in ";\t,|"}
    best = max(counts, key=counts.__getitem__)
    return text, best if counts[best] else ""


def _split(text: str, separator: str, reading: FileImport) -> Iterable[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num - line > 1 and sum(cell.count(separator) for cell in cells if "\n" in cell) > 1:
                swallowed = [row for cell in cells for row in cell.split("\n")[1:]]
                if any(_is_data(part) for row in swallowed if separator in row for part in row.split(separator)):
                    raise reading.error("a quotation mark is never closed", line)
            if len(cells) == 1 and separator in cells[0] and "\n" not in cells[0]:
                cells = next(csv.reader(cells, delimiter=separator))  # a spreadsheet took the line for one cell
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise reading.error(f"not a table: {error}", line) from None


def _trimmed(cell: str) -> str:
    """Without odd spaces, invisible marks and wide digits."""
    if not (cell.isascii() and cell.isprintable()):
        cell = unicodedata.normalize("NFKC", _INVISIBLE.sub("", cell))
    return _without_formula(" ".join(cell.split())).removeprefix("'")


def _without_formula(cell: str) -> str:
    """Without the formula that keeps a spreadsheet from converting it."""
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def _filled(rows: Iterable[Row], reading: FileImport, trim: Callable[[str], str]) -> list[Row]:
    filled, cell_count = [], 0
    for line, cells in rows:
        cell_count += len(cells)
        if line > MAX_ROWS or cell_count > MAX_CELLS:
            raise reading.error(f"more than {MAX_ROWS:,} rows or {MAX_CELLS:,} cells")
        if any(cells) and any(trimmed := [trim(cell) for cell in cells]):
            filled.append((line, trimmed))
    return filled


def _is_data(cell: str) -> bool:
    return bool(parse_number(cell) or parse_stamp(split_range(cell)[0]))


def _holds_data(rows: list[list[str]]) -> bool:
    return any(parse_stamp(split_range(cell)[0], numbers=True) for row in rows[1:] for cell in row if any(row[1:]))


def _find_header(rows: list[Row], reading: FileImport, separator: str) -> Table:
    """The header is a row of names right above rows of data; titles and notes above it are fewer cells wide."""
    head = [cells[:MAX_COLUMNS] for _, cells in rows[:_HEAD_ROWS]]
    for at in range(len(head)):
        if table := table_from_grid(rows, at, reading, _joined(head[:at]), separator):
            return table
    widths = [sum(map(bool, cells)) for cells in head]
    is_data = [any(map(_is_data, cells)) for cells in head]
    if not any(data and width > 1 for data, width in zip(is_data, widths, strict=True)):
        if any(is_data):
            raise reading.error("only one column is filled; times and values must stand side by side")
        raise reading.error("no rows with dates or numbers found" if rows else "the file is empty")

    def score(index: int) -> tuple[bool, int, int]:
        about_time = any(_ABOUT_TIME.search(words(cell)) for cell in head[index])
        return about_time and not head[index][0].startswith("#"), widths[index], sum(is_data[index + 1 : index + 4])

    def is_named(index: int) -> bool:
        """pandas leaves the column of its index untitled."""
        wide = widths[index] > 1 or (len(head[index]) == 2 and not head[index][0])
        return wide and not is_data[index] and any(is_data[index + 1 : index + 4])

    def has_odd_name(index: int) -> bool:
        """A header with a title such as "2025" among its names, and one name that is surely about time."""
        cells = head[index]
        first_is_name = index == is_data.index(True) and _ABOUT_TIME.search(words(cells[0])) and not _is_data(cells[0])
        return bool(first_is_name) and widths[index] > 1 and any(is_data[index + 1 : index + 2])

    named = list(filter(is_named, range(len(head)))) or list(filter(has_odd_name, range(len(head))))
    if not named:
        first = next(index for index, width in enumerate(widths) if is_data[index] and width > 1)
        header = [f"column {number + 1}" for number in range(max(map(len, head[first:])))]
        return Table.of(reading, header, rows[first:], _joined(head[:first]), separator)
    at = max(named, key=score)
    header, first = rows[at][1], at + 1
    if not is_data[first] and _is_unit_row(head[first]):
        units = head[first] + [""] * len(header)
        header, first = [f"{name} {unit}".strip() for name, unit in zip(header, units, strict=False)], first + 1
    return joined_date_parts(Table.of(reading, header, islice(rows, first, None), _joined(head[:at]), separator))


def _is_unit_row(cells: list[str]) -> bool:
    return any(re.search(r"\b[km]?wh?\b", words(cell)) for cell in cells)


def _joined(rows: list[list[str]]) -> str:
    return "\n".join(" ".join(filter(None, cells)) for cells in rows)
