"""Rows under a header, from text with any separator or from a workbook."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Self

from classcharge.controller.files.numbers import Number, parse_number
from classcharge.controller.files.reading import Reading, listed, quoted
from classcharge.controller.files.stamps import parse_stamp, split_range
from classcharge.controller.files.text import decode, read_bytes, words
from classcharge.controller.files.workbook import is_workbook, sheet_rows
from classcharge.controller.site.source import FileOptions, Role

MAX_ROWS = 1_100_000
MAX_COLUMNS = 500
MAX_CELLS = 12_000_000
_HEAD_ROWS = 100
_SAMPLE = 30
_MISSING = frozenset(("", "-", "--", "\u2013", "\u2014", "na", "n/a", "#n/a", "n/e", "nan", "nat", "null", "none"))
_ABOUT_TIME = re.compile(r"dat[eauo]|time|start|zeit|mtu|arriv|hour|period")

Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Table:
    """Cells are trimmed text; a missing value is empty. Every row is as wide as the header."""

    reading: Reading
    header: list[str]
    rows: list[list[str]]
    lines: list[int]
    title: str = ""
    """Whatever stood above the header."""
    separator: str = ""

    @classmethod
    def of(cls, reading: Reading, header: list[str], body: Iterable[Row], title: str = "", separator: str = "") -> Self:
        rows: list[list[str]] = []
        lines, width = [], len(header)
        for line, cells in body:
            if width > MAX_COLUMNS or len(rows) * width > MAX_CELLS:
                raise reading.error(f"more than {MAX_COLUMNS} columns or {MAX_CELLS:,} cells", line)
            if any(cells[width:]):
                reading.skip(line, "more cells than the header has")
            elif cells[:width] != header:
                row = ["" if cell.lower() in _MISSING else cell for cell in cells[:width]]
                rows.append(row + [""] * (width - len(row)))
                lines.append(line)
        if not rows:
            raise reading.nothing_found("rows of data")
        return cls(reading, header, rows, lines, title, separator)

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def sample(self, column: int) -> list[str]:
        """Some filled cells, from the top and from all over."""
        filled = [row[column] for row in self.rows if row[column]]
        return filled[:_SAMPLE] + filled[_SAMPLE :: max(1, len(filled) // _SAMPLE)]

    def where(self, keep: Sequence[bool]) -> Self:
        kept = [index for index, wanted in enumerate(keep) if wanted]
        return replace(self, rows=[self.rows[i] for i in kept], lines=[self.lines[i] for i in kept])

    def names(self, columns: Iterable[int]) -> str:
        return listed(self.header[column] for column in columns)

    def matching(self, pattern: str, but: str = "$^") -> list[int]:
        """The columns whose header, in plain words, has `pattern` and not `but`."""
        names = map(words, self.header)
        return [index for index, name in enumerate(names) if re.search(pattern, name) and not re.search(but, name)]

    def mapped(self, role: Role) -> int | None:
        """The column that the options give this role, by header or by number."""
        wanted = self.reading.options.columns.get(role)
        if wanted is None:
            return None
        for same in (str.strip, words):
            if same(wanted) in (names := [same(name) for name in self.header]):
                return names.index(same(wanted))
        if wanted in (numbers := [str(index + 1) for index in range(len(self.header))]):
            return numbers.index(wanted)
        raise self.reading.error(f"no column {quoted(wanted)} for {role}; there are {listed(self.header)}")

    def only(self, columns: Sequence[int], role: Role, what: str) -> int:
        """The single candidate for a role."""
        if len(columns) == 1:
            return columns[0]
        if columns:
            question = f"{what} could be in any of the columns {self.names(columns)}"
        else:
            question = f"found no column with {what} among {listed(self.header)}"
        raise self.reading.ask(question, role, "HEADER")

    def is_numeric(self, column: int) -> bool:
        sample = self.sample(column)
        return 2 * sum(parse_number(cell) is not None for cell in sample) >= len(sample) > 0

    def unit_in_cells(self, column: int) -> str:
        units = {number.unit for cell in self.cells(column) if (number := parse_number(cell))} - {""}
        if len(units) > 1:
            raise self.reading.error(f"column {self.names([column])} mixes the units {listed(sorted(units))}")
        return "".join(units)

    def numbers(self, column: int) -> list[float | None]:
        parsed = [parse_number(cell) for cell in self.cells(column)]
        mark = self.reading.options.decimal or self._decimal_mark(column, parsed)
        return [number.value(mark) if number else None for number in parsed]

    def _decimal_mark(self, column: int, parsed: list[Number | None]) -> str | None:
        """What decides a cell like 1,234: the rest of its column, else of the table, else the separator."""
        doubtful = next((row for row, number in enumerate(parsed) if number and number.is_ambiguous), None)
        if doubtful is None:
            return None
        cell = self.rows[doubtful][column]
        others = (parse_number(text) for other in range(len(self.header)) for text in self.sample(other))
        marks = {n.mark for n in parsed if n and n.mark} or {n.mark for n in others if n and n.mark}
        if len(marks) == 1:
            return marks.pop()
        if not marks and (self.separator, "," in cell) in ((",", False), (";", True)):
            return "comma" if "," in cell else "point"
        question = f"{quoted(cell)} may have a decimal mark or a thousands separator"
        raise self.reading.ask(question, "decimal", "point", "comma", line=self.lines[doubtful])


def read_table(path: Path, options: FileOptions | None = None) -> Table:
    reading, data = Reading(path, options), read_bytes(path)
    if is_workbook(data):
        return workbook_table(data, reading)
    return text_table(decode(data, reading.name, reading.options.encoding), reading)


def workbook_table(data: bytes, reading: Reading) -> Table:
    reading.row_word = "row"
    return _find_header(_filled(sheet_rows(data, reading), reading), reading, "")


def text_table(text: str, reading: Reading) -> Table:
    if declared := re.match(r'"?sep=(.)"?[;,\t]*(?=\n)', text, re.IGNORECASE):
        separator, text = declared[1], text[declared.end() :]
    else:
        head = "\n".join(line[:20_000] for line in text.split("\n", _HEAD_ROWS)[:_HEAD_ROWS])
        separator = max(";\t,|", key=lambda candidate: _data_cells(head, candidate))
    return _find_header(_filled(_split(text, separator, reading), reading), reading, separator)


def _data_cells(head: str, separator: str) -> int:
    """The right separator is the one that leaves the most clean dates and numbers."""
    rows = (line.split(separator) for line in head.split("\n"))
    return sum(_is_data(_trimmed(cell).strip('"')) for row in rows if len(row) > 1 for cell in row[:50])


def _split(text: str, separator: str, reading: Reading) -> Iterable[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num - line > 1 and sum(cell.count(separator) for cell in cells if "\n" in cell) > 1:
                swallowed = [row for cell in cells for row in cell.split("\n")[1:]]
                if any(_is_data(part) for row in swallowed if separator in row for part in row.split(separator)):
                    raise reading.error("a quotation mark is never closed", line)
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise reading.error(f"not a table: {error}", line) from None


def _trimmed(cell: str) -> str:
    """Without odd spaces, and without the marks that keep a spreadsheet from converting it."""
    cell = " ".join(cell.replace("\u200b", "").split())
    return cell[2:-1] if cell.startswith('="') else cell.removeprefix("'")


def _filled(rows: Iterable[Row], reading: Reading) -> list[Row]:
    filled, cell_count = [], 0
    for line, cells in rows:
        cell_count += len(cells)
        if line > MAX_ROWS or cell_count > MAX_CELLS:
            raise reading.error(f"more than {MAX_ROWS:,} rows or {MAX_CELLS:,} cells")
        if any(cells) and any(trimmed := [_trimmed(cell) for cell in cells]):
            filled.append((line, trimmed))
    return filled


def _is_data(cell: str) -> bool:
    return bool(parse_number(cell) or parse_stamp(split_range(cell)[0]))


def _find_header(rows: list[Row], reading: Reading, separator: str) -> Table:
    """The header is a row of names right above rows of data; titles and notes above it are fewer cells wide."""
    head = [cells[:MAX_COLUMNS] for _, cells in rows[:_HEAD_ROWS]]
    widths = [sum(map(bool, cells)) for cells in head]
    is_data = [any(map(_is_data, cells)) for cells in head]
    if not any(data and width > 1 for data, width in zip(is_data, widths, strict=True)):
        raise reading.error("no table with dates or numbers found" if rows else "the file is empty")

    def merit(index: int) -> tuple[bool, int, int]:
        about_time = any(_ABOUT_TIME.search(words(cell)) for cell in head[index])
        return about_time, widths[index], sum(is_data[index + 1 : index + 4])

    named = [i for i in range(len(head)) if widths[i] > 1 and not is_data[i] and any(is_data[i + 1 : i + 4])]
    if not named:
        first = is_data.index(True)
        header = [f"column {number + 1}" for number in range(max(map(len, head[first:])))]
        return Table.of(reading, header, rows[first:], _joined(head[:first]), separator)
    at = max(named, key=merit)
    header, first = rows[at][1], at + 1
    if not is_data[first] and _is_unit_row(head[first]):
        units = head[first] + [""] * len(header)
        header, first = [f"{name} {unit}".strip() for name, unit in zip(header, units, strict=False)], first + 1
    return Table.of(reading, header, islice(rows, first, None), _joined(head[:at]), separator)


def _is_unit_row(cells: list[str]) -> bool:
    return any(re.search(r"\b[km]?wh?\b", words(cell)) for cell in cells)


def _joined(rows: list[list[str]]) -> str:
    return "\n".join(" ".join(filter(None, cells)) for cells in rows)
