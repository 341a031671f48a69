"""Rows under a header."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

from classcharge.config.source import ColumnRole
from classcharge.importers.numbers import Number, parse_number
from classcharge.importers.reading import FileImport, listed, quoted
from classcharge.text_files import words

MAX_ROWS = 1_100_000
MAX_COLUMNS = 500
MAX_CELLS = 12_000_000
_SAMPLE = 30
_MISSING = frozenset(("", "-", "--", "\u2013", "\u2014", "na", "n/a", "#n/a", "n/e", "nan", "nat", "null", "none"))
_TOO_WIDE = "more cells than the header has"
_WATTS = {"w": 1, "kw": 1e3, "mw": 1e6}

Row = tuple[int, list[str]]


def _without_unit(header: str) -> str:
    return words(re.sub(r"\s(?:[\[(][^\[(]*[\])]|[kM]?Wh?)$", "", header))


@dataclass(frozen=True)
class Table:
    """Cells are trimmed text; a missing value is empty. Every row is as wide as the header."""

    reading: FileImport
    header: list[str]
    rows: list[list[str]]
    lines: list[int]
    title: str = ""
    """Whatever stood above the header."""
    separator: str = ""

    @classmethod
    def of(
        cls, reading: FileImport, header: list[str], body: Iterable[Row], title: str = "", separator: str = ""
    ) -> Self:
        rows: list[list[str]] = []
        lines, width = [], len(header)
        for line, cells in body:
            if width > MAX_COLUMNS or len(rows) * width > MAX_CELLS:
                raise reading.error(f"more than {MAX_COLUMNS} columns or {MAX_CELLS:,} cells", line)
            if any(cells[width:]):
                reading.skip(line, _TOO_WIDE)
            elif cells[:width] != header:
                row = ["" if cell.lower() in _MISSING else cell for cell in cells[:width]]
                rows.append(row + [""] * (width - len(row)))
                lines.append(line)
        if reading.skipped[_TOO_WIDE] > len(rows):
            raise reading.error(f"most rows have {_TOO_WIDE}; put a cell with a separator, such as 1,5, in quotes")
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
        """A header that several columns have comes with the column's number."""
        titles = ((self.header[column], column + 1) for column in columns)
        return listed(f"{name} (column {number})" if self.header.count(name) > 1 else name for name, number in titles)

    def matching(self, pattern: str, but: str = "$^") -> list[int]:
        """The columns whose header, in plain words, has `pattern` and not `but`."""
        names = map(words, self.header)
        return [index for index, name in enumerate(names) if re.search(pattern, name) and not re.search(but, name)]

    def mapped(self, role: ColumnRole) -> int | None:
        """The column that the options give this role, by header, by header without its unit, or by number."""
        wanted = self.reading.options.columns.get(role)
        if wanted is None:
            return None
        for same, plain in ((str.strip, str.strip), (words, words), (_without_unit, words)):
            columns = [index for index, name in enumerate(self.header) if same(name) == plain(wanted)]
            if len(columns) > 1:
                question = f"{quoted(wanted)} could be any of the columns {self.names(columns)}"
                raise self.reading.ask(question, role, *(str(column + 1) for column in columns[:5]))
            if columns:
                return columns[0]
        if wanted in (numbers := [str(index + 1) for index in range(len(self.header))]):
            return numbers.index(wanted)
        raise self.reading.error(f"no column {quoted(wanted)} for {role}; there are {listed(self.header)}")

    def only(self, columns: Sequence[int], role: ColumnRole, what: str) -> int:
        """The single candidate for a role."""
        if len(columns) == 1:
            return columns[0]
        if columns:
            question = f"{what} could be in any of the columns {self.names(columns)}"
        else:
            question = f"found no column with {what} among {listed(self.header)}"
        alike = len({self.header[column] for column in columns}) < len(columns)
        raise self.reading.ask(question, role, "NUMBER" if alike else "HEADER")

    def is_numeric(self, column: int) -> bool:
        sample = self.sample(column)
        return 2 * sum(parse_number(cell) is not None for cell in sample) >= len(sample) > 0

    def unit_in_cells(self, column: int) -> str:
        return next(iter(self._factors(column, map(parse_number, self.cells(column)))), "")

    def numbers(self, column: int) -> list[float | None]:
        """In the unit of the first cell that has one."""
        parsed = [parse_number(cell) for cell in self.cells(column)]
        mark = self.reading.options.decimal or self._decimal_mark(column, parsed)
        factors = self._factors(column, parsed)
        values = [(number.value(mark), factors.get(number.unit, 1)) if number else (None, 1) for number in parsed]
        return [value and value * factor for value, factor in values]

    def _factors(self, column: int, parsed: Iterable[Number | None]) -> dict[str, float]:
        """Portals write "950 W" in one row and "1.2 kW" in the next."""
        units = list(dict.fromkeys(number.unit for number in parsed if number and number.unit))
        watts = [_WATTS.get(unit.lower().removesuffix("h"), 0) for unit in units]
        if len(units) < 2:
            return dict.fromkeys(units, 1)
        if not all(watts) or len({unit[-1].lower() for unit in units}) > 1:
            raise self.reading.error(f"column {self.names([column])} mixes the units {listed(sorted(units))}")
        return {unit: size / watts[0] for unit, size in zip(units, watts, strict=True)}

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
