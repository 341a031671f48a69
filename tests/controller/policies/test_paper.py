from dataclasses import replace

import numpy as np
import pytest

from classcharge.config import Site
from classcharge.controller.model.demand import Classes, paper_departure_probability
from classcharge.controller.model.warm import WarmSolver
from classcharge.controller.policies import make_policy
from classcharge.controller.policies.paper import PaperPolicy
from classcharge.controller.policy import Car, Snapshot
from classcharge.simulator.scenario.built_in import BUILT_IN
from classcharge.simulator.scenario.hub import ScenarioDemand

MIDNIGHT = 1_800_057_600  # UTC
OFFICE = BUILT_IN["december-office"]


def site(**sections):
    chargers = [{"id": "A", "max_current_a": 16}]
    return Site.model_validate({"site": {"timezone": "UTC", "grid_limit_kw": 100}, "chargers": chargers} | sections)


def car(name, remaining_kwh, **facts):
    return Car(**{"id": name, "arrived_at": 0, "max_kw": 22.0, "remaining_kwh": remaining_kwh} | facts)


def snapshot(cars, steps=48, **facts):
    outlook = {"price_per_kwh": np.full(steps, 0.1), "pv_kw": np.zeros(steps), "grid_limit_kw": 100.0}
    return Snapshot(**{"now": MIDNIGHT - 7200, "step_s": 300, "cars": cars} | outlook | facts)


def at_the_office(solver=None, **options):
    return PaperPolicy(OFFICE.classes, ScenarioDemand(OFFICE), solver=solver or WarmSolver(), **options)


def test_a_need_is_rounded_up_to_a_class_and_capped():
    classes = Classes(30, 22, 300)
    assert [classes.of(kwh) for kwh in (-1, 0, 0.1, 5.5, 5.51, 500)] == [0, 0, 1, 3, 4, 30]


def test_departures_follow_the_papers_formula():
    assert paper_departure_probability(30)[[0, 30]] == pytest.approx([0.15 * 31 / 32, 0.15 / 32])


def test_within_a_class_the_first_to_arrive_charges_unless_another_has_priority():
    cars = [car("first", 1), car("second", 1), car("third", 1)]
    plan = at_the_office().plan(snapshot(cars, grid_limit_kw=50))
    assert (plan.charge_kw, plan.standby, plan.spare_kw) == ({"first": 22, "second": 22}, ["third"], 6)
    cars[2] = replace(cars[2], priority=1)
    assert list(at_the_office().plan(snapshot(cars, grid_limit_kw=50)).charge_kw) == ["third", "first"]


def test_a_full_car_gets_nothing_and_one_past_its_need_stands_by():
    plan = at_the_office().plan(snapshot([car("full", 9, full=True), car("past", 0), car("unknown", None)], now=0))
    assert "full" not in [*plan.charge_kw, *plan.standby]
    assert plan.standby[-1] == "past"
    assert "unknown" in [*plan.charge_kw, *plan.standby]


def test_a_limit_below_one_socket_still_charges_a_car_that_can_be_turned_down():
    plan = at_the_office().plan(snapshot([car("a", 1, min_kw=4.1)], grid_limit_kw=10))
    assert plan.charge_kw == pytest.approx({"a": 10})


def test_a_building_above_the_grid_limit_leaves_nothing_but_is_no_failure():
    plan = at_the_office().plan(snapshot([car("a", 1, min_kw=4.1)], building_kw=500))
    assert (plan.charge_kw, plan.spare_kw) == ({}, 0)


def test_robust_does_not_count_on_doubtful_pv():
    sun_later = snapshot([car("a", 1)], price_per_kwh=np.full(48, 1.5), pv_kw=np.append(0, np.full(47, 50.0)))
    doubtful = replace(sun_later, pv_low_kw=np.zeros(48))
    assert at_the_office().plan(doubtful).charge_kw == {}
    assert at_the_office(robust=True).plan(doubtful).charge_kw == {"a": 22}


def test_the_batterys_reserve_is_not_planned_with():
    policy = make_policy("nominal", site(battery={"capacity_kwh": 50, "max_power_kw": 30, "reserve_kwh": 20}))
    facts = {"battery_capacity_kwh": 50, "battery_power_kw": 30, "battery_kwh": 21}
    plan = policy.plan(snapshot([car("a", 20, max_kw=11)], **facts))
    assert plan.schedule.battery_kw.sum() / 12 == pytest.approx(1)


def rolling_outlook(now):
    """The office's prices, PV and a part-charged battery, for the 24 hours from `now`."""
    step = int(now - MIDNIGHT) // 300
    return {
        "now": now,
        "price_per_kwh": np.roll(OFFICE.prices(), -step),
        "pv_kw": np.roll(OFFICE.expected_pv_kw(), -step),
        "grid_limit_kw": OFFICE.grid_limit_kw,
        "battery_capacity_kwh": OFFICE.battery_capacity_kwh,
        "battery_power_kw": OFFICE.battery_power_kw,
        "battery_kwh": 100.0,
    }


def test_before_midnight_a_rolling_horizon_keeps_its_battery_and_its_cars_where_a_shrinking_one_does_not():
    rolling = snapshot([car("nearly", 1), car("half", 15)], **rolling_outlook(MIDNIGHT - 600))
    shrinking = replace(rolling, price_per_kwh=rolling.price_per_kwh[:2], pv_kw=rolling.pv_kw[:2], rolling=False)
    plan = at_the_office().plan(rolling)
    assert (plan.charge_kw, plan.battery_kw) == ({"nearly": 22, "half": 22}, 0)
    assert at_the_office().plan(shrinking).battery_kw >= 22
    assert list(at_the_office().plan(replace(shrinking, battery_kwh=0)).charge_kw) == ["nearly"]


def test_a_rolling_horizon_stays_warm_through_midnight():
    warm = WarmSolver()
    policy, pivots = at_the_office(warm), []
    for step in range(-6, 7):
        policy.plan(snapshot([car("a", 30 - 1.83 * step)], **rolling_outlook(MIDNIGHT + 300 * step)))
        pivots.append(warm.iterations)
    assert max(pivots[1:]) < pivots[0] / 3
    assert np.mean(pivots[1:]) < pivots[0] / 8


@pytest.mark.parametrize("name", ["nominal", "robust"])
def test_on_a_real_site_a_late_car_is_filled_across_midnight(name):
    policy, need_kwh = make_policy(name, site(control={"step_minutes": 15})), 22.0
    for step in range(-2, 6):
        cars = [car("late", need_kwh, max_kw=11.0, delivered_kwh=22 - need_kwh)]
        plan = policy.plan(snapshot(cars, steps=96, now=MIDNIGHT + 900 * step, step_s=900))
        need_kwh -= plan.charge_kw["late"] / 4
    assert need_kwh == 0
