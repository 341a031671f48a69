"""Turns a text or a workbook into rows of cells: finds the separator, and trims the cells."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterable

from classcharge.importers.header import HEAD_ROWS, find_table, is_data
from classcharge.importers.reading import FileImport
from classcharge.importers.stamps import parse_stamp, split_range
from classcharge.importers.table import MAX_CELLS, MAX_ROWS, Row, Table
from classcharge.importers.workbook import sheet_rows

_INVISIBLE = re.compile("\x1b\\[[\\d;]*m|[\u00ad\u200b\u200e\u200f\u202a-\u202e\u2060]")
_SPACES = (r" {2,}", r" +(?!\d\d?:\d\d)")
"""Aligned columns, or else single spaces other than that before a time of day."""


def workbook_table(data: bytes, reading: FileImport) -> Table:
    reading.row_word = "row"
    return find_table(filled_rows(sheet_rows(data, reading, _holds_data), reading, _trimmed), reading, "")


def text_table(text: str, reading: FileImport) -> Table:
    text, separator = separated(text, is_data)
    if not separator:
        spaced = (re.sub(spaces, "\t", re.sub(r"(?m)^ +", "", text)) for spaces in _SPACES)
        text, separator = next((tabbed for tabbed in spaced if separated(tabbed, is_data)[1]), text), "\t"
    return find_table(filled_rows(split_rows(text, separator, reading), reading, _trimmed), reading, separator)


def separated(text: str, is_clean: Callable[[str], bool]) -> tuple[str, str]:
    """The text and its separator: the one that yields the most cells that pass `is_clean`, or "" if none does."""
    if declared := re.match(r'"?sep=(.)"?[;,\t]*(?=\n)', text, re.IGNORECASE):
        return text[declared.end() :], declared[1]
    head = [line[:20_000] for line in text.split("\n", HEAD_ROWS)[:HEAD_ROWS]]

    def clean_cells(separator: str) -> int:
        rows = (line.split(separator) for line in head if separator in line)
        return sum(is_clean(_trimmed(cell).strip('"')) for row in rows for cell in row[:50])

    counts = {separator: clean_cells(separator) for separator in ";\t,|"}
    best = max(counts, key=counts.__getitem__)
    return text, best if counts[best] else ""


def split_rows(text: str, separator: str, reading: FileImport) -> Iterable[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num - line > 1 and sum(cell.count(separator) for cell in cells if "\n" in cell) > 1:
                swallowed = [row for cell in cells for row in cell.split("\n")[1:]]
                if any(is_data(part) for row in swallowed if separator in row for part in row.split(separator)):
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


def without_marks(cell: str) -> str:
    """Trims no more than cannot be seen, since the cell may be a secret."""
    return _without_formula(_INVISIBLE.sub("", cell).strip())


def _without_formula(cell: str) -> str:
    """Without the formula that keeps a spreadsheet from converting it."""
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def filled_rows(rows: Iterable[Row], reading: FileImport, trim: Callable[[str], str]) -> list[Row]:
    filled, cell_count = [], 0
    for line, cells in rows:
        cell_count += len(cells)
        if line > MAX_ROWS or cell_count > MAX_CELLS:
            raise reading.error(f"more than {MAX_ROWS:,} rows or {MAX_CELLS:,} cells")
        if any(cells) and any(trimmed := [trim(cell) for cell in cells]):
            filled.append((line, trimmed))
    return filled


def _holds_data(rows: list[list[str]]) -> bool:
    return any(parse_stamp(split_range(cell)[0], numbers=True) for row in rows[1:] for cell in row if any(row[1:]))
