"""A month's statements as CSV and xlsx, read back."""

import random
from dataclasses import replace
from datetime import datetime
from decimal import Decimal

import pytest

from classcharge.csms.books.line import AMOUNTS
from tests.support.docs import DOCS, example
from tests.support.statements import (
    DRIVERS,
    FEBRUARY,
    PREMISES,
    add_drivers,
    archive,
    card_of,
    csv_rows,
    ended,
    fill_february,
    picked,
    save,
    sheets,
)

MONEY = ("net", "tax", "total", "site_cost")


@pytest.fixture
def site(serve):
    return fill_february(serve(site=PREMISES))


def file(site, name, month="2030-02", **query):
    return site.reader.get(f"/months/{month}/{name}", params=query).raise_for_status()


def rows(site, name="statement.csv", month="2030-02", **query):
    return csv_rows(file(site, name, month, **query).content)


def test_a_line_says_all_that_its_total_rests_on(site):
    first, *others = rows(site)
    assert first == {
        **{"month": "2030-02", "state": "provisional", "session_id": "1", "kind": "session"},
        **{"driver_id": "one", "driver": "Driver One", "reference": "0041", "group": "Sales"},
        **{"started_at": "2030-02-04 21:00:00+01:00", "ended_at": "2030-02-04 23:00:00+01:00"},
        **{"charger_id": "CP1", "connector_id": "1", "serial": "SN-0007"},
        **{"start_register_kwh": "1000.000", "stop_register_kwh": "1010.000", "energy_kwh": "10.000"},
        **{"rates": "0.205 x 5.000 kWh + 0.30 x 5.000 kWh", "idle_min": "0", "tax_percent": "19", "tax_included": "no"},
        **{"energy_amount": "2.53", "session_fee": "0.50", "idle_fee": "0.00", "net": "3.03", "tax": "0.58"},
        **{"total": "3.61", "site_cost": "2.00", "currency": "EUR", "flags": "", "corrects": "", "reason": ""},
    }
    assert picked(others, "rates", "idle_min", "tax_included", "total", "flags") == [
        ("0.30 x 12.345 kWh", "30", "no", "6.78", ""),
        ("site's cost with 10 % margin", "0", "yes", "4.71", "register_jumped"),
        ("0.50 x 8.000 kWh", "0", "no", "4.00", ""),
        ("0.205 x 4.000 kWh", "0", "no", "1.57", ""),
    ]
    manual = (DOCS / "statements.md").read_text("utf-8")
    assert [title for title in first if f"`{title}`" not in manual] == []


def test_totals_by_driver_group_tax_and_month(site):
    by_driver = file(site, "totals.csv").content.decode("utf-8-sig")
    assert by_driver.replace("\r\n", "\n") == example("statements.md", "csv")
    assert picked(rows(site, "totals.csv", by="group"), "group", "sessions", *MONEY) == [
        ("Sales", "3", "10.05", "1.91", "11.96", "5.27"),
        ("Works", "1", "4.40", "0.31", "4.71", "4.00"),
        ("", "1", "4.00", "0.00", "4.00", "1.60"),
    ]
    by_tax = picked(rows(site, "totals.csv", by="tax"), "tax_percent", "net", "tax")
    assert by_tax == [("0", "4.00", "0.00"), ("7", "4.40", "0.31"), ("19", "10.05", "1.91")]
    assert picked(rows(site, "totals.csv", by="month"), "energy_kwh", "total") == [("54.345", "20.67")]
    assert picked(rows(site, "totals.csv", "2029-01", by="month"), "energy_kwh", "total") == [("0.000", "0.00")]


def test_semicolons_go_with_decimal_commas(site):
    found = csv_rows(file(site, "statement.csv", separator="semicolon").content, ";")
    assert picked(found[1:2], "energy_kwh", "rates", "total") == [("12,345", "0,30 x 12,345 kWh", "6,78")]


def test_one_driver_or_group_and_the_name_of_their_file(site):
    wishes = [
        ({}, "12345", ""),
        ({"driver_id": "one"}, "12", "-driver-one"),
        ({"group": "Sales"}, "125", "-sales"),
        ({"driver_id": ""}, "4", "-no-driver"),
        ({"group": ""}, "4", "-no-group"),
        ({"group": '"\r\n東'}, "", "-group"),
    ]
    for query, ids, name in wishes:
        answer = file(site, "statement.csv", **query)
        assert "".join(row["session_id"] for row in csv_rows(answer.content)) == ids
        assert answer.headers["content-disposition"].endswith(f'"statement-2030-02{name}-provisional.csv"')


def test_a_reader_finds_no_card_in_any_file_and_the_sites_cost_can_be_left_out(serve):
    site = fill_february(serve(site=PREMISES, http={"driver_page": True}))
    site.admin.put(f"/tokens/{card_of('pool')}", json={}).raise_for_status()
    add_drivers(site, [("van", f"Van {card_of('pool')}", card_of("pool"), "Sales")])
    assert card_of("pool") in site.admin.get("/months/2030-02/statement.csv").text
    assert card_of("") not in file(site, "totals.csv", driver_id="van").headers["content-disposition"].upper()
    book = sheets(file(site, "statement.xlsx", site_cost=False).content)
    tables = [*book.values(), *(rows(site, name, site_cost=False) for name in ("statement.csv", "totals.csv"))]
    assert all("total" in table[0] and "site_cost" not in table[0] for table in tables)
    everything = str([picked(table, *table[0]) for table in tables]) + file(site, "statement.html").text
    everything += file(site, "statement.html", by="group").text
    assert "Driver One" in everything
    assert card_of("") not in everything


def test_a_workbook_has_real_numbers_and_times(site):
    book = sheets(file(site, "statement.xlsx").content)
    assert list(book) == ["Lines", "Drivers", "Groups", "Tax", "Month"]
    line = book["Lines"][1]
    assert {
        key: (line[key].value, line[key].number_format) for key in ("reference", "energy_kwh", "net", "ended_at")
    } == {
        "reference": ("0041", "@"),
        "energy_kwh": (12.345, "0.000"),
        "net": (5.7, "0.00"),
        "ended_at": (datetime.fromisoformat("2030-02-05 11:00"), "yyyy-mm-dd hh:mm:ss"),
    }
    (only,) = sheets(file(site, "totals.xlsx", by="group").content).values()
    assert picked(only, "group", "total") == [("Sales", 11.96), ("Works", 4.71), (None, 4)]


def test_every_table_adds_up_to_the_months_sums_with_corrections_of_a_closed_month(site):
    draw, holders = random.Random(1), [key for key, *_ in DRIVERS] + ["guest"]

    def drawn(number):
        started = f"2030-{draw.randint(1, 2):02}-{draw.randint(1, 28):02} {draw.randint(0, 23):02}:15"
        return ended(number, started, draw.choice(holders), draw.uniform(0, 60), draw.randint(1, 9))

    save(site, [drawn(number) for number in range(10, 500)])
    site.admin.post("/months/2030-01/close").raise_for_status()
    for number in range(10, 40):
        change = draw.choice([{"free": True}, {"driver_id": "two"}, {"energy_kwh": "1.5"}])
        site.admin.post(f"/sessions/{number}/corrections", json={"reason": "Checked"} | change).raise_for_status()
    sums = site.get("/months/2030-02")["sums"]
    lines = rows(site)
    assert {row["kind"] for row in lines} == {"session", "reversal", "corrected"}
    totals = [rows(site, "totals.csv", by=by) for by in ("driver", "group", "tax", "month")]
    assert {sum(int(row["sessions"]) for row in table) for table in totals} == {sums.pop("sessions")}
    for table in (lines, *totals, *sheets(file(site, "statement.xlsx").content).values()):
        assert {name: sum(Decimal(str(cell)) for (cell,) in picked(table, name)) for name in AMOUNTS} == {
            name: Decimal(amount) for name, amount in sums.items()
        }


def test_a_closed_month_keeps_its_bytes_and_changes_go_into_the_next_with_their_reason(site):
    site.admin.post("/months/2030-02/close").raise_for_status()
    names = ("statement.csv", "totals.csv", "statement.xlsx")
    before = [file(site, name).content for name in names]
    assert {row["state"] for row in csv_rows(before[0])} == {"closed"}
    site.admin.post("/sessions/3/corrections", json={"reason": "Lent card", "driver_id": "van"}).raise_for_status()
    save(site, [replace(FEBRUARY[3], energy_kwh=9), ended(6, "2030-02-20 09:00", "guest", 1)])
    add_drivers(site, [("one", "Renamed", "", "Works")])
    site.admin.post("/prices", json={"group": "Works", "price_per_kwh": "9"}).raise_for_status()
    http = site.hub.site.http
    site.do(site.hub.start(site={"timezone": "Asia/Tokyo"}, http=http, tariff={"price_per_kwh": 9, "currency": "EUR"}))
    site.reader.base_url = f"{site.url}/api/v1"
    assert [file(site, name).content for name in names] == before
    by_charger = "The charger sent more data after the closing"
    assert picked(rows(site, month="2030-03"), "kind", "driver", "total", "corrects", "reason") == [
        ("reversal", "Driver Two", "-4.71", "2030-02", "Lent card"),
        ("corrected", "Van 7", "7.74", "2030-02", "Lent card"),
        ("reversal", "", "-4.00", "2030-02", by_charger),
        ("corrected", "", "4.50", "2030-02", by_charger),
        ("late", "", "0.50", "", ""),
    ]


@pytest.mark.parametrize("delimiter", [",", ";"])
def test_hostile_text_stays_text(site, delimiter):
    names = {
        '=HYPERLINK("http://x")': '\'=HYPERLINK("http://x")',
        "a;@SUM(1),+1": "a;'@SUM(1),'+1",
        "x\x00\x1b\r\n\ufffe\u202e": r"x\x00\x1b\r\n\ufffe\u202e",
        ' </t>&amp;"]]>': ' </t>&amp;"]]>',
        "می\u200cرود\u00a0🚗": "می\u200cرود\u00a0🚗",
    }
    add_drivers(site, [(f"d{number}", name, name, "-1") for number, name in enumerate(names)])
    save(site, [ended(10 + n, "2030-02-10 09:00", f"d{n}", 1, serial=name) for n, name in enumerate(names)])
    separator = "comma" if delimiter == "," else "semicolon"
    found = csv_rows(file(site, "statement.csv", group="-1", separator=separator).content, delimiter)
    assert picked(found, "driver", "reference", "serial", "group") == [(*[text] * 3, "'-1") for text in names.values()]
    cells = [row["driver"] for row in sheets(file(site, "statement.xlsx", group="-1").content)["Lines"]]
    assert [(cell.data_type, cell.value) for cell in cells] == [("s", text.replace("'", "")) for text in names.values()]


def test_an_archived_month_says_that_its_lines_are_gone(site):
    site.admin.post("/months/2030-02/close").raise_for_status()
    groups = rows(site, "totals.csv", by="group")
    archive(site, "2030-02")
    assert rows(site, "totals.csv", by="group") == groups
    assert picked(rows(site, "totals.csv", by="month", group="Sales"), "total") == [("11.96",)]
    for name in ("statement.csv", "statement.xlsx", "totals.csv", "totals.xlsx?by=group&driver_id=one"):
        answer = site.reader.get(f"/months/2030-02/{name}")
        assert (answer.status_code, "its lines are gone" in answer.json()["detail"]) == (404, True)
    assert "its lines are gone" in file(site, "statement.html").text
