from dataclasses import replace

import highspy
import numpy as np
import pytest
from hypothesis import given, settings

from classcharge.controller.model.highs import SolverError
from classcharge.controller.model.reference import ReferenceSolver
from classcharge.controller.model.warm import WarmSolver
from classcharge.simulator.scenario.built_in import BUILT_IN
from classcharge.simulator.studies.open_loop import first_stage
from classcharge.simulator.studies.runtime import time_warm_day
from classcharge.simulator.studies.trials import Trial
from tests.support.stages import assert_feasible, generators, next_stage, one_car, play_plan, random_stage


def assert_optimal(stage, optimum):
    assert optimum.objective == pytest.approx(ReferenceSolver().solve(stage).objective, rel=1e-6, abs=1e-6)
    assert_feasible(stage, optimum)
    cost = stage.step_hours * stage.price_per_kwh @ optimum.grid_kw
    satisfaction = (play_plan(stage, optimum) @ stage.beta).sum()
    assert optimum.objective == pytest.approx(cost - stage.gamma * satisfaction, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("solver", [WarmSolver, ReferenceSolver])
@pytest.mark.parametrize(
    ("gamma", "charging", "objective"), [(0.4, [0, 0, 0], 0), (1, [0, 1, 0], 1 - 2), (5, [1, 0, 0], 3 - 15)]
)
def test_a_car_charges_never_cheaply_or_at_once_as_gamma_rises(solver, gamma, charging, objective):
    optimum = solver().solve(one_car(gamma=gamma))
    assert optimum.charging[:, 1] == pytest.approx(charging)
    assert optimum.objective == pytest.approx(objective)


@pytest.mark.parametrize("solver", [WarmSolver, ReferenceSolver])
def test_the_battery_is_not_charged_from_the_grid(solver):
    stage = one_car(
        vehicles=np.zeros(2),
        arrivals=np.array([[0, 0], [0, 1.0], [0, 0]]),
        gamma=5,
        battery_capacity_kwh=10,
        battery_power_kw=10,
        pv_kw=np.array([4.0, 0, 0]),
    )
    optimum = solver().solve(stage)
    assert optimum.battery_kw == pytest.approx([-4, 0, 4])
    assert optimum.grid_kw == pytest.approx([0, 0, 6])


@settings(max_examples=150)
@given(generators)
def test_a_cold_solve_agrees_with_cvxpy(rng):
    stage = random_stage(rng)
    assert_optimal(stage, WarmSolver().solve(stage))


@pytest.mark.parametrize("rolling", [False, True])
@settings(max_examples=15)
@given(generators)
def test_warm_solves_agree_with_cvxpy(rolling, rng):
    solver, stage = WarmSolver(), random_stage(rng, steps=10)
    for _ in range(9):
        assert_optimal(stage, solver.solve(stage))
        stage = next_stage(rng, stage, rolling=rolling)


@settings(max_examples=15)
@given(generators)
def test_a_warm_solver_takes_whatever_comes_next(rng):
    """New prices and limits, the same step again, a clock that jumps either way, or another problem altogether."""
    solver, stage = WarmSolver(), random_stage(rng)
    for _ in range(8):
        assert_optimal(stage, solver.solve(stage))
        stage = [
            replace(stage, price_per_kwh=rng.permutation(stage.price_per_kwh), gamma=rng.uniform(0, 8)),
            replace(stage, grid_limit_kw=rng.uniform(0, 100), battery_power_kw=rng.uniform(0, 20)),
            replace(stage, battery_capacity_kwh=0.0, battery_kwh=0.0, socket_kw=7.4),
            replace(stage, tau=stage.tau + int(rng.integers(-5, 20))),
            random_stage(rng),
        ][rng.integers(5)]


def test_a_day_at_the_papers_size_ends_on_the_objectives_of_cvxpy():
    day = time_warm_day(Trial(BUILT_IN["december-office"], 0, 0))
    for step in (170, 230, 287):
        expected = ReferenceSolver("CLARABEL").solve(day.stages[step]).objective
        assert day.objectives[step] == pytest.approx(expected, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("failures", [1, 2])
def test_a_run_that_ends_without_an_optimum_is_tried_again_from_scratch(monkeypatch, failures):
    real, methods = highspy.Highs.run, []

    def give_up_at_first(highs):
        methods.append(highs.getOptionValue("solver")[1])
        return real(highs) if len(methods) > failures else highspy.HighsStatus.kWarning

    monkeypatch.setattr(highspy.Highs, "run", give_up_at_first)
    rng = np.random.default_rng(5)
    solver, stage = WarmSolver(), random_stage(rng, steps=10)
    optimum = solver.solve(stage)
    assert methods == ["simplex", "ipm", "simplex"][: failures + 1]
    assert_optimal(stage, optimum)
    for _ in range(4):
        stage = next_stage(rng, stage)
        assert_optimal(stage, solver.solve(stage))


def test_the_time_limit_ends_a_solve():
    with pytest.raises(SolverError, match="time limit"):
        WarmSolver(time_limit_s=1e-6).solve(first_stage(BUILT_IN["december-office"]))


def test_each_solve_has_the_whole_time_limit(monkeypatch):
    """HiGHS counts the time of all its runs together."""
    real, allowed = highspy.Highs.run, []

    def note_the_limit(highs):
        allowed.append(highs.getOptionValue("time_limit")[1] - highs.getRunTime())
        return real(highs)

    monkeypatch.setattr(highspy.Highs, "run", note_the_limit)
    solver = WarmSolver(time_limit_s=100)
    for gamma in (0.4, 1, 5):
        solver.solve(one_car(gamma=gamma))
    assert allowed == pytest.approx([50] * 3, abs=1e-9)


@pytest.mark.parametrize("key", ["price_per_kwh", "pv_kw"])
@pytest.mark.parametrize("warm", [False, True])
def test_a_value_that_is_no_number_is_refused_and_the_next_stage_solved(key, warm):
    solver = WarmSolver()
    if warm:
        solver.solve(one_car())
    with pytest.raises(SolverError):
        solver.solve(one_car(**{key: np.array([0.1, np.nan, 0.1])}))
    assert solver.solve(one_car()).objective == pytest.approx(-1)
