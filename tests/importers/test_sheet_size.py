"""A table with too many rows is refused before its cells are parsed."""

import io
import zipfile

import openpyxl
import pytest

from classcharge.errors import InputError
from classcharge.importers.charger_table import read_chargers
from classcharge.importers.prices import read_prices
from tests.support.files import saved

FILLED = b"<row><c><v>1</v></c></row>"


def padded(folder, sheets, rows_xml):
    """With more rows in the last sheet."""
    file = io.BytesIO()
    with zipfile.ZipFile(saved(folder, sheets)) as source, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as target:
        for name in source.namelist():
            more = rows_xml if name.endswith(f"sheet{len(sheets)}.xml") else b""
            target.writestr(name, source.read(name).replace(b"</sheetData>", more + b"</sheetData>"))
    return saved(folder, file.getvalue())


def chargers(path):
    return [charger.id for charger in read_chargers(path, path.parent, ())]


@pytest.mark.parametrize(
    ("reader", "row", "count", "cause"),
    [
        (chargers, FILLED, 600_000, "more than 50,000 chargers"),
        (read_prices, FILLED, 1_100_001, "more than 1,100,000 rows"),
        (chargers, b"<c><v>1</v></c>", 600_000, "a row of more than 4 MB"),
    ],
    ids=["chargers", "prices", "one row"],
)
def test_an_oversized_workbook_is_never_loaded(tmp_path, monkeypatch, reader, row, count, cause):
    path = padded(tmp_path, {"Empty": [], "A": [["id"]]}, row * count)
    monkeypatch.delattr(openpyxl, "load_workbook")
    with pytest.raises(InputError, match=cause):
        reader(path)


def test_only_the_sheet_that_is_read_counts(tmp_path):
    assert chargers(padded(tmp_path, {"A": [["id"], ["CP1"]], "Log": [["kW"]]}, FILLED * 60_000)) == ["CP1"]
    with pytest.raises(InputError, match="more than 50,000 chargers"):
        chargers(padded(tmp_path, {"About": [["Our site"]], "A": [["id"]]}, FILLED * 60_000))


def test_rows_that_are_only_formatted_do_not_count(tmp_path):
    assert chargers(padded(tmp_path, {"A": [["id"], ["CP1"]]}, b'<row><c s="0"/></row>' * 51_000)) == ["CP1"]


def test_a_text_has_the_same_limit(tmp_path):
    with pytest.raises(InputError, match="more than 50,000 chargers"):
        chargers(saved(tmp_path, "id\n" + "CP\n" * 60_000))
