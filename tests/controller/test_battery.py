from dataclasses import replace

import pytest

from classcharge.config.energy import Battery
from classcharge.controller.battery import Storage, battery_setpoint_kw
from classcharge.controller.policy import Plan

STORAGE = Storage(capacity_kwh=100, power_kw=30, one_way_efficiency=0.9, reserve_kwh=10)


def setpoint_kw(load_kw, pv_kw, stored_kwh=50, storage=STORAGE, **plan):
    site = {"load_kw": load_kw, "pv_kw": pv_kw, "grid_limit_kw": 50, "stored_kwh": stored_kwh, "hold_s": 3600}
    return battery_setpoint_kw(Plan(charge_kw={}, **plan), storage=storage, **site)


def test_steered_batteries_add_up():
    storage = Storage.of(
        [
            Battery(capacity_kwh=30, max_power_kw=10, round_trip_efficiency=0.81, reserve_kwh=3, grid_charging=True),
            Battery(capacity_kwh=10, max_power_kw=5, round_trip_efficiency=0.81, wear_per_kwh=0.08),
            Battery(capacity_kwh=500, max_power_kw=500, read_only=True),
        ]
    )
    assert (storage.capacity_kwh, storage.power_kw, storage.reserve_kwh, storage.grid_charging) == (40, 15, 3, False)
    assert (storage.one_way_efficiency, storage.wear_per_kwh) == pytest.approx((0.9, 0.02))


def test_a_round_trip_loses_both_ways():
    assert STORAGE.stored_after(50, -10, 3600) == pytest.approx(59)
    assert STORAGE.stored_after(59, 8.1, 3600) == pytest.approx(50)


@pytest.mark.parametrize(
    ("case", "expected_kw"),
    [
        ({"load_kw": 40, "pv_kw": 0, "battery_kw": 12}, 12),
        ({"load_kw": 5, "pv_kw": 0, "battery_kw": 12}, 5),
        ({"load_kw": 25, "pv_kw": 5, "battery_follows_load": True}, 20),
        ({"load_kw": 60, "pv_kw": 0}, 10),
        ({"load_kw": 40, "pv_kw": 0, "import_target_kw": 25}, 15),
        ({"load_kw": 5, "pv_kw": 25}, -20),
        ({"load_kw": 5, "pv_kw": 25, "battery_stores_surplus": False}, 0),
        ({"load_kw": 5, "pv_kw": 25, "battery_stores_surplus": False, "battery_kw": -8}, -8),
        ({"load_kw": 20, "pv_kw": 8, "battery_kw": -25}, -8),
        ({"load_kw": 20, "pv_kw": 8, "battery_kw": -25, "storage": replace(STORAGE, grid_charging=True)}, -25),
        ({"load_kw": 40, "pv_kw": 0, "battery_kw": -25, "storage": replace(STORAGE, grid_charging=True)}, -10),
        ({"load_kw": 40, "pv_kw": 0, "battery_kw": 30, "stored_kwh": 20}, 9),
        ({"load_kw": 0, "pv_kw": 40, "stored_kwh": 91}, -10),
    ],
)
def test_the_setpoint_inside_a_step(case, expected_kw):
    assert setpoint_kw(**case) == pytest.approx(expected_kw)
