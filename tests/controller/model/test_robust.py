from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings

from classcharge.controller.model.highs import SolverError
from classcharge.controller.model.reference import ReferenceSolver
from classcharge.controller.model.warm import WarmSolver
from tests.support.stages import assert_feasible, generators, one_car, random_stage

RELAXED = ReferenceSolver(relaxed=True)


def within(rng, stage, uncertainty):
    """Each moment anywhere in its own interval, and often at an end of it."""

    def off(values):
        return values * (1 + uncertainty * np.clip(rng.uniform(-2, 2, values.shape), -1, 1))

    return replace(
        stage,
        pv_kw=np.append(stage.pv_kw[0], off(stage.pv_kw[1:])),
        arrivals=off(stage.arrivals),
        departure_probability=np.minimum(off(stage.departure_probability), 1),
    )


@settings(max_examples=60)
@given(generators)
def test_the_relaxation_is_tight(rng):
    """Proposition 4.1: the same optimal value, by a plan that the equality form can carry out."""
    stage = random_stage(rng)
    relaxed = RELAXED.solve(stage)
    assert relaxed.objective == pytest.approx(WarmSolver().solve(stage).objective, rel=1e-6, abs=1e-6)
    assert_feasible(stage, relaxed)


def test_the_relaxation_is_not_tight_without_its_condition():
    stage = one_car(beta=np.array([-1.0, -1.0]))
    assert ReferenceSolver().solve(stage).objective == pytest.approx(4)
    with pytest.raises(SolverError, match="unbounded"):
        RELAXED.solve(stage)


@settings(max_examples=60)
@given(generators)
def test_the_robust_plan_is_feasible_for_any_moments_inside_the_intervals(rng):
    stage, uncertainty = replace(random_stage(rng), building_kw=0.0), rng.choice([0.2, 0.5, 1.0])
    worst = stage.worst_case(uncertainty)
    robust = WarmSolver().solve(worst)
    assert robust.objective == pytest.approx(RELAXED.solve(worst).objective, rel=1e-6, abs=1e-6)
    for _ in range(10):
        assert_feasible(within(rng, stage, uncertainty), robust)


def test_the_nominal_plan_is_not():
    stage = one_car(vehicles=np.zeros(2), arrivals=np.array([[0, 1.0], [0, 0], [0, 0]]))
    with pytest.raises(AssertionError, match="charging"):
        assert_feasible(stage.worst_case(0.2), WarmSolver().solve(stage))


def test_the_worst_case_keeps_the_pv_reading_and_prefers_the_forecasts_own_interval():
    stage = one_car(pv_kw=np.full(3, 10.0))
    assert stage.worst_case(0.2).pv_kw.tolist() == [10, 8, 8]
    assert stage.worst_case(0.2, np.array([1.0, 3.0, 12.0])).pv_kw.tolist() == [10, 3, 10]
