"""Promises under several limits at once, and what the wiring lets through."""

import numpy as np
import pytest

from classcharge.config.wiring import Wiring, rows_of
from classcharge.controller.policies import make_policy
from classcharge.controller.policies.adaptive.wiring_curve import wiring_curve
from tests.support.replays import KW, at, make_car, make_site, make_snapshot

WALL = [{"id": "wall", "limit_a": 16}]
ON_WALL, ELSEWHERE = (rows_of((first_row,), (0, 1, 2)) for first_row in (4, 1))


def plan_of(cars, grid_limit_kw):
    site = make_site([{"circuit": "wall"}] * 2 + [{}] * 2, grid_limit_kw, circuits=WALL)
    return make_policy("adaptive", site).plan(make_snapshot(cars, grid_limit_kw=grid_limit_kw))


def test_promises_that_fit_each_limit_but_not_both_are_reported():
    """Two cars need the connection for the first hour. Those on the wall then lack their circuit's first hour."""

    def shortfall_kwh(wall_kwh):
        cars = [make_car(n, remaining_kwh=10, leaves_at=at(9), rows=ELSEWHERE) for n in "ab"]
        cars += [make_car(n, remaining_kwh=wall_kwh, leaves_at=at(10), rows=ON_WALL) for n in "cd"]
        return sum(plan_of(cars, 2 * KW).shortfall_kwh.values())

    assert shortfall_kwh(9) == pytest.approx(38 - 3 * 0.97 * KW)
    assert shortfall_kwh(5.5) == 0


@pytest.mark.parametrize(("priority", "short"), [(0, "late"), (1, "early")])
def test_what_does_not_fit_is_taken_from_the_lowest_priority_and_then_the_latest_car(priority, short):
    need = {"remaining_kwh": 15, "leaves_at": at(10), "rows": ON_WALL}
    plan = plan_of([make_car("early", 7, **need), make_car("late", 8, priority=priority, **need)], 100)
    assert plan.shortfall_kwh == {short: pytest.approx(30 - 2 * 0.97 * KW)}


def test_a_departure_that_has_passed_takes_nothing_from_other_promises():
    cars = [make_car("overdue", 7, remaining_kwh=5, leaves_at=at(7.9), rows=ON_WALL)]
    plan = plan_of([*cars, make_car("due", remaining_kwh=21, leaves_at=at(10), rows=ON_WALL)], 100)
    assert (plan.shortfall_kwh, plan.due_kw) == ({"overdue": pytest.approx(5)}, {"due": pytest.approx(KW)})


def test_many_promises_are_judged_limit_by_limit():
    cars = [make_car(n, remaining_kwh=2, leaves_at=at(10), rows=ON_WALL) for n in range(40)]
    assert sum(plan_of(cars, 100).shortfall_kwh.values()) == pytest.approx(80 - 2 * 0.97 * KW)


@pytest.mark.parametrize("order", [1, -1])
def test_a_charger_on_one_phase_does_not_hide_the_other_two(order):
    chargers = [{"circuit": "wall", "phases": 1}, {"circuit": "wall", "max_current_a": 32}][::order]
    curve = wiring_curve(Wiring(make_site(chargers, 20, circuits=WALL)), 20)
    assert np.interp([5, 20, 500], *curve) == pytest.approx([5, KW, KW])
