"""The part of a need that is a promise: how it is given, kept and shown."""

import pytest

from classcharge.csms.planning.inputs import past_session
from classcharge.csms.web.change_words import changes_in_words
from classcharge.errors import InputError
from tests.csms.web.test_driver import follow
from tests.csms.web.test_driver_import import ROME, imported
from tests.support.drivers import add
from tests.support.web import CARD

SESSION = "/chargers/CP001/connectors/1/session"
TOKEN = f"/tokens/{CARD}"
DEAR_MORNING = {"price_per_kwh": 0.4, "periods": [{"start": "12:00", "end": "16:00", "price_per_kwh": 0.1}]}


def need_of(site):
    session = site.connector()["session"]
    return session["need_kwh"], session["guaranteed_kwh"]


def waiting_car(serve, **wish):
    """At 8:00 a car of 22 kW that can wait for the cheap hours."""
    site = serve(control={"policy": "adaptive"}, tariff=DEAR_MORNING)
    box = site.charging()
    site.do(box.sample(100, watts=22_000))
    if wish:
        site.admin.patch(SESSION, json=wish).raise_for_status()
        site.wait(5)
    return site, box


def test_an_energy_without_a_guarantee_is_a_promise_in_full(site):
    site.do(site.charging().sample(125, watts=10_000))
    for change, expected in [
        ({"guaranteed_kwh": 0}, (None, None)),
        ({"energy_kwh": 20, "guaranteed_kwh": 5}, (20.125, 5.125)),
        ({"leaves_at": "2030-03-04T17:00", "priority": 1}, (20.125, 5.125)),
        ({"guaranteed_kwh": 20}, (20.125, 20.125)),
        ({"guaranteed_kwh": 0}, (20.125, 0)),
        ({"energy_kwh": 20}, (20.125, None)),
    ]:
        site.admin.patch(SESSION, json=change).raise_for_status()
        assert need_of(site) == expected


def test_a_guarantee_that_is_no_part_of_a_need_changes_nothing(site):
    site.charging()
    phone = follow(site, session_id=1)
    for send in (lambda body: site.admin.patch(SESSION, json=body), lambda body: phone.ask(**body)):
        for body in ({"guaranteed_kwh": 1}, {"energy_kwh": 5, "guaranteed_kwh": 6}, {"guaranteed_kwh": -1}):
            answer = send(body | {"leaves_at": "2030-03-04T17:00"})
            assert (answer.status_code, "guaranteed_kwh" in answer.json()["detail"]) == (400, True)
    assert (*need_of(site), site.connector()["session"]["leaves_at"]) == (None, None, None)


def test_a_tokens_guarantee_stays_only_with_its_energy(site):
    for change, expected in [
        ({"energy_kwh": 20, "guaranteed_kwh": 5}, 5),
        ({"energy_kwh": 20, "priority": 1}, 5),
        ({"energy_kwh": 30}, None),
        ({"guaranteed_kwh": 0}, 0),
        ({"energy_kwh": None}, None),
    ]:
        assert site.admin.put(TOKEN, json=change).raise_for_status().json()["guaranteed_kwh"] == expected
    for body in ({"guaranteed_kwh": 1}, {"energy_kwh": 5, "guaranteed_kwh": 6}):
        assert site.admin.put(TOKEN, json=body).status_code == 400
    for data, expected in [
        (f"id;kWh;Guaranteed (kWh)\n{CARD};20;7,5\n", 7.5),
        (f"id,energy_kwh\n{CARD},20\n", 7.5),
        (f"id,energy_kwh,guaranteed_kwh\n{CARD},4,\n", None),
    ]:
        site.admin.post("/tokens/import", content=data).raise_for_status()
        assert site.get("/tokens")["items"][0]["guaranteed_kwh"] == expected


@pytest.mark.parametrize(
    ("monday", "expected"),
    [
        ({"departure": "16:00"}, (20, 5)),
        ({"energy_kwh": 9}, (9, None)),
        ({"energy_kwh": 9, "guaranteed_kwh": 0}, (9, 0)),
    ],
)
def test_the_guarantee_comes_from_where_the_energy_does(site, monday, expected):
    driver_id = add(site, "Van", CARD, needs={"mon": monday})
    site.admin.put(TOKEN, json={"energy_kwh": 20, "guaranteed_kwh": 5}).raise_for_status()
    site.charging()
    assert need_of(site) == expected
    assert site.get(f"/drivers/{driver_id}/export")["sessions"][0]["guaranteed_kwh"] == expected[1]


def test_a_sheet_of_drivers_gives_guarantees():
    def guarantees(*files):
        (driver,) = imported(*files).drivers.values()
        return {day: need.guaranteed_kwh for day, need in driver.needs.items()}

    first = "name,guaranteed_kwh,mon kWh,tue kWh,tue guaranteed\nVan,5,20,20,0\n"
    assert guarantees(first) == guarantees(first, "name,mon kWh\nVan,20\n") == {"mon": 5, "tue": 0}
    assert guarantees(first, "name,mon kWh,tue kWh\nVan,3,0\n") == {"mon": None}
    assert "20 kWh (5 guaranteed) on Mon" in changes_in_words(imported(first), ROME)[0]
    for wrong in (
        "name,kWh,guaranteed\nVan,5,6\n",
        "name,guaranteed\nVan,6\n",
        "name,mon kWh,sat guaranteed\nVan,9,6\n",
    ):
        with pytest.raises(InputError, match=r"line 2: .*guaranteed_kwh"):
            imported(wrong)


def test_what_is_left_of_a_guarantee_outlasts_restarts_and_a_cars_own_need_replaces_it(site):
    box = site.charging(version="2.0.1")
    site.admin.patch(SESSION, json={"energy_kwh": 20, "guaranteed_kwh": 5}).raise_for_status()
    site.do(box.sample(250, watts=15_000))
    site.restart()
    assert need_of(site) == (20, 5)
    box = site.do(site.hub.connect("2.0.1", "CP001"))
    site.start_session(box, CARD, wh=250)
    assert need_of(site) == (19.75, 4.75)
    amounts = {"energyAmount": 30_000, "evMinCurrent": 6, "evMaxCurrent": 32, "evMaxVoltage": 400}
    needs = {"requestedEnergyTransfer": "AC_three_phase", "acChargingParameters": amounts}
    site.do(box.call("NotifyEVChargingNeeds", evseId=1, chargingNeeds=needs))
    assert need_of(site) == (30, None)


def test_the_policy_and_the_alarm_go_by_the_guarantee(serve):
    site, box = waiting_car(serve, energy_kwh=100, guaranteed_kwh=10, leaves_at="2030-03-04T09:00")
    assert site.live.planner.snapshot.cars[0].promised_kwh == pytest.approx(10)
    assert (site.connector()["shortfall_kwh"], "need_unmet" in site.hub.alarms) == (None, False)
    site.admin.patch(SESSION, json={"guaranteed_kwh": 30}).raise_for_status()
    site.wait(10)
    assert site.connector()["shortfall_kwh"] == pytest.approx(8.4, abs=0.3)
    assert any("short of its guaranteed energy" in each["message"] for each in site.get("/alarms")["items"])
    site.do(box.end(300))
    assert past_session(site.do(site.live.store.session(1))).guaranteed_kwh == pytest.approx(30.1)


def test_only_a_full_guarantee_keeps_its_finish_time(serve):
    site, _ = waiting_car(serve, energy_kwh=20, leaves_at="2030-03-04T17:00")
    for guaranteed_kwh, is_kept in (5, False), (20, True):
        site.admin.patch(SESSION, json={"guaranteed_kwh": guaranteed_kwh}).raise_for_status()
        site.wait(5)
        assert bool(site.live.planner.plan.kept_finish) == is_kept


def test_what_waiting_saves_the_driver_is_by_their_own_price(serve):
    site, _ = waiting_car(serve, energy_kwh=20, leaves_at="2030-03-04T17:00")
    phone = follow(site, session_id=1)
    for price, amount in [
        (None, None),
        ({"price_per_kwh": "0.30"}, "0.00"),
        ({"plus_site_cost": True, "margin_percent": 10, "tax_percent": 20}, "7.92"),
        ({"price_per_kwh": "0.30", "periods": [{"start": "11:00", "end": "18:00", "price_per_kwh": "0.35"}]}, "-1.00"),
    ]:
        if price:
            site.admin.post("/prices", json=price | {"valid_from": "2030-03-04T00:00"}).raise_for_status()
        assert phone.look()["session"]["waiting_saves"] == {"amount": amount, "currency": "EUR", "site_pct": 75}
    assert phone.ask(charge_now=True).json()["session"]["waiting_saves"] is None

    phone.ask(charge_now=False, leaves_at="2030-03-04T11:00").raise_for_status()
    site.wait(5)
    session = phone.look()["session"]
    assert (bool(session["expected_finish"]), session["waiting_saves"]) == (True, None)
