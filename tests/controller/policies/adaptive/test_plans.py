"""Single plans."""

import math
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from classcharge.config.wiring import rows_of
from classcharge.controller.model.highs import SolverError
from classcharge.controller.policies import make_policy
from classcharge.controller.policies.adaptive import master
from classcharge.controller.policies.fifs import Fifs
from classcharge.errors import InputError
from tests.support.replays import KW, at, commuters, daily, make_car, make_site, make_snapshot, stay

HISTORY = commuters(range(-21, 0))


def adaptive(history=HISTORY, site=None):
    policy = make_policy("adaptive", site or make_site())
    policy.learn(history)
    return policy


def test_it_is_the_default_and_an_unknown_name_is_refused():
    assert make_site().control.policy == "adaptive"
    with pytest.raises(InputError, match="no policy 'cheapest'"):
        make_policy("cheapest", make_site())


def test_without_history_it_charges_like_fifs():
    snapshot = make_snapshot([make_car(n) for n in range(4)])
    assert adaptive([]).plan(snapshot).charge_kw == Fifs().plan(snapshot).charge_kw


def test_cars_that_usually_stay_wait_for_the_cheap_hours():
    cars = [make_car("a")]
    assert adaptive().plan(make_snapshot(cars)).charge_kw == {}
    assert adaptive().plan(make_snapshot(cars, 12)).charge_kw == {"a": KW}


def test_nobody_waits_for_nothing():
    plan = adaptive().plan(make_snapshot([make_car("a")], prices=[0.3] * 24))
    assert plan.charge_kw == {"a": KW}
    assert plan.spare_kw == pytest.approx(100 - KW)


@pytest.mark.parametrize("price", [-0.2, 0.0, 5000.0])
def test_no_flat_price_keeps_a_car_from_charging(price):
    assert adaptive().plan(make_snapshot([make_car("a")], prices=[price] * 24)).charge_kw == {"a": KW}


def test_a_slow_car_starts_while_a_fast_one_waits():
    plan = adaptive().plan(make_snapshot([make_car("fast"), make_car("slow", max_kw=2.3)]))
    assert plan.charge_kw == {"slow": 2.3}


@pytest.mark.parametrize("key", ["driver", "connector"])
def test_a_known_early_leaver_is_served_at_once(key):
    early = [stay(24 * day + 8, 24 * day + 10, 15, **{key: "x"}) for day in range(-21, 0, 7)]
    cars = [make_car("known", **{key: "x"}), make_car("other", **{key: "y"})]
    assert adaptive(commuters(range(-21, 0), 12) + early).plan(make_snapshot(cars)).charge_kw == {"known": KW}


def test_a_declaration_lets_a_car_wait_even_without_history():
    cars = [make_car("told", remaining_kwh=20, leaves_at=at(17)), make_car("silent")]
    plan = adaptive([]).plan(make_snapshot(cars))
    assert plan.charge_kw == {"silent": KW}
    assert plan.expected_finish == {"told": pytest.approx(at(12 + 20 / KW), abs=60)}


def test_full_service_does_not_gamble():
    careful = adaptive(site=make_site(control={"service_pct": 100}))
    assert careful.plan(make_snapshot([make_car("a")])).charge_kw == {"a": KW}


def test_scarce_power_goes_to_priority():
    cars = [make_car("first"), make_car("fleet", priority=1), make_car("last")]
    assert adaptive([]).plan(make_snapshot(cars, grid_limit_kw=KW)).charge_kw == {"fleet": pytest.approx(KW)}


def test_a_car_is_turned_down_to_let_another_use_the_rest():
    plan = adaptive([]).plan(make_snapshot([make_car(n) for n in range(3)], grid_limit_kw=14))
    assert sorted(plan.charge_kw.values()) == pytest.approx([0.375 * KW, 14 - 0.375 * KW])


def test_a_need_beyond_the_cars_power_is_reported_in_the_first_plan():
    plan = adaptive().plan(make_snapshot([make_car("a", remaining_kwh=40, leaves_at=at(10))]))
    assert plan.shortfall_kwh == {"a": pytest.approx(40 - 2 * KW)}
    assert plan.charge_kw == {"a": KW}


def test_needs_beyond_the_grid_limit_are_reported_in_the_first_plan():
    cars = [make_car(n, remaining_kwh=40, leaves_at=at(14)) for n in range(4)]
    assert sum(adaptive().plan(make_snapshot(cars, grid_limit_kw=20)).shortfall_kwh.values()) == pytest.approx(40)
    assert adaptive().plan(make_snapshot(cars, grid_limit_kw=27)).shortfall_kwh == {}


def test_needs_beyond_a_circuit_are_reported_in_the_first_plan():
    site = make_site([{"circuit": "wall"}] * 2 + [{}] * 2, circuits=[{"id": "wall", "limit_a": 16}])
    cars = [
        make_car(n, remaining_kwh=40, leaves_at=at(14), rows=rows_of(circuits, (0, 1, 2)))
        for n, circuits in enumerate([(4,), (4,), (1,)])
    ]
    shortfall_kwh = adaptive(site=site).plan(make_snapshot(cars)).shortfall_kwh
    assert shortfall_kwh.keys() <= {"0", "1"}
    assert sum(shortfall_kwh.values()) == pytest.approx(80 - 6 * 0.97 * KW)


def test_a_hopeless_request_does_not_take_from_one_that_can_be_met():
    cars = [
        make_car("greedy", remaining_kwh=200, leaves_at=at(10)),
        make_car("fair", remaining_kwh=21, leaves_at=at(10)),
    ]
    plan = adaptive().plan(make_snapshot(cars, grid_limit_kw=KW))
    assert plan.charge_kw == {"fair": pytest.approx(KW)}
    assert plan.shortfall_kwh.keys() == {"greedy"}


def test_a_quiet_morning_lowers_what_it_expects_of_the_day():
    history = [stay(24 * day + hour, 24 * day + hour + 1, 10) for day in range(-21, 0) for hour in (8, 13) * 30]
    usual_morning = [stay(8, 9, 10)] * 30
    usual, quiet = (
        adaptive(history + today).plan(make_snapshot([], 12, grid_limit_kw=999)) for today in (usual_morning, [])
    )
    assert usual.schedule.cars_kw[:12].sum() / 2 == pytest.approx(300, rel=0.1)
    assert quiet.schedule.cars_kw[:12].sum() < 0.4 * usual.schedule.cars_kw[:12].sum()


def test_the_lp_does_not_grow_with_the_fleet(monkeypatch):
    rows, real = [], master.SupplyLp
    monkeypatch.setattr(
        master, "SupplyLp", lambda supply, counts, limit: rows.append(len(counts)) or real(supply, counts, limit)
    )
    for count in (100, 2000):
        cars = [make_car(n, 8 - n / count, delivered_kwh=n % 17) for n in range(count)]
        plan = adaptive().plan(make_snapshot(cars, 12, grid_limit_kw=3 * count))
        assert sum(plan.charge_kw.values()) == pytest.approx(3 * count, abs=KW)
    assert rows[0] == rows[1]


def test_a_price_that_is_no_number_is_a_solver_error_and_leaves_no_trace():
    policy, snapshot = adaptive(), make_snapshot([make_car("a")], 12)
    with pytest.raises(SolverError):
        policy.plan(replace(snapshot, price_per_kwh=np.full(48, np.nan)))
    assert policy.plan(snapshot).charge_kw == {"a": KW}


_CARS = st.builds(
    dict,
    arrived_h=st.floats(-80, 8),
    max_kw=st.sampled_from([1.4, 3.7, KW, 22, 150]),
    delivered_kwh=st.floats(0, 200),
    remaining_kwh=st.none() | st.floats(0, 500),
    leaves_at=st.none() | st.floats(-5, 200).map(at),
    full=st.booleans(),
    priority=st.integers(-2, 1000),
    rows=st.sampled_from([(), rows_of((1,), (0,)), rows_of((1,), (0, 1, 2))]),
)


@settings(max_examples=50)
@given(
    cars=st.lists(_CARS, max_size=8),
    prices=st.lists(st.floats(-1, 3), min_size=24, max_size=24),
    numbers=st.tuples(*[st.floats(0, 120)] * 5),
    steps=st.sampled_from([1, 2, 48]),
    demand_charge=st.sampled_from([0, 15]),
)
def test_any_plan_fits_the_site_and_the_cars(cars, prices, numbers, steps, demand_charge):
    grid_kw, pv_kw, building_kw, stored_kwh, peak_kw = numbers
    battery = {"capacity_kwh": 50, "max_power_kw": 20, "reserve_kwh": 10, "round_trip_efficiency": 0.8}
    site = make_site(battery=battery, tariff={"price_per_kwh": 0.2, "demand_charge_per_kw": demand_charge})
    cars = {str(n): make_car(n, **car) for n, car in enumerate(cars)}
    snapshot = make_snapshot(list(cars.values()), 8.2, prices, grid_limit_kw=grid_kw, building_kw=building_kw)
    snapshot = replace(snapshot, battery_capacity_kwh=50, battery_power_kw=20, battery_kwh=stored_kwh)
    snapshot = replace(snapshot, price_per_kwh=snapshot.price_per_kwh[:steps], pv_kw=np.full(steps, pv_kw))
    plan = adaptive(site=site).plan(replace(snapshot, month_peak_kw=peak_kw))

    assert all(cars[name].min_kw - 1e-6 <= kw <= cars[name].max_kw + 1e-6 for name, kw in plan.charge_kw.items())
    assert not any(cars[name].full for name in (*plan.charge_kw, *plan.standby))
    assert sum(plan.charge_kw.values()) + plan.spare_kw <= max(grid_kw + pv_kw + 20 - building_kw, 0) + 1e-6
    assert abs(plan.battery_kw) <= 20 + 1e-6
    assert all(0 < kwh <= cars[name].remaining_kwh + 1e-6 for name, kwh in plan.shortfall_kwh.items())
    assert all(math.isfinite(finish) and finish >= snapshot.now for finish in plan.expected_finish.values())


def test_it_plans_in_a_process_in_which_another_policy_has_used_the_solver():
    """HiGHS fixes its number of threads at its first run, and refuses any later model that asks for another."""
    script = """
from classcharge.controller.policies import make_policy
from tests.support.replays import make_car, make_site, make_snapshot
for name in ("nominal", "adaptive", "robust"):
    print(*make_policy(name, make_site()).plan(make_snapshot([make_car("a", remaining_kwh=5)], 12)).charge_kw)
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parents[4], capture_output=True, text=True)
    assert (done.stdout.split(), done.stderr) == (["a"] * 3, "")


@pytest.mark.parametrize(("sun_kw", "battery_kw"), [(30, KW), (0, 0)])
def test_the_battery_is_not_kept_for_cars_that_seldom_come_if_pv_will_fill_it_anyway(sun_kw, battery_kw):
    history = [stay(24 * day + 19, 24 * day + 21, 20) for day in range(-28, 0, 3) for _ in range(4)]
    policy = adaptive(history, make_site(battery={"capacity_kwh": 20, "max_power_kw": 20}))
    snapshot = make_snapshot(
        [make_car("a", 17, remaining_kwh=5.5, leaves_at=at(17.5))],
        17,
        [0.25] * 19 + [0.32] * 5,
        pv_kw=daily([0] * 9 + [sun_kw] * 6 + [0] * 9).means(at(17), 1800, 48),
        battery_capacity_kwh=20,
        battery_power_kw=20,
        battery_kwh=15,
    )
    assert policy.plan(snapshot).battery_kw == pytest.approx(battery_kw, abs=0.5)
