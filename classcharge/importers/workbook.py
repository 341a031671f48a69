"""The cells of an xlsx workbook, as text."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from itertools import islice
from typing import Any

from classcharge.errors import InputError
from classcharge.importers.numbers import cell_text
from classcharge.importers.reading import FileImport, listed
from classcharge.importers.sheet_marks import SheetMarks, read_marks
from classcharge.importers.sheet_size import RowLimit, oversized_sheets
from classcharge.importers.table import MAX_ROWS, Row

_MAX_UNPACKED_BYTES = 256 * 2**20
_DAY_ZERO = date(1899, 12, 31)
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_KEPT_DIGITS = 15
_FORMAT_PART = re.compile(r'(0)|"([^"]*)"|\\(.)|([- :])')
"""A digit, or text, in a number format."""

_Test = Callable[[list[list[str]]], bool]


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", _OLD_EXCEL))


def sheet_rows(data: bytes, reading: FileImport, is_wanted: _Test) -> Iterable[Row]:
    """The numbered rows of the chosen sheet, or of the only one whose first rows pass the test."""
    with _opened(data, reading, is_wanted, RowLimit(MAX_ROWS, f"more than {MAX_ROWS:,} rows")) as sheet:
        for line, values in enumerate(sheet.values, 1):
            yield line, [_text(value) for value in values]


@contextmanager
def shown_sheet(
    data: bytes, reading: FileImport, is_wanted: _Test, limit: RowLimit
) -> Iterator[tuple[Iterable[Row], Callable[[], SheetMarks]]]:
    """Like `sheet_rows`, with whole numbers as their format shows them, and with a function that reads the marks."""
    with _opened(data, reading, is_wanted, limit) as sheet:

        def marks() -> SheetMarks:
            with sheet._get_source() as sheet_xml:
                return read_marks(sheet_xml)

        yield enumerate(([_shown(cell) for cell in cells] for cells in sheet.rows), 1), marks


@contextmanager
def _opened(data: bytes, reading: FileImport, is_wanted: _Test, limit: RowLimit) -> Iterator[Any]:
    if data.startswith(_OLD_EXCEL):
        raise reading.error("an .xls or password-protected workbook; save it as .xlsx or CSV")
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(entry.file_size for entry in archive.infolist()) > _MAX_UNPACKED_BYTES:
            raise reading.error(f"unpacks to more than {_MAX_UNPACKED_BYTES >> 20} MB")
        causes = oversized_sheets(archive, limit)
        if causes and all(causes.values()):  # before openpyxl reads all strings, and each sheet that states no size
            raise reading.error(next(filter(None, causes.values())))
        import openpyxl  # slow to import, and seldom needed

        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheet = _choose(book.worksheets, reading, is_wanted)
        if cause := causes.get(sheet._worksheet_path):
            raise reading.error(cause)
        yield sheet
    except InputError:
        raise
    except Exception as error:  # a damaged file can raise nearly anything inside openpyxl
        raise reading.error("neither an .xlsx workbook nor a zip of one file; save it as .xlsx or CSV") from error


def _choose(sheets: list[Any], reading: FileImport, is_wanted: _Test) -> Any:
    for sheet in sheets:
        sheet.reset_dimensions()  # exporters often state a wrong size
    if wanted := reading.options.sheet:
        chosen = [sheet for sheet in sheets if sheet.title.casefold() == wanted.casefold()]
    else:
        chosen = [sheet for sheet in sheets if sheet.sheet_state == "visible" and is_wanted(_head(sheet))]
        chosen = chosen or sheets[:1]
    if len(chosen) != 1:
        raise reading.ask(f"the sheets are {listed(sheet.title for sheet in chosen or sheets)}", "sheet", "NAME")
    return chosen[0]


def _head(sheet: Any) -> list[list[str]]:
    return [[_text(value) for value in row[:100]] for row in islice(sheet.values, 100)]


def _shown(cell: Any) -> str:
    """An id that was typed as 0012345678 or CP007 may be a number, whose format supplies the rest."""
    value = cell.value
    if isinstance(value, bool) or not isinstance(value, int | float) or value < 0 or value % 1:
        return _text(value)
    digits = str(int(value))
    if len(digits) > _KEPT_DIGITS and (isinstance(value, float) or not digits[_KEPT_DIGITS:].strip("0")):
        return f"{value:.5E}"
    form = cell.number_format.partition(";")[0].lstrip("#")
    parts = _FORMAT_PART.findall(form)
    places = sum(bool(part[0]) for part in parts)
    if _FORMAT_PART.sub("", form) or not places or (places == 1 and parts[0][0]):
        return digits
    digits = digits.zfill(places)
    spare = len(digits) - places
    filling = iter([digits[: spare + 1], *digits[spare + 1 :]])
    return "".join(next(filling) if digit else "".join(text) for digit, *text in parts).strip()


def _text(value: object) -> str:
    if isinstance(value, time):
        value = datetime.combine(_DAY_ZERO, value)
    if isinstance(value, datetime) and value.year <= 1900:  # a time of day, which may be 24:00
        value = value - datetime.combine(_DAY_ZERO, time())
    if isinstance(value, datetime):  # stored as a fraction of a day, and so a little off
        return (value + timedelta(seconds=0.5)).isoformat(timespec="seconds")
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return cell_text(value)
