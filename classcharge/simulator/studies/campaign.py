"""Section 5.4: policies against FIFS over many days of each scenario."""

from collections.abc import Mapping, Sequence
from typing import Any

from classcharge.errors import InputError
from classcharge.simulator.report import plots
from classcharge.simulator.report.page import Report
from classcharge.simulator.scenario.built_in import BUILT_IN
from classcharge.simulator.scenario.hub import Scenario
from classcharge.simulator.studies.indicators import INDICATORS, sample
from classcharge.simulator.studies.published import published
from classcharge.simulator.studies.result import StudyResult, headline_table, indicator_table, run_rows, summarise
from classcharge.simulator.studies.runner import Runner
from classcharge.simulator.studies.trials import PolicyFactory, Runs, compare, trials_of

DEFAULT_POLICIES = ("nominal", "perfect_foresight")

_Summary = dict[str, dict[str, Any]]


def campaign_study(
    scenarios: Sequence[Scenario] = tuple(BUILT_IN.values()),
    *,
    runs: int = 100,
    seed: int = 0,
    policies: Sequence[str] = DEFAULT_POLICIES,
    own_policies: Mapping[str, PolicyFactory] | None = None,
    runner: Runner | None = None,
) -> StudyResult:
    """Plays FIFS, `policies` and `own_policies` on the same `runs` days of each scenario."""
    named = by_name(scenarios)
    trials = {name: trials_of(scenario, runs, seed) for name, scenario in named.items()}
    results = compare(runner or Runner(), trials, policies, own_policies)
    data = {name: summarise(result) for name, result in results.items()}
    for name, summary in data.items():
        for policy, values in summary.items():
            if paper := published(named[name], policy):
                values["paper"] = paper

    currency = "/".join(dict.fromkeys(scenario.currency for scenario in scenarios))
    table = headline_table("Scenario", {name: _with_paper(summary) for name, summary in data.items()}, currency)
    report = Report(
        "Campaign",
        f"Means over {runs} days of each scenario, seed {seed}, with 95 % confidence intervals. Every policy meets the "
        "same cars and the same weather. A policy that delivers less energy also pays less, so read each saving with "
        "the energy beside it. The inputs of the built-in scenarios are a reconstruction of the paper's.",
    )
    report.table(*table)
    for policy in list(next(iter(results.values())))[1:]:
        _plot_against_fifs(report, policy, results, data)
    for name, summary in data.items():
        report.heading(f"Every indicator: {name}")
        report.table(*indicator_table(_with_paper(summary), named[name].currency))
    rows = [row for name, result in results.items() for row in run_rows(result, scenario=name)]
    return StudyResult("campaign", data, rows, table, report)


def by_name(scenarios: Sequence[Scenario]) -> dict[str, Scenario]:
    named: dict[str, Scenario] = {}
    for scenario in scenarios:
        if named.setdefault(scenario.name, scenario) != scenario:
            raise InputError(f"two different scenarios are named {scenario.name!r}; give one another name")
    if not named:
        raise InputError("a study needs at least one scenario")
    return named


def _with_paper(summary: _Summary) -> _Summary:
    columns = {}
    for policy, values in summary.items():
        columns[policy] = values
        if "paper" in values:
            columns[f"{policy}, paper"] = values["paper"]
    return columns


def _plot_against_fifs(report: Report, policy: str, results: Mapping[str, Runs], data: Mapping[str, _Summary]) -> None:
    report.heading(f"{policy} against FIFS")
    if policy == "perfect_foresight":
        report.text(
            "One LP over the whole day, given its actual arrivals and PV, with fractional cars and expected "
            "departures. No policy can expect a lower objective J, though luck in the departures can give it one on "
            "some days, and in a mean within its confidence interval. It is no bound on cost or service taken alone."
        )
    days = {name: runs[policy] for name, runs in results.items()}
    saving = [sample(runs, "saving_per_kwh_pct") for runs in days.values()]
    energy = [[share - 100 for share in sample(runs, "energy_vs_fifs_pct")] for runs in days.values()]
    service = [sample(runs, "delta_class_vs_fifs_points") for runs in days.values()]
    service_label = INDICATORS["delta_class_vs_fifs_points"].label("")
    report.figure(
        plots.boxes(list(days), {"Saving per kWh": saving, "Energy delivered": energy}, "Against FIFS (%)", "Scenario"),
        "The saving per kWh, and the change in energy delivered that comes with it.",
    )
    report.figure(
        plots.boxes(list(days), {policy: service}, "Relative delta class\nagainst FIFS (points)", "Scenario"),
        "Service: the share of its need that a car gets, less the share it gets under FIFS.",
    )
    points = {}
    for name, runs in days.items():
        defined = [run for run in runs if None not in (run["saving_per_kwh_pct"], run["delta_class_vs_fifs_points"])]
        share = INDICATORS["energy_vs_fifs_pct"].show(data[name][policy]["energy_vs_fifs_pct"])
        points[f"{name}, {share} % of FIFS's energy"] = (
            sample(defined, "delta_class_vs_fifs_points"),
            sample(defined, "saving_per_kwh_pct"),
        )
    figure = plots.scatter(points, service_label, "Saving per kWh (%)")
    report.figure(figure, "Saving against service; a point is a day.")
