import math

import numpy as np
import pytest
from hypothesis import given, settings

from classcharge.controller.policies.fifs import Fifs
from classcharge.controller.policy import Car, Snapshot
from tests.support.stages import generators


def plan(cars, pv_kw=0.0, **site):
    snapshot = Snapshot(now=0, step_s=300, cars=cars, price_per_kwh=np.ones(1), pv_kw=np.array([pv_kw]), **site)
    return Fifs().plan(snapshot)


def car(name, **facts):
    return Car(**{"id": str(name), "arrived_at": 0, "max_kw": 22.0} | facts)


@settings(max_examples=200)
@given(generators)
def test_it_is_the_algorithm_of_appendix_d(rng):
    cars = [car(index, full=rng.random() < 0.3) for index in range(rng.integers(12))]
    limit_kw, pv_kw, most_kw = rng.uniform(0, 100, 3)
    stored_kwh, delta = rng.uniform(0, 10), 1 / 12
    found = plan(
        cars, pv_kw, grid_limit_kw=limit_kw, battery_capacity_kwh=10, battery_power_kw=most_kw, battery_kwh=stored_kwh
    )

    unfinished = [one.id for one in cars if not one.full]
    places = min(len(unfinished), math.floor((limit_kw + pv_kw + min(most_kw, stored_kwh / delta)) / 22))
    rest_kw = 22 * places - pv_kw
    q = (
        min(rest_kw, most_kw, stored_kwh / delta)
        if rest_kw >= 0
        else -min(-rest_kw, most_kw, (10 - stored_kwh) / delta)
    )
    assert found.charge_kw == dict.fromkeys(unfinished[:places], 22)
    assert found.standby == unfinished[places:]
    assert found.battery_kw == pytest.approx(q)


def test_a_real_car_takes_what_is_left_if_it_can_be_turned_down_that_far():
    cars = [car("a", min_kw=4.1), car("b", min_kw=4.1), car("c", min_kw=1.4)]
    assert plan(cars, grid_limit_kw=30).charge_kw == {"a": 22, "b": 8}
    assert plan(cars, grid_limit_kw=25).charge_kw == {"a": 22, "c": 3}


def test_priority_goes_first_and_a_car_past_its_need_last():
    cars = [car("served", remaining_kwh=0), car("early"), car("urgent", priority=1)]
    assert list(plan(cars, grid_limit_kw=100).charge_kw) == ["urgent", "early", "served"]


def test_the_building_comes_first_and_the_rest_is_spare():
    assert plan([car("a")], grid_limit_kw=50, building_kw=20).spare_kw == 8
    assert plan([car("a")], grid_limit_kw=50, building_kw=80).charge_kw == {}
