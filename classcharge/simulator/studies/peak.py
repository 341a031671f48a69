"""Section 5.1: a controller that shaves the peak beside the class MPC, which lowers the cost."""

from dataclasses import replace
from typing import Any

import numpy as np

from classcharge.simulator.report.page import Report
from classcharge.simulator.scenario.day import draw_day
from classcharge.simulator.scenario.hub import Scenario
from classcharge.simulator.studies.day import (
    Traced,
    plot_inputs,
    plot_steps,
    plot_trace,
    step_rows,
    trace,
    trace_policy,
)
from classcharge.simulator.studies.indicators import beside_fifs
from classcharge.simulator.studies.result import StudyResult, indicator_table
from classcharge.simulator.studies.runner import Job, Runner
from classcharge.simulator.studies.trials import Trial

# fmt: off
_DUTCH_EUR_PER_MWH = (  # Day-ahead, 13 February 2023, from Ember (CC BY 4.0).
    138.64, 135.30, 134.04, 129.04, 130.84, 137.37, 163.19, 196.08, 202.20, 196.20, 173.35, 141.00,
    123.10, 120.00, 120.00, 121.00, 150.23, 188.06, 221.80, 206.60, 187.86, 168.92, 160.97, 150.12,
)
# fmt: on

DUTCH_OFFICE = Scenario.model_validate(
    {
        "name": "dutch-office",
        "price_per_kwh": [price / 1000 for price in _DUTCH_EUR_PER_MWH],
        "cars_per_day": 89,
        "arrivals_per_hour": [0] * 6 + [4, 24, 34, 13, 4, 2, 4, 3, 1] + [0] * 9,
        "step_minutes": 15,
        "top_class": 17,
        "entry_class_probability": {"centre": 12.5, "width": 4},
        "departure_rate": 0,
        "chargers": 174,
        "socket_kw": 7.2,
        "grid_limit_kw": 1000,
        "battery_capacity_kwh": 0,
        "battery_power_kw": 0,
        "pv_peak_kw": 270,
        "pv_start_hour": 8,
        "pv_end_hour": 18,
        "pv_uncertainty": 0.2,
        "gamma": 0.5,
    }
)
_RECONSTRUCTED = (
    "From the paper: 89 cars, 15-minute steps, 18 classes, gamma 0.5, a 1 MW grid limit, no battery, and PV from 8:00 "
    "to 18:00. The prices are the Dutch day-ahead prices of 13 February 2023 (Ember). Reconstructed, since the paper "
    "has only figures or nothing: the arrival times, the cars' needs (chosen to come near its 1,847 kWh), 7.2 kW "
    "sockets, cars that stay all day (both of its controllers deliver the same energy), the size of the PV (chosen to "
    "yield about the 1,530 kWh that its batch MPC used) and the noise of the PV."
)
_PAPER = {
    "batch_mpc": {"cars": 89, "energy_kwh": 1846.8, "grid_peak_kw": 64.7, "grid_energy_kwh": 316.25, "cost": 48.53},
    "nominal": {"cars": 89, "energy_kwh": 1846.8, "grid_peak_kw": 141.2, "grid_energy_kwh": 364.12, "cost": 54.91},
}
_SHOWN = ("cars", "energy_kwh", "grid_peak_kw", "grid_energy_kwh", "cost", "price_per_bought_kwh")
_HALVINGS = 7
_CHECKPOINTS = {16: 0.8, 23: 1.0}
"""By each hour, this share of what FIFS has delivered by then is due."""


def peak_study(scenario: Scenario = DUTCH_OFFICE, *, seed: int = 0, runner: Runner | None = None) -> StudyResult:
    trial = Trial(scenario, seed, 0)
    jobs = {
        "fifs": Job(trace, (trial, "fifs")),
        "batch_mpc": Job(_trace_batch, (trial,)),
        "nominal": Job(trace, (trial, "nominal")),
        "calibrated": Job(_trace_calibrated, (trial,)),
    }
    traced = dict(zip(jobs, (runner or Runner()).run(list(jobs.values())), strict=True))
    columns = {name: beside_fifs(one["indicators"], traced["fifs"]["indicators"]) for name, one in traced.items()}
    data: dict[str, dict[str, Any]] = {name: dict(values) for name, values in columns.items()}
    data["calibrated"]["gamma"] = traced["calibrated"]["gamma"]
    for name, figures in _PAPER.items() if scenario == DUTCH_OFFICE else ():
        paper = figures | {"price_per_bought_kwh": figures["cost"] / figures["grid_energy_kwh"]}
        data[name]["paper"] = columns[f"{name}, paper"] = dict(paper)

    table = indicator_table(columns, scenario.currency, _SHOWN)
    report = Report(
        f"Peak shaving against cost at {scenario.name}",
        f"One day, seed {seed}. batch_mpc follows the paper's description of Hermans et al. (2024): it spreads one "
        "batch of energy for the lowest peak, shares it equally among the cars, and uses no battery. Its two targets "
        "are our choice: 80 % of what FIFS has delivered by 16:00, and all of it by 23:00. So it knows the size of the "
        f"batch. nominal has gamma {scenario.gamma:g}. calibrated is nominal with {data['calibrated']['gamma']:.3g}, "
        "the smallest gamma that delivers as much on this day: the longer cars stay, the more a gamma hurries them.",
    )
    if scenario == DUTCH_OFFICE:
        report.text(_RECONSTRUCTED)
    report.table(*table)
    day = draw_day(scenario, seed)
    plot_trace(report, day, traced, "grid_kw", "Grid import (kW)", "Power from the grid.")
    cars_kw, grid_kw = (np.array(traced["batch_mpc"]["steps"][name]) for name in ("cars_kw", "grid_kw"))
    sources = {"to the cars": cars_kw, "from PV": cars_kw - grid_kw, "from the grid": grid_kw}
    plot_steps(report, day, sources, "Power (kW)", "Where batch_mpc's power comes from.")
    plot_trace(report, day, traced, "parked", "Parked (cars)", "Cars at the hub.")
    plot_inputs(report, day)
    return StudyResult("peak", {scenario.name: data}, step_rows(day, traced), table, report)


def _trace_calibrated(trial: Trial) -> Traced:
    def with_gamma(gamma: float) -> Traced:
        return trace(replace(trial, scenario=trial.scenario.changed(gamma=gamma)), "nominal") | {"gamma": gamma}

    low, best = 0.0, with_gamma(trial.scenario.gamma)
    due_kwh = best["indicators"]["energy_kwh"] - 1e-6
    for _ in range(_HALVINGS):
        middle = with_gamma((low + best["gamma"]) / 2)
        if middle["indicators"]["energy_kwh"] >= due_kwh:
            best = middle
        else:
            low = middle["gamma"]
    return best


def _trace_batch(trial: Trial) -> Traced:
    from classcharge.simulator.studies.batch_mpc import BatchMpc  # cvxpy takes a second to import.

    scenario = trial.scenario
    fifs_kw = trace(trial, "fifs")["steps"]["cars_kw"]
    due = {round(hour * 3600 / scenario.step_s): share for hour, share in _CHECKPOINTS.items()}
    targets_kwh = {step: share * sum(fifs_kw[:step]) * scenario.step_s / 3600 for step, share in due.items()}
    policy = BatchMpc(targets_kwh, scenario.arrivals(), scenario.socket_kw)
    return trace_policy(draw_day(scenario, trial.seed, trial.run), policy)
