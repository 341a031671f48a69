"""Section 5.6: `nominal`, `robust` and FIFS when the expectations are themselves wrong."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from classcharge.errors import InputError
from classcharge.simulator.report import plots
from classcharge.simulator.report.page import Report
from classcharge.simulator.scenario.built_in import BUILT_IN
from classcharge.simulator.scenario.hub import Scenario
from classcharge.simulator.studies.indicators import INDICATORS, sample
from classcharge.simulator.studies.result import StudyResult, headline_table, run_rows, summarise
from classcharge.simulator.studies.runner import Runner
from classcharge.simulator.studies.trials import Trial, compare, trials_of

PAPER_SCENARIO = BUILT_IN["december-office"].changed(gamma=7)
PAPER_LEVELS_PCT = (20.0, 50.0)

_POLICIES = ("fifs", "nominal", "robust")


def robust_study(
    scenario: Scenario = PAPER_SCENARIO,
    *,
    uncertainties_pct: Sequence[float] = PAPER_LEVELS_PCT,
    runs: int = 50,
    seed: int = 0,
    runner: Runner | None = None,
) -> StudyResult:
    """For each day, the true arrivals, departures and PV are each the expected ones times a factor in the interval."""
    if not uncertainties_pct or not all(0 <= level <= 100 for level in uncertainties_pct):
        raise InputError("an uncertainty must be from 0 to 100 %")
    trials = {
        f"{level:g}": [_with_forecast_error(trial, level / 100) for trial in trials_of(scenario, runs, seed)]
        for level in uncertainties_pct
    }
    results = compare(runner or Runner(), trials, _POLICIES)
    data = {level: summarise(result) for level, result in results.items()}
    table = headline_table("Uncertainty (%)", data, scenario.currency)
    report = Report(
        f"Wrong forecasts at {scenario.name}",
        f"Means over {runs} days, seed {seed}, gamma {scenario.gamma:g}, with 95 % confidence intervals. On each day "
        "the true arrival rates, departure probabilities and PV are each off by one factor, drawn evenly from the "
        "interval. nominal plans for the middle of the intervals, and robust for their worst end.",
    )
    report.table(*table)
    for key in ("price_per_kwh", "energy_kwh", "relative_delta_class_pct"):
        series = {policy: [sample(result[policy], key) for result in results.values()] for policy in _POLICIES}
        label = INDICATORS[key].label(scenario.currency)
        groups = [f"± {level}" for level in results]
        report.figure(plots.boxes(groups, series, label, "Uncertainty (%)"), f"{INDICATORS[key].title}, day by day.")
    rows = [row for level, result in results.items() for row in run_rows(result, uncertainty_pct=level)]
    return StudyResult("robust", data, rows, table, report)


def _with_forecast_error(trial: Trial, uncertainty: float) -> Trial:
    errors = np.random.default_rng([abs(trial.seed), trial.run, 0, 1]).uniform(-1, 1, 3)
    arrivals, departures, pv = (1 + uncertainty * errors).tolist()
    scenario = trial.scenario
    truth = scenario.busier(arrivals).changed(
        departure_probability=np.minimum(departures * scenario.departures(), 1).tolist(),
        pv_peak_kw=pv * scenario.pv_peak_kw,
    )
    return replace(trial, truth=truth, uncertainty=uncertainty)
