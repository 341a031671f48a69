"""The cells of an xlsx workbook, as text."""

import io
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

_MAX_UNPACKED_BYTES = 256 * 2**20
_DAY_ZERO = date(1899, 12, 31)
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"

_Test = Callable[[list[list[str]]], bool]


def is_workbook(data: bytes) -> bool:
    return data.startswith((b"PK\x03\x04", _OLD_EXCEL))


def sheet_rows(data: bytes, reading: FileImport, is_wanted: _Test) -> Iterable[tuple[int, list[str]]]:
    """The numbered rows of the chosen sheet, or of the only one whose first rows pass the test."""
    with _opened(data, reading, is_wanted) as sheet:
        for line, values in enumerate(sheet.values, 1):
            yield line, [_text(value) for value in values]


def sheet_marks(data: bytes, reading: FileImport, is_wanted: _Test) -> SheetMarks:
    """Of the same sheet as `sheet_rows`."""
    with _opened(data, reading, is_wanted) as sheet, sheet._get_source() as sheet_xml:
        return read_marks(sheet_xml)


@contextmanager
def _opened(data: bytes, reading: FileImport, is_wanted: _Test) -> Iterator[Any]:
    import openpyxl  # slow to import, and seldom needed

    if data.startswith(_OLD_EXCEL):
        raise reading.error("an .xls or password-protected workbook; save it as .xlsx or CSV")
    try:
        if sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(data)).infolist()) > _MAX_UNPACKED_BYTES:
            raise reading.error(f"unpacks to more than {_MAX_UNPACKED_BYTES >> 20} MB")
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        yield _choose(book.worksheets, reading, is_wanted)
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
