"""Sites where a single car meets the limit."""

import pytest

from classcharge.config.check import warnings_for
from classcharge.controller.readings import Readings
from classcharge.controller.regulator import Traits
from tests.support.power import Bench, site_of

PV = {"peak_kw": 30, "preset": "classcharge"}
FEED = {"circuits": [{"id": "feed", "limit_a": 40}]}
ON_FEED = [{"circuit": "feed"}] * 2


def test_a_single_phase_charger_on_a_household_supply_gets_at_least_its_minimum():
    bench = Bench(site_of([{"phases": 1}], grid_limit_kw=3))
    bench.plug(0, phases=1)
    bench.run(5)
    assert bench.limits_a() == [8]


def test_a_car_that_starts_late_is_not_refused_for_lack_of_eight_amperes():
    bench = Bench(site_of(1, grid_limit_kw=5))
    bench.plug(0, max_a=0)
    bench.run(600)
    bench.chargers[0].car.max_a = 32
    bench.run(120)
    assert bench.limits_a() == [7]


@pytest.mark.parametrize(("count", "within_s", "limits_a"), [(1, 1, [15]), (2, 20, [9, 6])])
def test_cars_that_start_before_the_first_profile_do_not_wait_longer_than_they_must(count, within_s, limits_a):
    bench = Bench(site_of(count, grid_limit_kw=10.4), connect=False)
    for index in range(count):
        bench.plug(index)
        bench.connect(index)
    bench.plan(dict(enumerate(0.69 * amperes for amperes in limits_a)))
    bench.run(within_s)
    assert bench.limits_a() == limits_a


def test_what_a_car_leaves_behind_goes_to_one_that_the_plan_had_to_turn_down():
    bench = Bench(site_of(2, grid_limit_kw=30))
    bench.plug(0)
    bench.plug(1)
    bench.plan({0: 22.08, 1: 7.92})
    bench.run(60)
    bench.unplug(0)
    bench.run(10)
    assert bench.limits_a() == [0, 32]


def test_a_limit_that_no_write_will_replace_leaves_the_rest_to_the_others():
    bench = Bench(site_of(ON_FEED, **FEED), {0: Traits(timed=False, slot="default")}, connect=False)
    for index in (0, 1):
        bench.plug(index)
        bench.connect(index)
    bench.plan({0: 22, 1: 22})
    bench.run(90)
    assert sum(bench.limits_a()) == 40
    assert min(bench.limits_a()) >= 8


def test_a_charger_that_cannot_hold_a_lease_gets_what_is_firm():
    bench = Bench(site_of(1, grid_limit_kw=11.1, pv=PV))
    bench.chargers[0].skew_s = 200
    bench.regulator.chargers.set_clock_offset("CP0/1", 200, bench.now)
    bench.readings = lambda: Readings(pv_kw=30)
    bench.run(120)
    bench.plug(0)
    bench.run(5)
    assert bench.limits_a() == [16]


def test_the_first_reading_of_pv_counts_at_once():
    bench = Bench(site_of(1, grid_limit_kw=11.1, pv=PV), connect=False)
    bench.readings = lambda: Readings(pv_kw=None)
    bench.connect(0)
    bench.run(5)
    bench.readings = lambda: Readings(pv_kw=30)
    bench.plug(0)
    bench.run(5)
    assert bench.limits_a() == [32]


def test_no_lease_reaches_into_the_fallback_currents():
    safety = {"handover_s": 600, "lease_s": 600}
    bench = Bench(site_of(ON_FEED, 12, 8, pv=PV, safety=safety, circuits=[{"id": "feed", "limit_a": 32}]))
    bench.readings = lambda: Readings(pv_kw=30)
    bench.plug(0)
    bench.run(700, each_second=bench.assert_circuits_hold_for_ever)
    assert bench.limits_a() == [32, 0]


def test_without_a_meter_the_battery_does_not_wait_for_meter_values():
    battery = {"capacity_kwh": 40, "max_power_kw": 20, "preset": "classcharge"}
    bench = Bench(site_of(1, grid_limit_kw=10, pv=PV, battery=battery))
    bench.readings = lambda: Readings(pv_kw=15, battery_kwh=20, battery_capacity_kwh=40, battery_max_kw=20)
    bench.run(100)
    assert bench.regulator.battery_kw == -15
    bench.plug(0)
    for _ in range(60):
        bench.run(1, meter_every_s=0)
        assert bench.cars_kw() - 15 - bench.regulator.battery_kw <= 10 + 1e-6
    assert bench.limits_a() == [32]


def test_a_reduction_is_sent_without_the_store_even_when_a_renewal_is_due():
    bench = Bench(site_of(1))
    bench.plug(0)
    bench.run(5)
    bench.raises = False
    bench.run(int(bench.regulator.renewal_s), meter_every_s=0)
    bench.plan({0: 11})
    bench.run(1)
    assert bench.limits_a() == [16]


@pytest.mark.parametrize(
    ("pv_kw", "battery_kw", "limit_a"),
    [(10, 0, 27), (10, -10, 16), (10, None, 16), (0, -4, 10)],
    ids=["idle", "storing the PV", "silent", "charging from the grid"],
)
def test_without_a_meter_what_a_read_only_battery_may_take_is_not_granted(pv_kw, battery_kw, limit_a):
    battery = {"capacity_kwh": 40, "max_power_kw": 20, "preset": "classcharge", "read_only": True}
    bench = Bench(site_of(1, grid_limit_kw=11.1, pv=PV, battery=battery))
    bench.readings = lambda: Readings(pv_kw=pv_kw, battery_kw=battery_kw)
    bench.run(110)
    bench.plug(0)
    bench.run(5)
    assert bench.limits_a() == [limit_a]


@pytest.mark.parametrize(("phases", "warned"), [(1, False), (3, True)])
def test_check_says_when_a_supply_is_too_small_for_its_charger(phases, warned):
    warnings = warnings_for(site_of([{"phases": phases}], grid_limit_kw=3))
    assert any("minimum current" in each for each in warnings) == warned


def test_a_car_on_an_unknown_limit_gets_what_fits_if_its_share_does_not():
    bench = Bench(site_of(1, grid_limit_kw=11), connect=False)
    bench.plug(0)
    bench.connect(0)
    bench.plan({0: 11})
    bench.run(1)
    assert bench.limits_a() == [15]
