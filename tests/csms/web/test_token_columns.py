"""Spreadsheets of tokens as other systems and other languages write them."""

import io
from zoneinfo import ZoneInfo

import openpyxl
import pytest

from classcharge.csms.transactions.tokens import Token
from classcharge.csms.web.token_table import read_tokens
from classcharge.errors import InputError


def read(data, *known):
    listed = {token.id: token for token in known}
    return read_tokens(data.encode() if isinstance(data, str) else data, "cards", listed, ZoneInfo("Europe/Rome"))


def ids(table):
    return [token.id for token in table.tokens]


def formatted(value, number_format):
    book, data = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["id"])
    book.active.cell(2, 1, value).number_format = number_format
    book.save(data)
    return data.getvalue()


@pytest.mark.parametrize(
    ("title", "accepted", "blocked"),
    [
        *(("active", "true", "false"), ("isActive", "1", "0"), ("Enabled?", "Y", "N"), ("Aktiv", "WAHR", "FALSCH")),
        *(("Attivo", "sì", "no"), ("Actif", "oui", "non"), ("Card active", "\u2713", "-"), ("Valid", "yes", "no")),
        *(("Blocked", "no", "yes"), ("Gesperrt", "", "x"), ("Lost", "", "1"), ("not active", "false", "true")),
        *(("Status", "freigegeben", "gesperrt"), ("Stato", "attiva", "bloccata"), ("Card status", "OK", "Not active")),
        ("Status;Lost", "active;no", "active;yes"),
    ],
)
def test_who_may_charge(title, accepted, blocked):
    table = read(f"id;{title}\nA;{accepted}\nB;{blocked}\n")
    assert ([token.status for token in table.tokens], table.ignored_columns) == (["accepted", "blocked"], [])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("id;active\nA;x\nB;\n", "line 3: 'active' is empty, which may mean no"),
        ("id;status\nA;true\n", "neither accepted nor blocked"),
        ("id;active\nA;soon\n", "neither accepted nor blocked"),
        ("id;Käytössä\nA;true\nB;false\n", "'Käytössä' may say who can charge"),
        ("id;Notes\nA;\nB;lost\n", "'Notes' may say who can charge"),
        ("id;status;Blocked since\nA;active;2025-01-01\n", "'Blocked since' may say who can charge"),
        ("id;Contract expiry\nA;2031-01-01\n", "may be the token's expiry"),
        ("ID;Name;Fuel card no\n7;Van;AB\n", "could each be the id"),
        ("id;label;badge\nAB;Van;7\n", "could each be the id"),
        ("Card No.;UID;Name\n7;AB;Van\n", "could each be the id"),
        ("id\n1.234.567.890\n", "written as an amount"),
        ("id\n12345678.0\n", "written as an amount"),
    ],
)
def test_what_may_decide_who_charges_is_never_passed_over(text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_a_column_is_ignored_if_its_title_says_so():
    table = read("id;# Company car;# UID\nA;no;B\n")
    assert (table.tokens, table.ignored_columns) == ([Token(id="A")], ["# Company car", "# UID"])


@pytest.mark.parametrize(
    "title",
    [
        *("Card No.", "Card #", "Kartennummer", "Karten-Nr.", "RFID-Tag", "RFID card UID", "Badge ID", "cardNumber"),
        *("N° de badge", "Numéro de carte", "Numero tessera", "Número de tarjeta", "Pasnummer", "Kortnummer"),
    ],
)
def test_the_card_is_read_and_not_the_staff_number(title):
    assert ids(read(f"{title}\n04AB\n")) == ["04AB"]
    table = read(f"ID,Name,{title}\n1001,Van,04AB\n")
    assert (ids(table), table.ignored_columns) == (["04AB"], ["ID"])
    assert f"read from column {title!r}, not from 'ID'" in table.remarks[0]


@pytest.mark.parametrize(
    ("value", "number_format", "shown"),
    [
        *((12345678, "0000000000", "0012345678"), (12345678, "General", "12345678"), (12345678, "#,##0", "12345678")),
        *((7, '"TAG"000', "TAG007"), (12345, r"000\-0000", "001-2345"), (12345, "000", "12345")),
    ],
)
def test_a_number_is_read_as_its_cell_shows_it(value, number_format, shown):
    assert ids(read(formatted(value, number_format))) == [shown]


def test_a_number_beyond_a_spreadsheets_precision_is_refused():
    with pytest.raises(InputError, match="row 2: a spreadsheet has rounded"):
        read(formatted(12345678901234500, "0"))


def test_zeros_that_a_csv_file_has_lost():
    assert "dropped leading zeros: '12345678'" in read("id\n1234567890\n12345678\n").remarks[0]
    with pytest.raises(InputError, match="the listed token '0012345678' but for its zeros"):
        read("id,status\n12345678,blocked\n", Token(id="0012345678"))


@pytest.mark.parametrize("cell", ["04:AA:BB", "04-AA-BB", "04 AA BB"])
def test_separators_between_bytes_are_left_out(cell):
    table = read(f"id\n{cell}\nVID:04AABB\nDE-ABC-C12345678-9\n")
    assert ids(table) == ["04AABB", "VID:04AABB", "DE-ABC-C12345678-9"]
    assert "separators" in table.remarks[0]


def test_a_block_reaches_a_token_that_is_listed_with_separators():
    table = read("id,status\n04:AA:BB,blocked\n", Token(id="04:AA:BB"))
    assert table.tokens == [Token(id="04:AA:BB", status="blocked")]


def test_a_ditto_mark_is_the_value_above():
    assert [token.group for token in read('id,group\nA,vans\nB,"\n').tokens] == ["vans", "vans"]


def test_the_reply_says_what_was_assumed_and_unblocked(site):
    site.admin.put("/tokens/A", json={"status": "blocked"})
    reply = site.admin.post("/tokens/import", content="id;aktiv;gültig bis\nA;ja;01.02.2031\n".encode()).json()
    unblocked, order, zone = reply["remarks"]
    assert (unblocked, order) == (
        "the file: no longer blocked: 'A'",
        "the file: dates with dots were read with the day first",
    )
    assert "the site's time zone" in zone
