"""The plan that stands in for a failed one."""

import numpy as np
import pytest

from classcharge.controller.policies.fifs import Fifs
from classcharge.controller.policies.stand_in import PromisesThenFifs
from tests.support.replays import KW, at, make_car, make_snapshot


def test_without_a_promise_it_is_fifs():
    cars = [make_car("a"), make_car("b", remaining_kwh=20, guaranteed_kwh=0, leaves_at=at(9))]
    snapshot = make_snapshot(cars, grid_limit_kw=KW)
    assert PromisesThenFifs().plan(snapshot) == Fifs().plan(snapshot)


@pytest.mark.parametrize("limit", [{"grid_limit_kw": 12}, {"cars_limits_kw": np.full(48, 12.0)}])
def test_a_promise_gets_a_steady_power_and_fifs_shares_the_rest(limit):
    cars = [make_car("first", priority=5), make_car("second"), make_car("told", remaining_kwh=9, leaves_at=at(10))]
    plan = PromisesThenFifs().plan(make_snapshot(cars, **limit))
    assert (plan.due_kw, plan.charge_kw) == (pytest.approx({"told": 5}), pytest.approx({"told": 5, "first": 7}))
    assert (plan.standby, plan.shortfall_kwh) == (["second"], {})


def test_with_room_a_promise_charges_at_full_power():
    plan = PromisesThenFifs().plan(make_snapshot([make_car("told", remaining_kwh=9, leaves_at=at(10))]))
    assert (plan.charge_kw, plan.spare_kw) == (pytest.approx({"told": KW}), pytest.approx(100 - KW))


def test_a_hopeless_promise_is_reported_and_gives_way():
    cars = [make_car("greedy", remaining_kwh=50, leaves_at=at(9)), make_car("fair", remaining_kwh=20, leaves_at=at(10))]
    plan = PromisesThenFifs().plan(make_snapshot(cars, grid_limit_kw=KW))
    assert (plan.charge_kw, plan.shortfall_kwh) == ({"fair": KW}, {"greedy": pytest.approx(50 - KW)})
