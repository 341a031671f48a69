"""Section 5.3.2: the frontier of cost and service over gamma, and the smallest gamma that meets a target."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from classcharge.errors import InputError
from classcharge.simulator.report import plots
from classcharge.simulator.report.page import Report
from classcharge.simulator.scenario.built_in import BUILT_IN
from classcharge.simulator.scenario.hub import Scenario
from classcharge.simulator.studies.campaign import by_name
from classcharge.simulator.studies.indicators import INDICATORS
from classcharge.simulator.studies.open_loop import first_stage, planned_indicators
from classcharge.simulator.studies.published import published
from classcharge.simulator.studies.result import StudyResult, StudyTable, headline_table, labelled_table, summarise
from classcharge.simulator.studies.runner import Job, Runner
from classcharge.simulator.studies.trials import compare, trials_of

_SERVICE = "relative_delta_class_pct"
_SHOWN = ("cost", "energy_kwh", "price_per_kwh", _SERVICE)
_GAMMA_PER_STEP_COST = np.geomspace(0.5, 200, 25)
"""The grid, in multiples of what one car's step of charging costs, so that it suits any currency."""
_MAX_GAMMA = 1e7

_Point = dict[str, Any]


def pareto_study(
    scenarios: Sequence[Scenario] = tuple(BUILT_IN.values()),
    *,
    target_pct: float = 50,
    gammas: Sequence[float] = (),
    runs: int = 5,
    seed: int = 0,
    runner: Runner | None = None,
) -> StudyResult:
    """Solves the first stage for each gamma, as the paper does, and then plays `runs` days with the gamma it chose."""
    if not 0 <= target_pct <= 100:
        raise InputError("the service target must be from 0 to 100 %")
    runner, named = runner or Runner(), by_name(scenarios)
    trials_of(scenarios[0], runs, seed)  # Refuses a bad number before the work begins.
    grids = {name: [hub.changed(gamma=gamma) for gamma in _grid(hub, gammas)] for name, hub in named.items()}
    points = iter(runner.run([Job(_point, (variant,)) for grid in grids.values() for variant in grid]))
    frontiers = {name: [next(points) for _ in grid] for name, grid in grids.items()}
    searches = [Job(_smallest_gamma, (named[name], frontier, target_pct)) for name, frontier in frontiers.items()]
    chosen = dict(zip(named, runner.run(searches), strict=True))
    hubs = {name: named[name].changed(gamma=one["gamma"]) for name, one in chosen.items() if one}
    trials = {name: trials_of(hub, runs, seed) for name, hub in hubs.items()}
    played = {name: summarise(result) for name, result in compare(runner, trials, ["nominal"]).items()}

    data = {
        name: {
            "target_pct": target_pct,
            "gamma": chosen[name] and chosen[name]["gamma"],
            "paper_gamma": scenario.gamma if target_pct == 50 and published(scenario, "nominal") else None,
            "planned": chosen[name],
            "played": played.get(name),
            "frontier": frontiers[name],
        }
        for name, scenario in named.items()
    }
    currency = "/".join(dict.fromkeys(scenario.currency for scenario in scenarios))
    table = _choices(data, currency)
    report = Report(
        "Cost against service",
        f"The smallest gamma whose plan at midnight expects a relative delta class of {target_pct:g} % or more.",
    )
    report.table(*table)
    if played:
        report.text(f"Means over {runs} simulated days with that gamma, seed {seed}, with 95 % confidence intervals.")
        report.table(*headline_table("Scenario", played, currency))
    for name, scenario in named.items():
        _plot_frontier(report, scenario, frontiers[name], chosen[name])
    rows = [{"scenario": name, **point} for name, frontier in frontiers.items() for point in frontier]
    return StudyResult("pareto", data, rows, table, report)


def _grid(scenario: Scenario, given: Sequence[float]) -> list[float]:
    step_cost = float(np.abs(scenario.prices()).mean()) * scenario.classes.step_kwh or 1.0
    return sorted(set(given or (min(_rounded(step_cost * factor), _MAX_GAMMA) for factor in _GAMMA_PER_STEP_COST)))


def _rounded(gamma: float) -> float:
    return float(f"{gamma:.3g}")


def _point(scenario: Scenario) -> _Point:
    return {"gamma": scenario.gamma, **planned_indicators(scenario, first_stage(scenario))}


def _smallest_gamma(scenario: Scenario, frontier: list[_Point], target_pct: float) -> _Point | None:
    """Bisects below the first point that meets the target, to three digits. None if no point does."""

    def meets(point: _Point) -> bool:
        return point[_SERVICE] is not None and point[_SERVICE] >= target_pct

    best = next(filter(meets, frontier), None)
    if best is None:
        return None
    if meets(free := _point(scenario.changed(gamma=0))):
        return free
    low = max((point["gamma"] for point in frontier if point["gamma"] < best["gamma"]), default=0.0)
    while max(low, 1e-6) < (middle := _rounded((low + best["gamma"]) / 2)) < best["gamma"]:
        if meets(point := _point(scenario.changed(gamma=middle))):
            best = point
        else:
            low = middle
    return best


def _choices(data: Mapping[str, Any], currency: str) -> StudyTable:
    rows = []
    for name, one in data.items():
        gamma = f"{one['gamma']:g}" if one["planned"] else "out of reach"
        rows.append(((name, gamma, f"{one['paper_gamma'] or '-'}"), one["planned"] or {}))
    return labelled_table(("Scenario", "Smallest gamma", "The paper's"), rows, _SHOWN, currency)


def _plot_frontier(report: Report, scenario: Scenario, frontier: list[_Point], chosen: _Point | None) -> None:
    report.heading(scenario.name)
    curves = {"frontier": frontier} | ({f"gamma = {chosen['gamma']:g}": [chosen]} if chosen else {})
    series = {}
    for label, points in curves.items():
        defined = [point for point in points if point["price_per_kwh"] is not None]
        series[label] = [point[_SERVICE] for point in defined], [1000 * point["price_per_kwh"] for point in defined]
    labels = INDICATORS[_SERVICE].label(""), f"Cost of delivered energy ({scenario.currency}/MWh)"
    report.figure(plots.scatter(series, *labels, joined=True), "Gamma rises from left to right.")
    rows = (([f"{point['gamma']:g}"], point) for point in frontier)
    report.table(*labelled_table(["Gamma"], rows, _SHOWN, scenario.currency))
