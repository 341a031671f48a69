"""The HTML report of a run."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from classcharge.simulator.kit.verdict import RunCheck
from classcharge.simulator.live.grid import STEP_S, Grid
from classcharge.simulator.live.load_figures import PERCENTILES, LoadFigures, TimeSlice
from classcharge.simulator.report import plots
from classcharge.simulator.report.page import Report

_SECONDS = "Real seconds since the start"


def run_page(report: dict[str, Any], checks: Sequence[RunCheck], figures: LoadFigures, grid: Grid) -> Report:
    failed = [check for check in checks if not check.passed]
    chargers = sum(report["chargers"].values())
    page = Report(
        "Simulated fleet",
        f"{chargers:,} chargers made {report['calls']:,} calls in {report['duration_s']:,.0f} s. "
        f"{len(failed)} of {len(checks)} checks failed.",
    )
    if failed:
        page.heading("Failed checks")
    for check in failed:
        first, *others = check.detail.split("\n")
        for line in (f"{check.name}: {first}", *others):
            page.text(line)
    page.heading("Latency")
    columns = ("count", *PERCENTILES, "max")
    page.table(
        ["Action", "Calls", "Median, ms", "95 %, ms", "99 %, ms", "Longest, ms"],
        ([action, *(_number(each[key]) for key in columns)] for action, each in report["latency_ms"].items()),
    )
    if figures.slices:
        _add_timelines(page, figures)
    _add_grid(page, grid, report["grid_limit_kw"])
    page.heading("Figures")
    numbers = ([key, _number(value)] for key, value in report.items() if type(value) in (int, float))
    page.table(["Key", "Value"], numbers)
    page.heading("Checks")
    page.table(["Check", "Result"], ([check.name, "passed" if check.passed else "FAILED"] for check in checks))
    return page


def _add_timelines(page: Report, figures: LoadFigures) -> None:
    indexes = range(min(figures.slices), max(figures.slices) + 1)
    slices, slice_s = [figures.slices.get(index, TimeSlice()) for index in indexes], figures.slice_s
    seconds = np.arange(len(slices)) * slice_s
    latencies = {
        label: [each.latencies.percentile_ms(share) for each in slices]
        for label, share in (("Median", 0.5), ("95 %", 0.95), ("Longest", 1))
    }
    page.figure(plots.lines(seconds, latencies, _SECONDS, "ms"), f"The time to a reply, in each {slice_s} s.")
    page.heading("Throughput")
    rates = {
        "Replies": [each.latencies.count / slice_s for each in slices],
        "Errors and time-outs": [each.errors / slice_s for each in slices],
    }
    page.figure(plots.lines(seconds, rates, _SECONDS, "A second"), "The chargers' calls that were answered or failed.")
    connected = {"Connected": np.cumsum([each.more_connected for each in slices])}
    page.figure(plots.lines(seconds, connected, _SECONDS, "Chargers", steps=True), "A dip shows reconnections.")


def _add_grid(page: Report, grid: Grid, limit_kw: float) -> None:
    known = grid.imported_kwh.keys() | grid.exported_kwh.keys()
    if len(known) < 4:
        return
    steps = range(min(known) + 1, max(known))  # The first and the last were played only in part.
    net_kw = [(grid.imported_kwh.get(step, 0) - grid.exported_kwh.get(step, 0)) * 3600 / STEP_S for step in steps]
    hours, series = np.arange(1, len(steps) + 1) * STEP_S / 3600, {"Import": net_kw, "Limit": [limit_kw] * len(steps)}
    page.heading("The grid connection")
    page.figure(plots.lines(hours, series, "Simulated hours", "kW", steps=True), "The mean of each 5 minutes.")


def _number(value: float) -> str:
    return f"{value:,}" if isinstance(value, int) else f"{value:,.2f}"
