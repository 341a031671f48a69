"""A month is reviewed, corrected and closed, and then stands still."""

import pytest

from classcharge.csms.books.months import LINES
from classcharge.csms.store.changes import Put

MAY, JUNE, JULY = "2030-05", "2030-06", "2030-07"
SHOWN = ("kind", "corrects", "energy_kwh", "total")


@pytest.fixture(params=["1.6"])
def site(office, request):
    site = office("2030-05-01T08:00+02:00", request.param)
    site.post("/prices", price_per_kwh="0.40")
    return site


def refusal(response):
    return response.status_code, response.json()["detail"]


def test_flagged_sessions_come_first_until_they_have_a_reason(site):
    site.charge("2030-05-02T09:00+02:00", "A1", (10, 12))
    site.charge("2030-05-03T09:00+02:00", "A1", (10, 12), stop=False)
    site.do(site.box.say("Available"))
    assert site.lines(MAY, "session_id", "flags") == [(2, ["missing_stop"]), (1, [])]
    assert site.get(f"/months/{MAY}")["to_review"] == 1
    first = site.get(f"/months/{MAY}/lines", limit=1)
    assert site.get(f"/months/{MAY}/lines", cursor=first["next_cursor"])["items"][0]["session_id"] == 1

    assert refusal(site.admin.post("/sessions/2/corrections", json={"energy_kwh": 3, "reason": " "}))[0] == 400
    bill = site.post("/sessions/2/corrections", energy_kwh="3.5", reason="Read at the charger")
    assert [bill["line"][key] for key in ("energy_kwh", "total", "site_cost")] == ["3.500", "1.40", "0.70"]
    assert [(each["by"], each["reason"]) for each in bill["corrections"]] == [
        ("the admin token", "Read at the charger")
    ]
    month = site.get(f"/months/{MAY}")
    assert (month["to_review"], month["sums"]["total"]) == (0, "2.20")
    assert site.get("/sessions/2")["energy_kwh"] == 2
    site.do(site.box.end(site.wh + 5_000_000))
    assert site.lines(MAY, "session_id", "to_review") == [(2, True), (1, False)]


def test_energy_that_a_stuck_meter_missed_has_the_sites_cost(site):
    site.post("/prices", plus_site_cost=True, margin_percent=50, valid_from="2030-05-02")
    site.charge("2030-05-02T09:00+02:00", "A1", (10, 0))
    line = site.post("/sessions/1/corrections", energy_kwh=30, reason="By the car's own count")["line"]
    assert (line["site_cost"], line["total"]) == ("6.00", "9.00")


@pytest.mark.parametrize("site", ["2.0.1"], indirect=True)
def test_a_card_that_arrives_after_the_closing_brings_its_driver(site):
    site.driver("Holder", "CARD01")
    site.go_to("2030-05-31T23:50+02:00")
    box = site.do(site.hub.connect("2.0.1"))
    box.transaction = "T"
    site.do(box.event("Started", 0, evse={"id": 1}))
    site.wait(900)
    site.do(box.say("Available"))
    site.post(f"/months/{MAY}/close")
    site.do(box.event("Ended", 2000, idToken={"idToken": "CARD01", "type": "ISO14443"}))
    assert site.lines(JUNE, "driver", "total") == [("", "0.00"), ("Holder", "0.80")]


def test_a_first_holder_is_not_shown_a_price_that_no_statement_has(site):
    site.charge("2030-05-02T09:00+02:00", "CARD01", (10, 12))
    site.go_to("2030-06-01T09:00+02:00")
    site.post(f"/months/{MAY}/close")
    site.post("/prices", group="Sales", price_per_kwh="0.90", valid_from="2030-04-01")
    site.driver("Holder", "CARD01", "Sales")
    line = site.get("/sessions/1/bill")["line"]
    assert [(line["driver"], line["total"])] == site.lines(MAY, "driver", "total") == [("", "0.80")]
    assert site.lines(JUNE) == []


def test_a_charger_whose_clock_is_weeks_behind_is_billed_in_the_right_month(site):
    site.go_to("2030-05-10T09:00+02:00")
    box, began_at, behind_s = site.do(site.hub.connect()), site.hub.clock.now(), 40 * 86_400
    site.do(box.begin(0, at=began_at - behind_s))
    for minute in range(1, 11):
        site.wait(60)
        site.do(box.sample(200 * minute, at=site.hub.clock.now() - behind_s))
    site.do(box.end(2000, at=site.hub.clock.now() - behind_s))
    assert site.lines(MAY, "started_at", "total", "flags") == [("2030-05-10T07:00:00Z", "0.80", ["wrong_clock"])]


def test_only_a_month_that_is_over_and_as_reviewed_is_closed_and_only_once(site):
    site.charge("2030-05-31T23:00+02:00", "A1", (10, 12))
    assert refusal(site.admin.post(f"/months/{MAY}/close")) == (400, "2030-05 is not over yet")
    site.go_to("2030-06-01T00:01+02:00")
    assert [(each["month"], each["state"]) for each in site.get("/months")["items"]] == [
        (JUNE, "running"),
        (MAY, "open"),
    ]
    response = site.admin.post(f"/months/{MAY}/close", json={"total": "0.79"})
    assert refusal(response) == (409, "the total of 2030-05 is now 0.80, not 0.79; review it again")
    before = site.lines(MAY)
    assert site.post(f"/months/{MAY}/close", total="0.80")["state"] == "closed"
    assert site.lines(MAY) == before
    assert refusal(site.admin.post(f"/months/{MAY}/close")) == (409, "2030-05 is closed already")
    (price,) = site.get("/prices")["items"]
    assert refusal(site.admin.delete(f"/prices/{price['id']}"))[0] == 400
    response = site.admin.post("/prices", json={"price_per_kwh": 1, "valid_from": "2030-05-31T23:59"})
    assert refusal(response) == (400, "valid_from lies in 2030-05, which is closed")
    april = site.post("/prices", price_per_kwh="1E+1", valid_from="2030-04-01")
    assert (april["price_per_kwh"], site.lines(MAY)) == ("10", before)
    site.admin.delete(f"/prices/{april['id']}").raise_for_status()


@pytest.mark.parametrize("site", ["1.6", "2.0.1"], indirect=True)
def test_a_late_stop_is_a_correction_in_the_next_month(site):
    site.charge("2030-05-31T23:00+02:00", "A1", (10, 12), stop=False)
    old, stopped_at = site.box, site.hub.clock.now() + 600
    site.do(old.say("Available"))
    site.go_to("2030-06-02T08:00+02:00")
    closed, lines = site.post(f"/months/{MAY}/close"), site.lines(MAY)
    site.post("/prices", price_per_kwh="9", valid_from="2030-06-01")
    site.restart()

    box = site.do(site.hub.connect(old.version))
    box.transaction, box.sequence, box.connector = old.transaction, old.sequence, 1
    site.do(box.end(site.wh + 1500, at=stopped_at))
    site.do(box.again())
    assert (site.get(f"/months/{MAY}"), site.lines(MAY)) == (closed, lines)
    assert site.lines(JUNE, *SHOWN) == [("reversal", MAY, "-2.000", "-0.80"), ("corrected", MAY, "3.500", "1.40")]

    site.go_to("2030-07-01T08:00+02:00")
    sums = site.post(f"/months/{JUNE}/close")["sums"]
    assert (sums["sessions"], sums["total"]) == (0, "0.60")
    assert site.lines(JULY) == []
    assert site.post("/sessions/1/corrections", free=True, reason="A guest")["billed_in"] == JUNE
    assert site.lines(JULY, *SHOWN) == [("reversal", JUNE, "-3.500", "-1.40"), ("corrected", JUNE, "3.500", "0.00")]


def test_sessions_that_miss_the_closing_are_billed_in_the_next_month(site):
    site.charge("2030-05-31T23:50+02:00", "A1", (20, 12), stop=False)
    assert refusal(site.admin.post("/sessions/1/corrections", json={"reason": "x"}))[1] == "session 1 is still running"
    closed = site.post(f"/months/{MAY}/close")
    assert (closed["sums"]["sessions"], site.lines(JUNE)) == (0, [])
    site.do(site.box.end(site.wh))
    offline_at = site.hub.clock.now() - 5 * 86_400
    site.do(site.box.begin(0, at=offline_at))
    site.do(site.box.end(1000, at=offline_at + 600))
    assert sorted(site.lines(JUNE, *SHOWN)) == [("late", None, "1.000", "0.40"), ("late", None, "4.000", "1.60")]
    assert site.lines(MAY) == []


def test_a_session_can_be_billed_to_another_driver_after_the_closing(site):
    site.driver("Holder", "CARD01")
    other = site.driver("Borrower", "CARD02", "Guests")
    site.post("/prices", group="Guests", price_per_kwh="0.60")
    site.charge("2030-05-02T09:00+02:00", "CARD01", (10, 12))
    site.go_to("2030-06-02T08:00+02:00")
    site.post(f"/months/{MAY}/close")
    site.post("/sessions/1/corrections", driver_id=other, reason="The card was lent")
    assert site.admin.delete(f"/drivers/{other}").status_code == 409
    assert site.lines(JUNE, "driver", "group", "total") == [("Holder", None, "-0.80"), ("Borrower", "Guests", "1.20")]
    assert len(site.get(f"/months/{JUNE}/lines", driver_id=other)["items"]) == 1
    assert len(site.get(f"/months/{JUNE}/lines", group="")["items"]) == 1
    site.go_to("2030-07-02T08:00+02:00")
    site.post(f"/months/{JUNE}/close")
    site.post("/sessions/1/corrections", reason="It was not lent after all")
    assert site.lines(JULY, "driver", "total") == [("Borrower", "-1.20"), ("Holder", "0.80")]


def test_a_session_stays_with_the_driver_it_was_billed_to_once_they_are_erased(site):
    site.driver("Holder", "CARD01")
    other = site.driver("Borrower", "CARD02", "Guests")
    site.charge("2030-05-02T09:00+02:00", "CARD01", (10, 12))
    site.post("/sessions/1/corrections", driver_id=other, reason="Lent")
    site.post(f"/drivers/{other}/erase")
    pseudonym = site.get("/sessions/1/bill")["line"]["driver_id"]
    line = site.post("/sessions/1/corrections", driver_id=pseudonym, energy_kwh=1, reason="Less")["line"]
    assert (line["driver"], line["group"], line["total"]) == ("Erased driver", "Guests", "0.40")


def test_a_driver_whom_only_a_closed_month_names_is_not_removed(site):
    twice, person = site.driver("Entered twice", "CARD01"), site.driver("The person", "CARD02")
    site.charge("2030-05-31T23:50+02:00", "CARD01", (11, 12))
    site.post(f"/months/{MAY}/close")
    site.post(f"/drivers/{person}/cards", card="CARD01", take_over=True, since="ever")
    assert site.admin.delete(f"/drivers/{twice}").status_code == 409
    site.post(f"/drivers/{twice}/erase")
    assert site.lines(MAY, "driver") == [("Erased driver",)]


def test_a_card_that_was_removed_brings_no_sessions_to_its_next_holder(site):
    site.admin.put("/tokens/CARD01", json={}).raise_for_status()
    site.charge("2030-05-02T09:00+02:00", "CARD01", (10, 12))
    site.admin.delete("/tokens/CARD01").raise_for_status()
    site.admin.put("/tokens/CARD01", json={"label": "Next holder"}).raise_for_status()
    assert site.lines(MAY, "driver_id") == [(None,)]


def test_a_reader_learns_no_card_from_a_reason_and_is_told_names_in_the_audit_log(site):
    driver = site.driver("Van, card 04A1 B2C3 D4", "04A1B2C3D4")
    site.admin.patch(f"/drivers/{driver}", json={"name": "Van 1"}).raise_for_status()
    site.admin.post("/drivers/import", params={"preview": True}, content="name\nVan 2\n").raise_for_status()
    site.charge("2030-05-02T09:00+02:00", "04A1B2C3D4", (10, 12))
    site.post("/sessions/1/corrections", reason="card 04A1B2C3D4 misread")
    for path in ("/sessions/1/bill", *(f"/months/{MAY}/{it}" for it in ("lines", "statement.csv", "statement.html"))):
        assert "card *** misread" in site.reader.get(path).text
        assert "04A1" not in site.reader.get(path).text
    assert [each["text"] for each in site.reader.get("/audit").json()["items"][1:4]] == [
        "The admin token previewed an import of drivers: 1 added, 0 changed.",
        "The admin token changed the driver Van 1.",
        "The admin token added a driver named ***.",
    ]


def test_a_new_time_zone_neither_drops_nor_repeats_a_session(site):
    site.charge("2030-05-31T23:00+02:00", "A1", (10, 12))
    site.charge("2030-06-01T01:00+02:00", "A1", (10, 12))
    site.post(f"/months/{MAY}/close")
    site._settings["site"] = {"timezone": "America/New_York"}
    site.restart()
    assert (site.lines(MAY, "session_id"), site.lines(JUNE, "session_id")) == ([(1,)], [(2,)])


def test_a_closed_month_that_has_lost_a_line_says_so(site):
    site.charge("2030-05-02T09:00+02:00", "A1", (10, 12))
    site.go_to("2030-06-02T08:00+02:00")
    site.post(f"/months/{MAY}/close")
    site.do(lambda: site.live.store.commit(LINES.remove(MAY, 1, 1)))
    site.restart()
    assert refusal(site.admin.get(f"/months/{MAY}"))[1].startswith("the store has lost lines of 2030-05")


def test_a_damaged_month_is_not_open_again_and_keeps_no_car_waiting(site):
    site.go_to("2030-06-02T08:00+02:00")
    site.post(f"/months/{MAY}/close")
    site.do(lambda: site.live.store.commit(Put("months", MAY, {"since": "damaged"})))
    site.charge("2030-06-03T09:00+02:00", "A1", (10, 12))
    assert site.get("/sessions/1")["energy_kwh"] == 2
    assert site.admin.get(f"/months/{MAY}").status_code == site.admin.post(f"/months/{MAY}/close").status_code == 503


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({"group": "Sales"}, "give a price or a fee"),
        ({"price_per_kwh": -1}, "price_per_kwh"),
        ({"price_per_kwh": "NaN"}, "price_per_kwh"),
        ({"price_per_kwh": "0,35"}, "price_per_kwh"),
        ({"tax_percent": 190}, "tax_percent"),
        ({"margin_percent": 5}, "needs plus_site_cost"),
        ({"periods": [{"start": "22:10", "price_per_kwh": 1}]}, "quarter hour"),
        ({"periods": [{"days": "Mo-Fr", "price_per_kwh": 1}]}, "is not one of Mon"),
    ],
)
def test_a_wrong_price_is_refused_with_its_cause(site, terms, cause):
    status, detail = refusal(site.admin.post("/prices", json=terms))
    assert (status, cause in detail) == (400, True), detail
    assert len(site.get("/prices")["items"]) == 1
