"""Cells of a table of settings that do not hold what they show: merged ones, errors and formulas without a result."""

from bisect import bisect_left
from collections.abc import Collection, Iterable, Mapping

from classcharge.importers.reading import quoted
from classcharge.importers.sheet_marks import MergedRange
from classcharge.importers.table import MAX_CELLS, Table

ERRORS = frozenset(
    (
        *("#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!", "#SPILL!", "#CALC!", "#ERROR!"),
        *("#FIELD!", "#BLOCKED!", "#CONNECT!", "#BUSY!", "#UNKNOWN!", "#GETTING_DATA"),
        *("#NV", "#BEZUG!", "#WERT!", "#ZAHL!", "#N/D", "#RIF!", "#VALORE!", "#NOME?", "#VALEUR!", "#NOM?"),
        *("#NOMBRE!", "#¡REF!", "#¡VALOR!", "#¿NOMBRE?", "#¡DIV/0!", "#N/B", "#VERW!", "#WAARDE!", "#NAAM?"),
    )
)
"""What spreadsheets show for a failed formula, in the languages in which they save it."""


def spread_merged(
    table: Table, merged: Iterable[MergedRange], sheet: Mapping[int, list[str]], keys: Collection[int]
) -> None:
    """Gives each cell of a range the value that it shows, which is its first. `keys` are columns that name a row."""
    covered = 0
    for name, lines, columns in merged:
        first = sheet.get(lines.start, [])[columns.start :]
        rows = range(bisect_left(table.lines, lines.start), bisect_left(table.lines, lines.stop))
        titled = [column for column in columns[: len(table.header)] if any(table.header[column : column + 1])]
        covered += len(rows) * len(titled)
        if covered > MAX_CELLS:
            raise table.reading.error(f"more than {MAX_CELLS:,} merged cells")
        for row in rows:
            for column in titled:
                if column in keys:
                    cause = f"{quoted(table.header[column])} is in the merged cells {name}; each row needs its own"
                    raise table.reading.error(cause, table.lines[row])
                table.rows[row][column] = first[0] if first else ""


def refuse_failed_formulas(table: Table, uncomputed: Iterable[tuple[int, int]], columns: Collection[int]) -> None:
    for line, column in uncomputed:
        if column in columns:
            cause = "is a formula without a result; open the file in a spreadsheet program and save it"
            raise table.reading.error(f"{quoted(table.header[column])} {cause}", line)
    for line, row in zip(table.lines, table.rows, strict=True):
        for column in columns:
            if row[column] in ERRORS:
                cause = f"holds the error {row[column]}; mend its formula, or type the value"
                raise table.reading.error(f"{quoted(table.header[column])} {cause}", line)
