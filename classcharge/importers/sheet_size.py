"""Counts the rows of a workbook's sheets in their raw XML, which is far quicker than parsing them."""

import re
import zipfile
from typing import IO, NamedTuple

from classcharge.importers.table import MAX_CELLS

_CHUNK_BYTES = 2**20
_MAX_ROW_BYTES = 4 * 2**20
_SHEET = re.compile(rb"<(\w+:|)worksheet[\s>]")


class RowLimit(NamedTuple):
    rows: int
    cause: str
    """What to say of a table with more."""


def oversized_sheets(archive: zipfile.ZipFile, limit: RowLimit) -> dict[str, str | None]:
    """For the file of each sheet that has a value: why it is too large, or None."""
    causes = {}
    for entry in archive.infolist():
        with archive.open(entry) as file:
            if root := _SHEET.search(file.read(2000)):
                file.seek(0)
                rows, cause = _measure(file, root[1], limit)
                if rows or cause:
                    causes[entry.filename] = cause
    return causes


def _measure(sheet_xml: IO[bytes], prefix: bytes, limit: RowLimit) -> tuple[int, str | None]:
    """Stops at the limit. Rows that are formatted but empty do not count."""
    row_end, cell_end = b"</%srow>" % prefix, b"</%sc>" % prefix
    rows, cells, rest = 0, 0, b""
    while chunk := sheet_xml.read(_CHUNK_BYTES):
        *whole, rest = (rest + chunk).split(row_end)
        rows += len([row for row in whole if row.find(b"v>") >= 0 or row.find(b"is>") >= 0])
        cells += chunk.count(cell_end)
        if rows > limit.rows:
            return rows, limit.cause
        if cells > MAX_CELLS:
            return rows, f"more than {MAX_CELLS:,} cells"
        if len(rest) > _MAX_ROW_BYTES:
            if cell_end in rest:
                return rows, f"a row of more than {_MAX_ROW_BYTES >> 20} MB"
            rest = b""
    return rows, None
