from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

from classcharge.controller.model.problem import Optimum, PowerSources, refine_supply, whole_cars
from classcharge.controller.model.reference import ReferenceSolver
from classcharge.controller.model.warm import WarmSolver
from tests.support.stages import generators, one_car, random_stage

SLACK = 1e-4


def optimum_of(charging, grid_kw=0.0, local_kw=0.0, battery_kw=0.0):
    powers = {"grid_kw": grid_kw, "local_kw": local_kw, "battery_kw": battery_kw}
    return Optimum(objective=0, charging=np.array([charging]), **{key: np.array([kw]) for key, kw in powers.items()})


def assert_lemma_3_1(stage, optimum):
    for rounding in ("floor", "largest-remainder"):
        charge = whole_cars(stage, optimum, rounding)
        supply = refine_supply(stage, optimum, stage.socket_kw * charge.sum())
        assert charge.dtype.kind == "i" and charge[0] == 0
        assert np.all(charge >= 0) and np.all(charge <= stage.vehicles)
        load_kw = stage.socket_kw * charge.sum() + stage.base_load_kw[0]
        assert supply.grid_kw + supply.local_kw == pytest.approx(load_kw)
        assert 0 <= supply.grid_kw <= min(stage.grid_limit_kw, optimum.grid_kw[0] + SLACK)
        assert -SLACK <= supply.local_kw <= stage.pv_kw[0] + supply.battery_kw + SLACK
        assert abs(supply.battery_kw) <= stage.battery_power_kw
        assert -1e-9 <= stage.battery_kwh - supply.battery_kw * stage.step_hours <= stage.battery_capacity_kwh + 1e-9


@settings(max_examples=400)
@given(generators)
def test_the_refined_action_satisfies_lemma_3_1(rng):
    stage = random_stage(rng)
    assert_lemma_3_1(stage, WarmSolver().solve(stage))


@settings(max_examples=40)
@given(generators)
def test_it_does_so_for_an_optimum_inside_a_face_too(rng):
    stage = random_stage(rng)
    assert_lemma_3_1(stage, ReferenceSolver("CLARABEL").solve(stage))


def test_flooring_forgives_a_solvers_rounding_error():
    stage = one_car(vehicles=np.array([0, 5, 5, 5.0]))
    assert whole_cars(stage, optimum_of([-1e-9, 2.9999999, 2.99, 5.0000001])).tolist() == [0, 3, 2, 5]


def test_largest_remainder_floors_only_the_total():
    stage, optimum = one_car(vehicles=np.array([0, 5, 5, 5.0])), optimum_of([0, 1.6, 0.9, 2.4])
    assert whole_cars(stage, optimum).tolist() == [0, 1, 0, 2]
    assert whole_cars(stage, optimum, "largest-remainder").tolist() == [0, 1, 1, 2]


def test_freed_power_comes_off_the_grid_first_and_then_stays_in_the_battery():
    stage = one_car(pv_kw=np.full(3, 12.0), battery_capacity_kwh=20, battery_kwh=19, battery_power_kw=10)
    optimum = optimum_of([0, 2.9], grid_kw=10, local_kw=19, battery_kw=7)
    assert refine_supply(stage, optimum, 20) == PowerSources(grid_kw=1, local_kw=19, battery_kw=7)
    assert refine_supply(stage, optimum, 15) == PowerSources(grid_kw=0, local_kw=15, battery_kw=3)
    assert refine_supply(stage, optimum, 0) == PowerSources(grid_kw=0, local_kw=0, battery_kw=-1)
    assert refine_supply(replace(stage, battery_kwh=7), optimum, 0).battery_kw == -10
