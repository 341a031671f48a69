"""What the bill is made of, and that `adaptive` answers to each part of it."""

from datetime import date, datetime
from zoneinfo import ZoneInfo

import pytest

from classcharge.controller.policy import PastSession
from classcharge.controller.series import Series
from classcharge.simulator.replay.comparison import run
from classcharge.simulator.replay.history import History, Replay
from tests.support.replays import CHEAP_NOON, at, commuters, daily, make_replay, make_site, promise, stay

FLAT = [0.3] * 24
NOON_SUN = [0] * 12 + [10] * 3 + [0] * 9
EVENING_LOAD = [0] * 18 + [10] * 3 + [0] * 3
CHEAP_NIGHT = [0.1] * 4 + [0.3] * 20
BATTERY = {"capacity_kwh": 20, "max_power_kw": 10}
SUNNY_DAYS = daily(NOON_SUN, -7)
PV = {"peak_kw": 10}


def test_the_bill_by_hand():
    tariff = {"fee_per_kwh": 0.1, "tax_pct": 25, "export_price_per_kwh": 0.05, "demand_charge_per_kw": 30}
    replay = make_replay(make_site(pv=PV, tariff=tariff), [stay(8, 17, 20)], pv=NOON_SUN, building=[2] * 24)
    outcome = run(replay, "fifs")
    assert (outcome.energy_kwh, outcome.grid_peak_kw, outcome.served_90_pct) == pytest.approx((20, 13.04, 100))
    assert outcome.demand_cost == pytest.approx(13.04)
    assert outcome.cost == pytest.approx((20 + 2 * 21) * 0.5 - 24 * 0.05 + 13.04)
    assert outcome.price_per_kwh == pytest.approx((20 * 0.5 + 11.04) / 20)


def test_it_learns_to_charge_in_the_cheap_hours_and_the_bound_is_no_dearer():
    replay = make_replay(make_site(), commuters(range(-21, 1)))
    fifs, adaptive, bound = (run(replay, name) for name in ("fifs", "adaptive", "perfect_foresight"))
    assert adaptive.energy_kwh == pytest.approx(fifs.energy_kwh) == bound.energy_kwh
    assert (fifs.price_per_kwh, bound.price_per_kwh) == pytest.approx((0.3, 0.1))
    assert 0.1 - 1e-9 <= adaptive.price_per_kwh < 0.12


def test_it_is_paid_for_charging_at_a_negative_price():
    prices = [0.1] * 13 + [-0.2] * 2 + [0.1] * 9
    assert run(make_replay(make_site(), [promise(8, 17, 20)], prices, declared=True), "adaptive").cost == pytest.approx(
        -4
    )


@pytest.mark.parametrize(("export_price", "cost"), [(0.0, 0.0), (0.5, 20 * 0.3 - 30 * 0.5)])
def test_a_car_takes_the_pv_unless_exporting_it_pays_more(export_price, cost):
    site = make_site(pv=PV, tariff={"export_price_per_kwh": export_price})
    replay = make_replay(site, [promise(8, 17, 20)], FLAT, pv=SUNNY_DAYS, declared=True)
    assert run(replay, "adaptive").cost == pytest.approx(cost, abs=0.3)


@pytest.mark.parametrize(("export_price", "stored_kwh"), [(0.05, 20), (0.5, 0)])
def test_the_battery_stores_pv_unless_exporting_it_pays_more(export_price, stored_kwh):
    site = make_site(pv=PV, battery=BATTERY, tariff={"export_price_per_kwh": export_price})
    replay = make_replay(site, [stay(1, 2, 0.001)], FLAT, pv=SUNNY_DAYS, building=EVENING_LOAD)
    expected = (30 - stored_kwh) * (0.3 - export_price)
    assert run(replay, "adaptive").cost == pytest.approx(expected, abs=0.01)


def test_an_empty_site_exports_its_pv_when_that_pays_more_than_keeping_it():
    site = make_site(pv=PV, battery=BATTERY, tariff={"export_price_per_kwh": 0.5})
    replay = make_replay(site, [stay(1, 2, 0.001)], FLAT, pv=SUNNY_DAYS)
    assert run(replay, "adaptive").cost == pytest.approx(-30 * 0.5, abs=0.01)


@pytest.mark.parametrize(
    ("battery", "cost"),
    [
        ({}, 9),
        ({"grid_charging": True}, 20 * 0.1 + 10 * 0.3),
        ({"grid_charging": True, "reserve_kwh": 5}, 15 * 0.1 + 15 * 0.3),
        ({"grid_charging": True, "round_trip_efficiency": 0.64}, 25 * 0.1 + 14 * 0.3),
        ({"grid_charging": True, "round_trip_efficiency": 0.3}, 9),
        ({"grid_charging": True, "wear_per_kwh": 0.05}, 20 * 0.15 + 10 * 0.3),
        ({"grid_charging": True, "wear_per_kwh": 0.25}, 9),
    ],
)
@pytest.mark.parametrize("name", ["adaptive", "perfect_foresight"])
def test_the_battery_trades_only_where_it_may_and_it_pays(name, battery, cost):
    replay = make_replay(make_site(battery=BATTERY | battery), [stay(1, 2, 0.001)], CHEAP_NIGHT, building=EVENING_LOAD)
    assert run(replay, name).cost == pytest.approx(cost, abs=0.01)


def test_a_demand_charge_lowers_the_peak_and_the_bill():
    replay = make_replay(make_site(tariff={"demand_charge_per_kw": 15}), commuters(range(-21, 2)), FLAT, days=2)
    fifs, adaptive = run(replay, "fifs"), run(replay, "adaptive")
    assert adaptive.energy_kwh > 0.99 * fifs.energy_kwh
    assert adaptive.grid_peak_kw < 0.5 * fifs.grid_peak_kw
    assert adaptive.cost < fifs.cost


def test_a_peak_that_is_already_paid_for_is_used():
    site = make_site(tariff={"demand_charge_per_kw": 300})
    cars = [promise(8, 20, 30), promise(8, 20, 30)]
    spike = Series.of([(at(1), at(2), 40)])
    fresh, paid = (run(make_replay(site, cars, building=load, declared=True), "adaptive") for load in (None, spike))
    assert fresh.cars_kw.max() < 12
    assert paid.cars_kw[24:30].sum() / 2 == pytest.approx(60)


@pytest.mark.parametrize(("day", "hours"), [(date(2025, 3, 30), 23), (date(2025, 10, 26), 25)])
def test_days_on_which_the_clock_changes(day, hours):
    zone = ZoneInfo("Europe/Berlin")
    tariff = {"price_per_kwh": 0.3, "periods": [{"start": "05:00", "end": "07:00", "price_per_kwh": 0.1}]}
    arrives, leaves = (datetime(day.year, day.month, day.day, hour, tzinfo=zone).timestamp() for hour in (0, 9))
    car = PastSession(arrived_at=arrives, left_at=leaves, energy_kwh=20, requested_kwh=20, declared_departure=leaves)
    site = make_site(timezone="Europe/Berlin", tariff=tariff)
    outcome = run(Replay.of_days(site, History(sessions=[car]), day, day, declared=True), "adaptive")
    assert len(outcome.cars_kw) == 2 * hours
    assert (outcome.energy_kwh, outcome.cost) == pytest.approx((20, 2))


def test_the_cheap_hours_are_shared_under_the_grid_limit():
    cars = [promise(8, 17, 20) for _ in range(4)]
    outcome = run(make_replay(make_site(grid_limit_kw=22.08), cars, CHEAP_NOON, declared=True), "adaptive")
    assert outcome.grid_kw.max() <= 22.08 + 1e-6
    assert outcome.energy_kwh == pytest.approx(80)
    assert outcome.cost < 1.25 * (66.24 * 0.1 + 13.76 * 0.3)
