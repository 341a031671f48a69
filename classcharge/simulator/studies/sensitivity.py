"""Section 5.7: one setting changed at a time."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from classcharge.errors import InputError
from classcharge.simulator.report import plots
from classcharge.simulator.report.page import Report
from classcharge.simulator.scenario.built_in import BUILT_IN
from classcharge.simulator.scenario.hub import Scenario
from classcharge.simulator.studies.result import StudyResult, headline_table, run_rows, summarise
from classcharge.simulator.studies.runner import Runner
from classcharge.simulator.studies.trials import compare, trials_of


@dataclass(frozen=True)
class _Sweep:
    label: str
    factors: tuple[float, ...]
    unit: Callable[[Scenario], float]
    """What the factors multiply."""
    apply: Callable[[Scenario, float], Scenario]


def _with_battery(scenario: Scenario, capacity_kwh: float) -> Scenario:
    """Its power stays. A hub that has no battery gets one that empties in two hours, like the paper's."""
    return scenario.changed(
        battery_capacity_kwh=capacity_kwh,
        battery_power_kw=scenario.battery_power_kw or capacity_kwh / 2,
        battery_kwh=min(scenario.battery_kwh, capacity_kwh),
    )


SWEEPS = {
    "grid_limit_kw": _Sweep(
        "Grid limit (kW)",
        (0.5, 0.7, 0.85, 1, 1.15, 1.3),
        lambda scenario: scenario.grid_limit_kw,
        lambda scenario, value: scenario.changed(grid_limit_kw=value),
    ),
    "arrival_intensity": _Sweep(
        "Arrivals (times the scenario's)", (0.5, 0.75, 1, 1.5, 2), lambda _: 1, Scenario.busier
    ),
    "battery_capacity_kwh": _Sweep(
        "Battery capacity (kWh)",
        (0, 0.25, 0.5, 1, 2.25),
        lambda scenario: scenario.battery_capacity_kwh or scenario.grid_limit_kw,
        _with_battery,
    ),
    "pv_uncertainty": _Sweep(
        "PV uncertainty w (share of the clear-sky power)",
        (0, 0.25, 0.5, 0.75, 1),
        lambda _: 1,
        lambda scenario, value: scenario.changed(pv_uncertainty=value),
    ),
}


def sensitivity_study(
    scenario: Scenario = BUILT_IN["december-office"],
    *,
    parameters: Sequence[str] = tuple(SWEEPS),
    values: Sequence[float] = (),
    runs: int = 15,
    seed: int = 0,
    runner: Runner | None = None,
) -> StudyResult:
    """`nominal` against FIFS over a range of each parameter, or over `values` of a single one."""
    if not parameters or not set(parameters) <= set(SWEEPS):
        raise InputError(f"a parameter must be one of {', '.join(SWEEPS)}")
    if values and len(set(parameters)) > 1:
        raise InputError("values can be given for one parameter only; name it")
    trials = {
        (name, f"{value:g}"): trials_of(SWEEPS[name].apply(scenario, value), runs, seed)
        for name in parameters
        for value in sorted(values) or [factor * SWEEPS[name].unit(scenario) for factor in SWEEPS[name].factors]
    }
    results = compare(runner or Runner(), trials, ["nominal"])
    data: dict[str, dict[str, Any]] = {name: {} for name in parameters}
    for (name, value), result in results.items():
        data[name][value] = summarise(result)

    report = Report(
        f"Sensitivity of {scenario.name}",
        f"Means over {runs} days for each value, seed {seed}, with 95 % confidence intervals. Gamma stays at "
        f"{scenario.gamma:g}. PV uncertainty only ever lowers the power, so a smaller w also means more PV.",
    )
    for name, sweep in data.items():
        _report_sweep(report, SWEEPS[name].label, sweep, scenario.currency)
    nominal = {f"{name} = {value}": {"nominal": data[name][value]["nominal"]} for name, value in results}
    rows = [row for (name, value), result in results.items() for row in run_rows(result, parameter=name, value=value)]
    return StudyResult("sensitivity", data, rows, headline_table("Setting", nominal, scenario.currency), report)


def _report_sweep(report: Report, label: str, sweep: Mapping[str, Any], currency: str) -> None:
    def curve(policy: str, key: str) -> Any:
        return np.array([summary[policy][key] for summary in sweep.values()], dtype=np.float64)

    report.heading(label)
    values = [float(value) for value in sweep]
    against_fifs = {
        "Cost saving (%)": curve("nominal", "cost_saving_pct"),
        "Saving per kWh (%)": curve("nominal", "saving_per_kwh_pct"),
        "Energy delivered (%)": curve("nominal", "energy_vs_fifs_pct") - 100,
        "Relative delta class (points)": curve("nominal", "delta_class_vs_fifs_points"),
    }
    figure = plots.lines(values, against_fifs, label, "nominal against FIFS (% or points)")
    report.figure(figure, "Savings and service.")
    energy = {
        f"{policy}, {kind}": curve(policy, key)
        for kind, key in (("delivered", "energy_kwh"), ("from the grid", "grid_energy_kwh"))
        for policy in ("fifs", "nominal")
    }
    report.figure(plots.lines(values, energy, label, "Energy in a day (kWh)"), "Energy delivered and bought.")
    report.table(*headline_table(label, sweep, currency))
