"""The HTML report of a sizing."""

import shlex
from collections import defaultdict
from collections.abc import Sequence
from itertools import takewhile

from matplotlib.figure import Figure

from classcharge.simulator.report import plots
from classcharge.simulator.report.page import Report
from classcharge.simulator.sizing.appraisal import Appraisal
from classcharge.simulator.sizing.results import SizingResults

_SERVED = "Drivers given 90 % of their need, %"
_MOST_LINES = 9
"""The plots have this many colours."""
_METHOD = (
    "Each candidate is a replay of the same cars under the adaptive policy. Its yearly cost is the site's whole bill, "
    "scaled to a year, and the yearly price of all of its connection, PV and battery. Energy that is not delivered "
    "costs nothing, so a site that serves fewer drivers has a lower bill. With no control, every car draws its full "
    "power from its arrival, and the connection carries the highest sum with the building, without help from PV or "
    "a battery."
)


def report(results: SizingResults, notes: Sequence[str]) -> Report:
    page = Report(f"Size: {results.question.replay.site.premises.name}", f"{results.title()}.")
    for sentence in results.verdicts():
        page.text(sentence)
    if results.named:
        header, *rows = results.named_table()
        page.table(header, rows)
    _plots(page, results)
    page.heading("Before you rely on it")
    for note in notes:
        page.text(note)
    page.heading("The sweep")
    header, *rows = results.sweep_table()
    page.table(header, rows, marked=lambda row: row[0] == "met")
    page.heading("Method")
    page.text(_METHOD)
    for name, site in results.named.items():
        page.text(f"The same figures in a replay, {name}:")
        page.code(shlex.join(["classcharge", *results.replay_command(site)]))
    return page


def _plots(page: Report, results: SizingResults) -> None:
    swept, target_pct = results.answer.swept, results.question.target_pct
    page.figure(
        _cost_against_service(results, 0.0),
        "The sweep. A line joins the connections of one PV and battery, and the numbers are their kW. The dotted line "
        "is the target, and the best site is the lowest to its right.",
    )
    near_pct = 2 * target_pct - 101
    if 0 < sum(each.outcome.served_90_pct >= near_pct for each in swept) < len(swept):
        page.figure(_cost_against_service(results, near_pct), "The same, near the target.")


def _cost_against_service(results: SizingResults, least_pct: float) -> Figure:
    """A line is labelled up to its first connection that meets the target, since the later ones crowd together."""
    target_pct, lines = results.question.target_pct, defaultdict[str, list[Appraisal]](list)
    for each in results.answer.swept:
        line = lines[f"PV {each.sizes.pv_kw:g} kW, battery {each.sizes.battery_kwh:g} kWh"]
        line += [each] if each.outcome.served_90_pct >= least_pct else []
    if not (few := len(lines) < _MOST_LINES):
        lines = defaultdict(list, candidates=[each for line in lines.values() for each in line])
    labels = {}
    for name, line in lines.items():
        short = len(list(takewhile(lambda each: not each.meets(target_pct), line)))
        labels[name] = [f"{each.sizes.grid_kw:g}" for each in line[: short + 1] if few]
    if results.answer.cheapest:
        lines["cheapest"] = [results.answer.cheapest]
    points = {
        name: ([each.outcome.served_90_pct for each in line], [each.yearly_cost for each in line])
        for name, line in lines.items()
    }
    cost = f"{results.question.replay.currency} a year"
    return plots.scatter(points, _SERVED, cost, joined=few, labels=labels, x_mark=target_pct)
