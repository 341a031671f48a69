import pytest

from classcharge.controller.policies.fifs import EarliestDeadlineFirst, EqualSharing
from tests.support.replays import KW, at, make_car, make_snapshot


def test_the_earliest_deadline_goes_first_and_silent_cars_last():
    cars = [make_car("silent"), make_car("late", leaves_at=at(17)), make_car("soon", leaves_at=at(10))]
    plan = EarliestDeadlineFirst().plan(make_snapshot(cars, grid_limit_kw=KW + 5))
    assert plan.charge_kw == {"soon": KW, "late": pytest.approx(5)}
    assert plan.standby == ["silent"]


def test_what_a_slow_car_leaves_is_shared_by_the_others():
    cars = [make_car("a"), make_car("b"), make_car("slow", max_kw=3), make_car("full", full=True)]
    plan = EqualSharing().plan(make_snapshot(cars, grid_limit_kw=19))
    assert plan.charge_kw == pytest.approx({"a": 8, "b": 8, "slow": 3}, abs=1e-4)


def test_below_the_minimum_those_that_have_had_least_charge():
    cars = [make_car(kwh, delivered_kwh=kwh) for kwh in (9, 1, 5)]
    plan = EqualSharing().plan(make_snapshot(cars, grid_limit_kw=10))
    assert plan.charge_kw == pytest.approx({"1": 5, "5": 5}, abs=1e-4)
    assert plan.standby == ["9"]
