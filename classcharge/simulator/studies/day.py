"""Section 5.5: one day, step by step."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from classcharge.controller.policy import Policy
from classcharge.simulator.report import plots
from classcharge.simulator.report.page import Report
from classcharge.simulator.scenario.built_in import BUILT_IN
from classcharge.simulator.scenario.day import Day, draw_day
from classcharge.simulator.scenario.hub import Scenario
from classcharge.simulator.studies.indicators import beside_fifs, measure
from classcharge.simulator.studies.result import StudyResult, indicator_table
from classcharge.simulator.studies.runner import Job, Runner
from classcharge.simulator.studies.simulation import simulate_day
from classcharge.simulator.studies.trials import Trial, study_policy

Traced = dict[str, Any]
"""A day's `indicators`, and under `steps` a list for each of `_TRACES`."""

_TRACES = ("cars_kw", "grid_kw", "battery_kw", "stored_kwh", "parked")


def day_study(
    scenario: Scenario = BUILT_IN["december-office"], *, seed: int = 0, runner: Runner | None = None
) -> StudyResult:
    """FIFS and `nominal` on the first day of the campaign with the same seed."""
    trial, policies = Trial(scenario, seed, 0), ("fifs", "nominal")
    jobs = [Job(trace, (trial, name)) for name in policies]
    traced = dict(zip(policies, (runner or Runner()).run(jobs), strict=True))
    data = {name: beside_fifs(one["indicators"], traced["fifs"]["indicators"]) for name, one in traced.items()}
    table = indicator_table(data, scenario.currency)
    report = Report(f"One day of {scenario.name}", f"Seed {seed}. Both policies meet the same cars and weather.")
    report.table(*table)
    day = draw_day(scenario, seed)
    plot_inputs(report, day)
    plot_trace(report, day, traced, "stored_kwh", "Stored energy (kWh)", "The battery.")
    plot_trace(report, day, traced, "cars_kw", "Charging power (kW)", "Power to the cars, from all sources.")
    plot_trace(report, day, traced, "grid_kw", "Grid import (kW)", f"The limit is {scenario.grid_limit_kw:,g} kW.")
    plot_trace(report, day, traced, "parked", "Parked (cars)", "Cars leave later when they are charged later.")
    return StudyResult("day", {scenario.name: data}, step_rows(day, traced), table, report)


def trace(trial: Trial, policy: str) -> Traced:
    return trace_policy(draw_day(trial.scenario, trial.seed, trial.run), study_policy(policy, trial))


def trace_policy(day: Day, policy: Policy) -> Traced:
    record = simulate_day(day, policy)
    return {"indicators": measure(record), "steps": {name: getattr(record, name).tolist() for name in _TRACES}}


def step_rows(day: Day, traced: Mapping[str, Traced]) -> list[dict[str, Any]]:
    inputs = {"hour": _hours(day), "price_per_kwh": day.scenario.prices().tolist(), "pv_kw": day.pv_kw.tolist()}
    return [
        {"policy": policy, **{name: values[step] for name, values in (inputs | one["steps"]).items()}}
        for policy, one in traced.items()
        for step in range(day.scenario.steps)
    ]


def plot_inputs(report: Report, day: Day) -> None:
    scenario = day.scenario
    plot_steps(report, day, {"price": scenario.prices()}, f"Price ({scenario.currency}/kWh)", "The price.")
    pv_kw = {"actual": day.pv_kw, "expected": scenario.expected_pv_kw(), "clear sky": scenario.clear_sky_kw()}
    plot_steps(report, day, pv_kw, "PV power (kW)", "PV, and what was expected.")


def plot_trace(report: Report, day: Day, traced: Mapping[str, Traced], name: str, label: str, caption: str) -> None:
    plot_steps(report, day, {policy: one["steps"][name] for policy, one in traced.items()}, label, caption)


def plot_steps(report: Report, day: Day, series: Mapping[str, ArrayLike], label: str, caption: str) -> None:
    figure = plots.lines(_hours(day), series, "Time of day (h)", label, steps=True)
    figure.axes[0].set(xlim=(0, 24), xticks=range(0, 25, 3))
    report.figure(figure, caption)


def _hours(day: Day) -> list[float]:
    return [step * day.scenario.step_s / 3600 for step in range(day.scenario.steps)]
