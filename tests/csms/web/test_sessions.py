import csv
import io
import re
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import pytest
from hypothesis import given
from hypothesis import strategies as st

import classcharge.csms
from classcharge.csms.store.changes import SaveSession
from classcharge.csms.views.sessions import FLAGS
from classcharge.text import without_formulas
from tests.support.stores import a_session
from tests.support.web import CARD


def in_rome(text):
    return datetime.fromisoformat(text).replace(tzinfo=ZoneInfo("Europe/Rome")).timestamp()


def store(site, sessions):
    async def save():
        await site.live.store.commit(*map(SaveSession, sessions))

    site.do(save())


def ended(number, started, **fields):
    usual = {"started_at": in_rome(started), "ended_at": in_rome(started) + 3600, "energy_kwh": 10.5, "cost": 2.25}
    return a_session(number, **(usual | {"token": "ANNA"} | fields))


def rows_of(answer, **dialect):
    assert answer.raise_for_status().content.startswith(b"\xef\xbb\xbf")
    return list(csv.DictReader(io.StringIO(answer.content.decode("utf-8-sig"), newline=""), **dialect))


@pytest.fixture
def site(serve):
    site = serve(site={"timezone": "Europe/Rome"})
    history = [
        ended(1, "2025-01-10 08:00"),
        ended(2, "2025-03-31 23:30", flags=["no_meter"], charger_id="CP2"),
        ended(3, "2025-04-01 00:30"),
        ended(4, "2025-04-02 09:00"),
        ended(5, "2025-04-03 09:00", token="BEN", ended_at=None),
    ]
    store(site, history)
    site.admin.put("/tokens/anna", json={"label": "Van 1"})
    return site


def test_filters_and_pages(site):
    def ids(**query):
        return [each["id"] for each in site.get("/sessions", **query)["items"]]

    assert ids(token="anna", since="2025-04-01") == [4, 3]
    assert ids(until="2025-04-01") == [2, 1]
    assert ids(until="2025-04-01T00:00Z") == [3, 2, 1]
    assert ids(charger_id="CP2") == ids(flagged=True) == [2]
    assert ids(running=True) == [5]
    assert ids(limit=2, cursor=site.get("/sessions", limit=2)["next_cursor"]) == [3, 2]
    assert site.admin.get("/sessions", params={"cursor": "x"}).json() == {"detail": "'x' is not a cursor"}
    first = site.get("/sessions/1")
    assert (first["started_at"], first["ended_at"], first["label"]) == (
        "2025-01-10T07:00:00Z",
        "2025-01-10T08:00:00Z",
        "Van 1",
    )


def test_totals_come_a_month_a_page_by_the_sites_clock(site):
    pages, cursor = [], {}
    while cursor.get("cursor", ...):
        page = site.get("/totals", **cursor)
        pages.append([(each["month"], each["token"], each["sessions"], each["energy_kwh"]) for each in page["items"]])
        cursor = {"cursor": page["next_cursor"]}
    assert pages == [
        [("2025-04", "ANNA", 2, 21), ("2025-04", "BEN", 1, 10.5)],
        [("2025-03", "ANNA", 1, 10.5)],
        [("2025-01", "ANNA", 1, 10.5)],
    ]
    rows = rows_of(
        site.admin.get("/totals.csv", params={"token": "anna", "since": "2025-03-01", "until": "2025-04-02"})
    )
    assert [(row["month"], row["label"], row["cost"]) for row in rows] == [
        ("2025-04", "Van 1", "2.2500"),
        ("2025-03", "Van 1", "2.2500"),
    ]


def test_an_export_holds_every_session_once(site):
    store(site, [ended(number, "2025-06-01 12:00", cost=-1.0) for number in range(6, 1501)])
    rows = rows_of(site.reader.get("/sessions.csv"))
    assert [int(row["id"]) for row in rows] == list(range(1500, 0, -1))
    assert (rows[0]["started_at"], rows[0]["cost"], rows[-5]["ended_at"]) == (
        "2025-06-01 12:00:00+02:00",
        "-1.0000",
        "",
    )
    european = rows_of(site.reader.get("/sessions.csv?separator=semicolon&flagged=true"), delimiter=";")
    assert [(row["energy_kwh"], row["flags"]) for row in european] == [("10,5000", "no_meter")]


def test_a_formula_stays_text_in_an_export(site):
    site.admin.put("/tokens/=1+1", json={"label": "@SUM(A1)"})
    store(site, [ended(6, "2025-06-01 12:00", token="=1+1", charger_id="+CP", stop_reason="x;-2")])
    session, total = (rows_of(site.admin.get(path))[0] for path in ("/sessions.csv", "/totals.csv"))
    assert [session[key] for key in ("token", "label", "charger_id", "stop_reason")] == [
        "'=1+1",
        "'@SUM(A1)",
        "'+CP",
        "x;'-2",
    ]
    assert (total["token"], total["label"]) == ("'=1+1", "'@SUM(A1)")


@given(st.text('=+-@ \t\r\n,;"a1', max_size=8))
def test_no_way_of_splitting_a_cell_uncovers_a_formula(text):
    guarded = without_formulas(text)
    assert guarded.replace("'", "") == text
    assert not [part for part in re.split("[,;\t\r\n]", guarded) if part.lstrip(' "').startswith(tuple("=+-@"))]


def test_a_session_has_its_power_curve(serve):
    site = serve()
    box = site.charging()
    for minute in (1, 2, 3):
        site.do(box.sample(100 * minute, watts=6000))
        site.wait(60)
    session = site.get("/sessions/1")
    assert (session["token"], session["cost"]) == (CARD, pytest.approx(0.06))
    assert [(point["power_kw"], point["energy_kwh"]) for point in session["curve"]] == [(6, 0.1), (6, 0.2), (6, 0.3)]
    assert session["curve"][0]["limit_a"] == 32


def test_every_flag_that_the_code_sets_is_explained():
    sources = "".join(path.read_text() for path in Path(classcharge.csms.__file__).parent.rglob("*.py"))
    calls = re.findall(r"(?:flag\)?\(session,|flags\.add\()(.*)", sources)
    assert {name for call in calls for name in re.findall(r'"(\w+)"', call)} == FLAGS.keys()


@pytest.mark.parametrize("version", ["1.6", "2.0.1"])
def test_a_curve_reaches_the_sessions_latest_reading_and_then_its_end(site, version):
    box = site.charging(version=version)
    site.do(box.sample(200))
    site.wait(20)
    site.do(box.sample(260))
    assert [point["energy_kwh"] for point in site.get("/sessions/1")["curve"]][-2:] == [0.2, 0.26]
    site.wait(280)
    site.do(box.end(1100))
    session = site.get("/sessions/1")
    last = session["curve"][-1]
    assert (last["at"], last["energy_kwh"]) == (session["ended_at"], 1.1)
    assert last["power_kw"] == pytest.approx(10.8, abs=0.1)
