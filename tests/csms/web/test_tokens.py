import io
from datetime import UTC, date, datetime, time
from zoneinfo import ZoneInfo

import openpyxl
import pytest

from classcharge.csms.transactions.tokens import Token
from classcharge.csms.web.token_table import read_tokens
from classcharge.errors import InputError
from tests.support.docs import example

ROME = ZoneInfo("Europe/Rome")
END_OF_JUNE = datetime(2031, 6, 30, 22, tzinfo=UTC).timestamp()
VAN = Token(id="0042AB", label="Café van", expires_at=END_OF_JUNE, energy_kwh=12.5, departure=time(17, 30))


def read(data, known=None):
    return read_tokens(data.encode() if isinstance(data, str) else data, "cards.csv", known or {}, ROME)


def workbook(*rows):
    book, data = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(data)
    return data.getvalue()


def test_a_token_is_added_blocked_and_removed(serve):
    site = serve(authorization={"accept_any_token": False})
    box = site.do(site.hub.connect())

    def verdict():
        return site.do(box.call("Authorize", idTag="A/B 1"))["idTagInfo"]["status"]

    verdicts = [verdict()]
    for change in ({"label": "Van"}, {"status": "blocked"}, {"status": "accepted", "expires_at": "2001-01-01"}):
        token = site.admin.put("/tokens/a%2Fb%201", json=change).json()
        verdicts.append(verdict())
    assert verdicts == ["Invalid", "Accepted", "Blocked", "Expired"]
    assert (token["label"], token["expires_at"]) == ("Van", "2001-01-02T00:00:00Z")
    assert [site.get("/tokens", search=text)["total"] for text in ("VAN", "bus")] == [1, 0]
    site.admin.delete("/tokens/A%2FB%201").raise_for_status()
    assert verdict() == "Invalid"


def test_an_import_takes_all_rows_or_none_and_unblocks_nothing(site):
    site.admin.put("/tokens/LOST", json={"status": "blocked"})
    refusal = site.admin.post("/tokens/import?name=cards.csv", content="id,priority\nA,1\nB,high\n")
    assert (refusal.status_code, refusal.json()["detail"]) == (400, "cards.csv, line 3: 'high' is not a plain number")
    assert site.get("/tokens")["total"] == 1
    answer = site.admin.post("/tokens/import", content="UID;Name;Floor\nA;One;1\nlost;Two;2\n").json()
    assert answer == answer | {"added": 1, "changed": 1, "unchanged": 0, "ignored_columns": ["Floor"], "remarks": []}
    site.restart()
    assert [(each["label"], each["status"]) for each in site.get("/tokens")["items"]] == [
        ("One", "accepted"),
        ("Two", "blocked"),
    ]


@pytest.mark.parametrize(
    "data",
    [
        "id,label,expires_at,energy_kwh,departure\n0042AB,Café van,2031-06-30,12.5,17:30\nTotal,,,12.5,\n",
        "Cards\r\n\r\nCard;Name;Valid until;kWh;Leaves\r\n0042AB;Café van;30.06.2031;12,5;17:30:00\r\n".encode(
            "cp1252"
        ),
        'RFID\tLabel\tExpires\tkWh\tLeaves\n="0042AB"\t Café van \t6/30/2031\t12.5 kWh\t5:30 PM\n'.encode("utf-16"),
        workbook(
            ["Token", "Label", "Expires", "Energy", "Departure"],
            ["0042AB", "Café van", date(2031, 6, 30), 12.5, time(17, 30)],
        ),
    ],
    ids=["with a sum", "european", "american", "xlsx"],
)
def test_a_sheet_reads_the_same_however_it_was_saved(data):
    assert read(data).tokens == [VAN]


def test_the_manuals_sheet_reads():
    assert [token.status for token in read(example("drivers-and-groups.md", "csv", 1)).tokens] == [
        "accepted",
        "blocked",
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "the file is empty"),
        ("id\n", "no token under the header"),
        ("name\nVan\n", "no column is titled id"),
        ("id,rfid\n1,AB\n", "could each be the id"),
        ("id\n1.23457E+15\n", "line 2: a spreadsheet has rounded"),
        ("id,label\n,Van\n", "line 2: .*id"),
        (f"id\n{'A' * 37}\n", "line 2: id"),
        ("id,status\nA,maybe\n", "neither accepted nor blocked"),
        ("id,status\nA,blocked\na,accepted\n", "line 3: 'a' differs from line 2"),
        ("id,expires\nA,01/02/2031\n", "cannot be told apart"),
        ("id,expires\nA,9999-12-31\n", "line 2"),
        ("id,departure\nA,evening\n", "not a time of day"),
        ("id\n" + "A\n" * 20_001, "more than 20,000 tokens"),
    ],
    ids=lambda text: text[:24],
)
def test_a_wrong_sheet_is_refused_with_its_line_and_cause(text, cause):
    with pytest.raises(InputError, match=f"cards.csv.*{cause}"):
        read(text)


def test_other_rows_settle_the_order_of_day_and_month():
    first, _ = read("id,expires\nA,01/02/2031\nB,30/06/2031\n").tokens
    assert datetime.fromtimestamp(first.expires_at, ROME) == datetime(2031, 2, 2, tzinfo=ROME)
