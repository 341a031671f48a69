"""Ditto marks, which stand for the cell above."""

import re

from classcharge.importers.reading import quoted
from classcharge.importers.table import Table

_STROKES = "\"'`,\u00b4\u2018\u2019\u201c\u201d\u201e\u2032\u2033\u00ab\u00bb\u3003\uff02"
_DOWN = "\u2193\u21d3\u21e9\u2b07"
_MARK = re.compile(
    rf"[-\u2013\u2014/ ]*(?!,$)[{_STROKES}]{{1,2}}[-\u2013\u2014/ ]*|-(?://|\|\||ii)-"
    rf"|[\^\u2191\u21d1\u21e7\u2b06{_DOWN}]{{1,3}}\ufe0f?"
    r"|(?:ditto|dito|dto|idem|dgl|desgl|same|(?:same as|as|see) above|wie oben|s\. ?o|come sopra)\.?|do\.|id\.",
    re.IGNORECASE,
)


def is_ditto(cell: str) -> bool:
    return _MARK.fullmatch(cell) is not None


def with_marks_quoted(text: str, separator: str) -> str:
    """A `"` typed as a whole cell would open a quotation, and swallow the lines below it."""
    between, inside = re.escape(separator), r'(?:[^"]|"")*+'
    end = rf"(?= *(?:{between}|$))"
    quotation = rf'"(?!{end}){inside}"|"(?:[^"\n]|"")*+"{end}|"{inside}(?<![{between}\n ])"{end}'
    cells = re.compile(rf'(?<![^{between}\n]) *+(?:{quotation}|("){end})', re.MULTILINE)
    return cells.sub(lambda cell: '""""' if cell[1] else cell[0], text)


def resolve_ditto(table: Table, column: int, rows: list[int]) -> None:
    """Replaces the marks in these rows of a column. Raises InputError for one that could mean something else."""
    marked, below = set(rows), dict[int, str]()
    for row in reversed(rows):
        following = table.rows[row + 1][column] if row + 1 < len(table.rows) else ""
        below[row] = below[row + 1] if row + 1 in marked else following
    for row in rows:
        mark, line = table.rows[row][column], table.lines[row]
        above = table.rows[row - 1][column] if row and table.lines[row - 1] == line - 1 else ""
        said = f"{quoted(table.header[column])} is the ditto mark {quoted(mark)}"
        if not above:
            raise table.reading.error(f"{said}, but there is no value right above it; write the value", line)
        if mark[0] in _DOWN and below[row] not in ("", above):
            raise table.reading.error(f"{said}, which may mean the value above or that below; write the value", line)
        table.rows[row][column] = above
