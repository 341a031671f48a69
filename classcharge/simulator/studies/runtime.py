"""Section 5.3.1 and Appendix E: the size of the LP, and the time that each solver takes."""

import time
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any

from classcharge.controller.model.demand import Classes
from classcharge.controller.model.problem import Optimum, Solver, Stage
from classcharge.controller.model.warm import WarmSolver
from classcharge.simulator.report import plots
from classcharge.simulator.report.page import Report
from classcharge.simulator.scenario.built_in import BUILT_IN
from classcharge.simulator.scenario.day import draw_day
from classcharge.simulator.scenario.hub import Scenario, ScenarioDemand
from classcharge.simulator.studies.result import StudyResult, StudyTable
from classcharge.simulator.studies.runner import Job, Runner
from classcharge.simulator.studies.simulation import simulate_day
from classcharge.simulator.studies.trials import Trial, study_policy, trials_of

_PAPER_SIZES = {(4, 60): 0.29, (6, 30): 0.36, (11, 15): 0.57, (16, 10): 0.80, (31, 5): 2.06, (51, 3): 5.68}
"""Classes and minutes a step, with the paper's mean seconds for the first stage: MATLAB, CVX and Mosek."""
_REFERENCE_STAGES = 6
_COLUMNS = {
    "classes": ("Classes", "d"),
    "step_minutes": ("Step (min)", "d"),
    "steps": ("Steps", "d"),
    "variables": ("LP variables", ",d"),
    "paper_first_mean_s": ("Paper: first stage, mean (s)", ".2f"),
    "cvxpy_first_mean_s": ("cvxpy: first stage, mean (s)", ".3f"),
    "cvxpy_first_max_s": ("cvxpy: max (s)", ".3f"),
    "highs_first_mean_s": ("highs: first stage, mean (s)", ".3f"),
    "highs_first_max_s": ("highs: max (s)", ".3f"),
    "highs_day_s": ("highs: whole day (s)", ".3f"),
}


@dataclass
class TimedSolver:
    """Keeps every stage, its optimal value and the CPU time that it took."""

    solver: Solver
    stages: list[Stage] = field(default_factory=list)
    objectives: list[float] = field(default_factory=list)
    times_s: list[float] = field(default_factory=list)

    def solve(self, stage: Stage) -> Optimum:
        started = time.process_time()
        optimum = self.solver.solve(stage)
        self.times_s.append(time.process_time() - started)
        self.stages.append(stage)
        self.objectives.append(optimum.objective)
        return optimum


def runtime_study(
    scenario: Scenario = BUILT_IN["december-office"], *, runs: int = 3, seed: int = 0, runner: Runner | None = None
) -> StudyResult:
    """Times the scenario at the paper's six sizes, and at its own."""
    own = scenario.top_class + 1, scenario.step_minutes
    sizes = sorted({*_PAPER_SIZES, own}, key=lambda size: size[0] / size[1])
    jobs = [Job(_time_day, (trial,)) for size in sizes for trial in trials_of(_resized(scenario, *size), runs, seed)]
    results = iter((runner or Runner()).run(jobs))
    timed = {size: [next(results) for _ in range(runs)] for size in sizes}
    rows = [_row(*size, days) for size, days in timed.items()]
    table = StudyTable(
        [title for title, _ in _COLUMNS.values()],
        [["-" if row[key] is None else format(row[key], form) for key, (_, form) in _COLUMNS.items()] for row in rows],
    )
    report = Report(
        f"Solver times for {scenario.name}",
        f"CPU seconds over {runs} days, building the model included. cvxpy solves each stage from scratch with "
        "Clarabel; highs is warm from the second stage on. The paper used MATLAB, CVX and Mosek on another machine.",
    )
    report.table(*table)
    first = {solver: [row[f"{solver}_first_mean_s"] for row in rows] for solver in ("cvxpy", "highs")}
    figure = plots.lines([row["variables"] for row in rows], first, "LP variables (count)", "First stage (CPU s)")
    report.figure(figure, "The first stage of the day, which both solve from scratch.")
    by_stage = {solver: _by_stage(timed[own], solver) for solver in ("cvxpy", "highs")}
    figure = plots.scatter(by_stage, "Stage (steps since midnight)", "Solve time (CPU s)", joined=True)
    figure.axes[0].set_yscale("log")
    report.figure(figure, f"Stage by stage as the horizon shrinks, with {own[0]} classes and {own[1]}-minute steps.")
    return StudyResult("runtime", {"sizes": rows}, rows, table, report)


def time_warm_day(trial: Trial) -> TimedSolver:
    solver = TimedSolver(WarmSolver(time_limit_s=600))
    simulate_day(draw_day(trial.scenario, trial.seed, trial.run), study_policy("nominal", trial, solver))
    return solver


def time_reference(stages: list[Stage]) -> TimedSolver:
    from classcharge.controller.model.reference import ReferenceSolver  # cvxpy takes a second to import.

    solver = TimedSolver(ReferenceSolver("CLARABEL"))
    for stage in stages:
        solver.solve(stage)
    return solver


def _time_day(trial: Trial) -> dict[str, dict[str, list[float]]]:
    warm = time_warm_day(trial)
    reference = time_reference(warm.stages[:: max(len(warm.stages) // _REFERENCE_STAGES, 1)])
    return {
        name: {"stages": [stage.tau for stage in solver.stages], "times_s": solver.times_s}
        for name, solver in (("highs", warm), ("cvxpy", reference))
    }


def _resized(scenario: Scenario, classes: int, step_minutes: int) -> Scenario:
    """The same hub and drivers, in other steps and classes."""
    grid = Classes(classes - 1, scenario.socket_kw, 60.0 * step_minutes)
    expected = ScenarioDemand(scenario).expected(0, 1440 // step_minutes, grid)
    entering = expected.arrivals.sum(axis=0)
    return scenario.changed(
        step_minutes=step_minutes,
        top_class=grid.top,
        entry_class_probability=(entering if entering.any() else entering + 1).tolist(),
        departure_probability=expected.departure_probability[0].tolist(),
    )


def _row(classes: int, step_minutes: int, days: list[Any]) -> dict[str, Any]:
    steps = 1440 // step_minutes
    row: dict[str, Any] = {
        "classes": classes,
        "step_minutes": step_minutes,
        "steps": steps,
        "variables": (2 * classes + 4) * steps + classes + 1,
        "paper_first_mean_s": _PAPER_SIZES.get((classes, step_minutes)),
    }
    for solver in ("cvxpy", "highs"):
        first_s = [day[solver]["times_s"][0] for day in days]
        row |= {f"{solver}_first_mean_s": fmean(first_s), f"{solver}_first_max_s": max(first_s)}
    return row | {"highs_day_s": fmean(sum(day["highs"]["times_s"]) for day in days)}


def _by_stage(days: list[Any], solver: str) -> tuple[list[float], list[float]]:
    times_s = zip(*(day[solver]["times_s"] for day in days), strict=True)
    return days[0][solver]["stages"], list(map(fmean, times_s))
