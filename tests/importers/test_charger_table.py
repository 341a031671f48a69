"""Cells of a chargers table that show something else than they hold."""

import io
import zipfile
from zoneinfo import ZoneInfo

import openpyxl
import pytest

from classcharge.csms.web.token_table import read_tokens
from classcharge.errors import InputError
from classcharge.importers.site_file import load_site


def workbook(rows, *merged):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(file)
    return file.getvalue()


def rewritten(data, old, new):
    """The workbook with its sheet as another program would have saved it."""
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(file, "w") as target:
        for name in source.namelist():
            content = source.read(name)
            if name.endswith("sheet1.xml"):
                content = content.replace(b"<v />", b"<v></v>").replace(b"<v/>", b"<v></v>")
                assert old in content
                content = content.replace(old, new)
            target.writestr(name, content)
    return file.getvalue()


@pytest.fixture
def read(tmp_path):
    def read(table, *keys, circuits=("g", "h")):
        (tmp_path / "chargers").write_bytes(table.encode() if isinstance(table, str) else table)
        site = '[site]\ntimezone = "UTC"\ngrid_limit_kw = 100\nchargers_file = "chargers"\n'
        site += "".join(f'[[circuits]]\nid = "{name}"\nlimit_a = 32\n' for name in circuits)
        (tmp_path / "site.toml").write_text(site)
        chargers = load_site(tmp_path / "site.toml").chargers
        found = [tuple(getattr(charger, key) for key in keys or ["circuit"]) for charger in chargers]
        return found if len(keys) > 1 else [value for (value,) in found]

    return read


@pytest.fixture
def refusal(read, tmp_path):
    def refusal(table, **options):
        with pytest.raises(InputError) as caught:
            read(table, **options)
        file, _, rest = str(caught.value).partition(", ")
        assert file == str(tmp_path / "chargers")
        return rest

    return refusal


def test_a_real_workbook_with_a_merged_circuit(read, shared_data):
    assert read((shared_data / "misread" / "merged_circuit.xlsx").read_bytes()) == ["g", "g", "g"]


def test_a_merged_value_applies_to_every_cell_of_its_range(read):
    rows = [
        ["The garage"],
        ["id", "circuit", "rotation", "phases", "min_current_a", "max_current_a"],
        ["# retired", "g", "L2L3L1"],
        ["A", None, None, 1, 10],
        ["B"],
        [],
        ["C", "h"],
    ]
    table = workbook(rows, "A1:F1", "B3:B6", "C3:C4", "D4:D5", "E4:F5")
    assert read(table, "id", "circuit", "rotation", "phases", "min_current_a", "max_current_a") == [
        ("A", "g", "L2L3L1", 1, 10, 10),
        ("B", "g", "L1L2L3", 1, 10, 10),
        ("C", "h", "L1L2L3", 3, 6, 32),
    ]


def test_a_value_hidden_under_a_merged_cell_does_not_count(read):
    table = workbook([["id", "circuit"], ["A", "g"], ["B", "h"]], "C2:C3")
    assert read(rewritten(table, b"C2:C3", b"B2:B3")) == ["g", "g"]


def test_a_merged_range_as_large_as_the_sheet_is_cut_to_the_table(read):
    table = workbook([["id", "circuit"], ["A", "g"], ["B"]], "B2:B3")
    assert read(rewritten(table, b'"B2:B3"', b'"B2:XFD1048576"')) == ["g", "g"]


@pytest.mark.parametrize("cells", ["A2:A3", "A2:B2"])
def test_a_merged_id_is_refused(refusal, cells):
    table = workbook([["id", "circuit"], ["A", "g"], ["B", "g"]], cells)
    assert refusal(table) == f"row 2: 'id' is in the merged cells {cells}; each row needs its own"


@pytest.mark.parametrize(
    "mark", ['"', "''", "\u3003", "\u201d", '-"-', ",,", "Ditto", "dito", "idem", "same", "as above", "^", "↑", "↓"]
)
def test_a_ditto_mark_is_the_cell_above(read, mark):
    rows = [["id", "circuit", "rotation", "phases", "max_current_a"], ["A", "g", "L2L3L1", 1, 16]]
    table = workbook([*rows, ["B", *[mark] * 4], ["C", *[mark] * 4]])
    assert read(table, "circuit", "rotation", "phases", "max_current_a") == [("g", "L2L3L1", 1, 16)] * 3


@pytest.mark.parametrize(
    "table",
    [
        'id,max_current_a\nA,16\nB,16\nC,"',
        'id,max_current_a\r\nA,16\r\nB,"\r\nC,"\r\n',
        'id; max_current_a; notes\nA; 16; x\nB; "; y\nC; "; z\n',
        'id,max_current_a,notes\nA,16,x\nB,16,"\nC,"""","a, b"\n',
        'id,notes,max_current_a\nA,"\nby the gate",16\nB,",",16\nC,"two\nlines\n",16\n',
    ],
)
def test_a_typed_quotation_mark_swallows_no_line(read, table):
    assert read(table, "id", "max_current_a") == [("A", 16), ("B", 16), ("C", 16)]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("id,circuit\nA,ditto\n", "line 2: 'circuit' is the ditto mark 'ditto', but there is no value right above"),
        ("id,phases\nA,1\nB,\nC,same\n", "line 4: 'phases' is the ditto mark 'same', but there is no value"),
        ("id,circuit\nA,g\n#B,h\nC,idem\n", "line 4: 'circuit' is the ditto mark 'idem', but there is no value"),
        ("id,circuit\nA,g\nB,↓\nC,↓\nD,h\n", "line 3: 'circuit' is the ditto mark '↓', which may mean the value above"),
        ("id,password\nA,secret\nB,ditto\n", "line 3: password is a ditto mark; write each charger's in full"),
        ('id,password.env\nA,KEY\nB,"\n', "line 3: password.env is a ditto mark"),
        ('id,circuit\nA,g\n",h\n', "line 3: id is a ditto mark"),
    ],
)
def test_a_doubtful_ditto_mark_is_refused(refusal, table, message):
    assert refusal(table).startswith(message)


def test_a_gap_among_circuits_is_refused(refusal):
    cause = "circuit is empty, though other rows name one; name the circuit in each row, or write {!r} for a charger"
    assert refusal("id,circuit\nA,g\nB,\n").startswith("line 3: " + cause.format("none"))
    assert refusal(workbook([["id", "circuit"], ["A"], ["B", "g"]])).startswith("row 2: " + cause.format("none"))
    assert refusal("id,circuit\nA,none\nB,\n", circuits=["none"]).startswith("line 3: " + cause.format("-"))


def test_a_line_may_end_early_but_not_before_its_circuit(read, refusal):
    assert refusal("id,password,circuit\nA,g\n").startswith("line 2: the line ends before the column 'circuit'")
    assert read("id,circuit,phases,notes\nA,g\n", "circuit", "phases") == [("g", 3)]


def test_no_circuit_can_be_stated(read):
    assert read("id,circuit\nA,g\nB,None\nC,ditto\nD,-\n") == ["g", None, None, None]
    assert read("id,circuit\nA,\nB,\n") == [None, None]


def test_a_circuit_keeps_an_id_that_looks_like_a_mark(read):
    assert read("id,circuit\nA,none\nB,same\nC,-\n", circuits=["none", "same"]) == ["none", "same", None]


@pytest.mark.parametrize("error", ["#N/A", "#REF!", "#BEZUG!"])
@pytest.mark.parametrize("column", ["circuit", "id", "password"])
def test_an_error_cell_is_refused_and_makes_no_comment(refusal, error, column):
    row = {column: error} | {key: "g" for key in ("id", "circuit") if key != column}
    message = f"2: {column!r} holds the error {error}; mend its formula, or type the value"
    assert refusal(workbook([list(row), list(row.values())])) == f"row {message}"
    assert refusal(",".join(row) + "\n" + ",".join(row.values())) == f"line {message}"


def test_a_failed_formula_in_an_ignored_column_or_a_comment_costs_no_charger(read):
    rows = [["notes", "id", "circuit"], ["#N/A", "A", "g"], ["=1+1", "B", "h"], ["# later", "C", "=C2"]]
    assert read(workbook(rows)) == ["g", "h"]


@pytest.mark.parametrize(("row", "title"), [(["B", "=B2"], "max_current_a"), (['="B"', "=B2"], "id")])
def test_a_formula_without_a_result_is_refused(refusal, row, title):
    table = workbook([["id", "max_current_a"], ["A", 16], row])
    assert refusal(table).startswith(f"row 3: {title!r} is a formula without a result")


@pytest.mark.parametrize(("saved", "current_a"), [(b"><f>B2</f><v>16</v>", 16), (b' t="str"><f>""</f><v></v>', 32)])
def test_a_formula_with_a_result_is_read(read, saved, current_a):
    table = workbook([["id", "max_current_a"], ["A", 16], ["B", "=B2"]])
    assert read(rewritten(table, b"><f>B2</f><v></v>", saved), "max_current_a") == [16, current_a]


def test_a_merged_status_blocks_every_token_beside_it():
    table = workbook([["id", "status"], ["AA", "blocked"], ["BB"]], "B2:B3")
    assert [token.status for token in read_tokens(table, "cards", {}, ZoneInfo("UTC")).tokens] == ["blocked"] * 2


@pytest.mark.parametrize("header", ["id,max_current_a", "id,max_current_a,circuit"])
def test_a_row_of_units_and_a_sum_are_no_chargers(read, header):
    circuit = ",g" * header.endswith("circuit")
    assert read(f"{header}\n,[A]\nCP1,16{circuit}\nCP2,32{circuit}\nTotal,48\n", "id") == ["CP1", "CP2"]


def test_a_charger_may_be_called_total(read):
    assert read("id,circuit\nTotal,g\n", "id") == ["Total"]


def test_an_id_that_a_spreadsheet_has_rounded(refusal):
    assert refusal("id\n1.23457E+15\n").startswith("line 2: a spreadsheet has rounded the id")
