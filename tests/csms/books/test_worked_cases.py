"""Sessions over OCPP, whose bills were worked out by hand."""

import json

import pytest

from tests.support.docs import example

BOTH = pytest.mark.parametrize("version", ["1.6", "2.0.1"])
SMALL_HOURS = [
    {"start": "02:00", "end": "03:00", "price_per_kwh": "0.90"},
    {"start": "03:00", "end": "04:00", "price_per_kwh": "0.50"},
]


def test_the_example_in_the_manual(office):
    site = office("2030-05-01T08:00+02:00")
    site.driver("A driver", "CARD01", "Sales")
    site.post("/prices", **json.loads(example("billing.md", "json")))
    site.charge("2030-05-02T21:40+02:00", "CARD01", (20, 18), (30, 20))
    assert site.lines("2030-05", "energy_amount", "net", "total") == [("4.10", "4.60", "5.47")]


@BOTH
def test_a_night_price_across_midnight_and_the_end_of_a_month(office, version):
    site = office("2030-05-31T12:00+02:00", version)
    night = {"start": "23:30", "end": "06:00", "price_per_kwh": "0.2150"}
    weekend = {"days": "Sat, Sun", "price_per_kwh": "0.1875"}
    site.post("/prices", price_per_kwh="0.3490", periods=[night, weekend], session_fee="0.35", tax_percent=19)
    # A Friday. 3.5 kWh by day, 3 kWh by night, and 2 kWh on Saturday; the second meter value spans 23:30.
    site.charge("2030-05-31T22:50+02:00", "A1", (20, 7.5), (50, 3), (10, 9), (20, 4.5))
    site.charge("2030-06-01T00:40+02:00", "A1", (20, 3))  # Still May in UTC.

    (line,) = site.lines("2030-05")
    assert line["rates"] == [["0.1875", "3.000"], ["0.2150", "1.500"], ["0.3490", "3.500"]]
    # 0.5625 + 0.3225 + 1.2215 = 2.1065; 2.11 + 0.35 = 2.46; 19 % of that is 0.4674.
    assert [line[key] for key in ("energy_amount", "net", "tax", "total")] == ["2.11", "2.46", "0.47", "2.93"]
    assert (line["site_cost"], line["start_register_kwh"], line["stop_register_kwh"]) == (
        "1.60",
        "1000.000",
        "1008.000",
    )
    # 0.1875 is 0.19; with the fee 0.54; 19 % of that is 0.1026.
    assert site.lines("2030-06", "energy_kwh", "total") == [("1.000", "0.64")]


@pytest.mark.parametrize(
    ("start", "minutes", "rates", "total"),
    [
        # 01:30 to 03:30 on the clock is one hour, and no part of it lies between 02:00 and 03:00.
        ("2030-03-31T01:30+01:00", 60, [["0.30", "5.000"], ["0.50", "5.000"]], "4.00"),
        # 01:30 to 03:30 on the clock is three hours, and two of them lie between 02:00 and 03:00.
        ("2030-10-27T01:30+02:00", 180, [["0.30", "5.000"], ["0.50", "5.000"], ["0.90", "20.000"]], "22.00"),
    ],
    ids=["spring", "autumn"],
)
def test_both_clock_changes(office, start, minutes, rates, total):
    site = office(f"{start[:8]}20T12:00Z")
    site.post("/prices", price_per_kwh="0.30", periods=SMALL_HOURS)
    site.charge(start, "A1", (minutes, 10))
    assert site.lines(start[:7], "rates", "total") == [(rates, total)]


def test_a_card_changes_hands_and_a_price_changes_within_a_month(office):
    site = office("2030-05-01T08:00+02:00")
    site.driver("First holder", "CARD01", "Sales")
    site.post("/prices", price_per_kwh="0.50")
    site.post("/prices", group="Sales", price_per_kwh="0.30")
    site.post("/prices", group="Sales", price_per_kwh="0.36", valid_from="2030-05-15T09:15")
    site.charge("2030-05-15T09:00+02:00", "CARD01", (30, 20))  # It keeps the price at which it began.
    site.charge("2030-05-16T09:00+02:00", "CARD01", (30, 20), stop=False)
    site.admin.put("/tokens/CARD01", json={"label": "Second holder"}).raise_for_status()
    site.do(site.box.end(site.wh))
    site.charge("2030-05-17T09:00+02:00", "CARD01", (30, 20))

    assert site.lines("2030-05", "driver", "group", "total") == [
        ("First holder", "Sales", "3.00"),
        ("First holder", "Sales", "3.60"),
        ("Second holder", None, "5.00"),
    ]
    month = site.get("/months/2030-05")
    assert [(each["driver"], each["sessions"], each["total"]) for each in month["drivers"]] == [
        ("First holder", 2, "6.60"),
        ("Second holder", 1, "5.00"),
    ]
    assert [(each["group"], each["total"]) for each in month["groups"]] == [("Sales", "6.60"), (None, "5.00")]
    assert (month["sums"]["total"], month["sums"]["site_cost"]) == ("11.60", "6.00")


@pytest.mark.parametrize(
    ("terms", "net", "tax", "total"),
    [
        # 7.5 kWh cost the site 1.50. With 10 % and 0.02 a kWh that is 1.80.
        (
            {"plus_site_cost": True, "margin_percent": 10, "price_per_kwh": 0.02, "tax_percent": 21},
            "1.80",
            "0.38",
            "2.18",
        ),
        # 1.50 with its tax is 1.815, and the margin of 0.15 has its own in it: 1.965.
        (
            {"plus_site_cost": True, "price_per_kwh": 0.02, "tax_percent": 21, "tax_included": True},
            "1.63",
            "0.34",
            "1.97",
        ),
        # 2.175 exactly, which binary fractions would round down.
        ({"price_per_kwh": 0.29, "tax_percent": 19, "tax_included": True}, "1.83", "0.35", "2.18"),
    ],
    ids=["cost plus", "cost plus with tax included", "a half cent"],
)
def test_margins_and_tax(office, terms, net, tax, total):
    site = office("2030-05-01T08:00+02:00")
    site.post("/prices", **terms)
    site.charge("2030-05-02T09:00+02:00", "A1", (30, 15))
    assert site.lines("2030-05", "net", "tax", "total") == [(net, tax, total)]


@BOTH
def test_an_idle_fee_is_for_a_car_that_wanted_no_more(office, version):
    site = office("2030-05-01T08:00+02:00", version)
    site.post("/prices", session_fee=1, idle_fee_per_hour="2.50", idle_grace_min=15, idle_fee_max="2.00")
    site.charge("2030-05-02T09:00+02:00", "FULL", (10, 11), (2, 0), (48, 0))
    site.charge("2030-05-03T09:00+02:00", "LONG", (10, 11), (2, 0), (70, 0))
    site.charge("2030-05-04T09:00+02:00", "NONE", (2, 0), (20, 0))
    site.charge("2030-05-05T09:00+02:00", "HELD", (10, 11), stop=False)
    site.admin.patch("/chargers/CP001/connectors/1/session", json={"mode": "paused"}).raise_for_status()
    for _ in range(3):
        site.wait(600)
        site.do(site.box.sample(site.wh, watts=0, amperes=(0, 0, 0)))
    site.do(site.box.end(site.wh))
    assert site.lines("2030-05", "idle_min", "idle_fee", "total") == [
        (35, "1.46", "2.46"),
        (57, "2.00", "3.00"),
        (0, "0.00", "0.00"),
        (0, "0.00", "1.00"),
    ]


@pytest.mark.parametrize(
    ("event", "idle_min"), [("SuspendedEV", 30), ("Faulted", 0), ("SuspendedEVSE", 0), ("a pause and a restart", 0)]
)
def test_no_idle_fee_is_due_for_what_the_charger_or_the_site_did(office, event, idle_min):
    site = office("2030-05-01T08:00+02:00")
    site.post("/prices", idle_fee_per_hour=6)
    site.charge("2030-05-02T09:00+02:00", "A1", (2, 12), (3, 12), stop=False)
    box = site.box
    if " " not in event:
        site.do(box.say(event))
    else:
        site.admin.patch("/chargers/CP001/connectors/1/session", json={"mode": "paused"}).raise_for_status()
    for step in range(10):
        site.wait(180)
        site.do(box.sample(site.wh, watts=0, amperes=(0, 0, 0)))
        if event.endswith("restart") and step == 0:
            site.admin.patch("/chargers/CP001/connectors/1/session", json={"mode": "smart"}).raise_for_status()
        elif event.endswith("restart") and step == 5:
            site.restart()
            old, box = box, site.do(site.hub.connect(boot=False))
            box.transaction, box.connector = old.transaction, 1
    site.do(box.end(site.wh + 10))  # The last digit of a coarse register.
    assert site.lines("2030-05", "idle_min") == [(idle_min,)]


def test_a_display_shows_the_drivers_price(office):
    site = office("2030-05-01T08:00+02:00", "2.0.1", tariff={"price_per_kwh": 0.2, "show_on_chargers": True})
    site.post("/prices", price_per_kwh="0.50", session_fee=1)
    site.charge("2030-05-02T09:00+02:00", "A1", (10, 12), stop=False)
    assert site.do(site.box.end(site.wh))["totalCost"] == 2


def test_a_currency_without_cents(office):
    site = office("2030-05-01T08:00+02:00", tariff={"price_per_kwh": 20, "currency": "JPY"})
    site.post("/prices", price_per_kwh="31.5", tax_percent=10)
    site.charge("2030-05-02T09:00+02:00", "A1", (30, 15))
    assert site.lines("2030-05", "net", "tax", "site_cost") == [("236", "24", "150")]
