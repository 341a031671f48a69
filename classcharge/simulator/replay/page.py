"""The HTML report of a replay."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np

from classcharge.controller.series import Floats
from classcharge.simulator.replay.comparison import BASELINE, BOUND
from classcharge.simulator.replay.results import Results
from classcharge.simulator.report import plots
from classcharge.simulator.report.page import Report

_HOUR = "Hour of the day"
_ENERGY = "Energy delivered, % of FIFS"
_METHOD = (
    "Each car comes and goes as logged, and wants the energy that it took in the log. Every policy sees only what a "
    "live site would have known at the time, except perfect_foresight, which knows everything and shows how much there "
    "was to save. The bill is the whole site's: imports less exports, battery wear, and the period's share of any "
    "demand charge. The price per kWh is what the cars add to that bill, over the energy that they got. The peak is "
    "the highest 15-minute mean import. The need is that of all cars that arrived, so one that found no connector "
    "lowers every policy's share of it. The drivers given 90 % are counted among those who found one."
)


def report(results: Results, notes: Sequence[str]) -> Report:
    page = Report(f"Replay: {results.replay.site.premises.name}", f"{results.title()}.")
    for sentence in results.verdicts():
        page.text(sentence)
    header, *rows = results.table()
    page.table(header, rows)
    for note in notes:
        page.text(note)
    price = f"{results.replay.currency} per kWh"
    figures = {name: results.figures(outcome) for name, outcome in results.outcomes.items()}
    points = {name: ([row["energy_pct"] or 0.0], [row["price_per_kwh"] or 0.0]) for name, row in figures.items()}
    page.figure(plots.scatter(points, _ENERGY, price), "Price against service. The best policy is at the lower right.")
    if results.has_curve:
        _curve(page, results)
    _days(page, results, price)
    page.heading("Method")
    page.text(_METHOD)
    return page


def _curve(page: Report, results: Results) -> None:
    page.heading("Saving against energy")
    header, *rows = results.curve_table()
    own = f"{results.replay.site.control.service_pct:g}"
    page.table(header, rows, marked=lambda row: row[0] == own)
    runs = {"adaptive": list(results.curve.values())} | {name: [results.outcomes[name]] for name in (BASELINE, BOUND)}
    figures = {name: [results.figures(outcome) for outcome in outcomes] for name, outcomes in runs.items()}
    points = {
        name: ([row["energy_pct"] or 0.0 for row in each], [row["saving_pct"] or 0.0 for row in each])
        for name, each in figures.items()
    }
    labels = {"adaptive": [row[0] for row in rows]}
    page.figure(
        plots.scatter(points, _ENERGY, "Saving per kWh, %", joined=True, labels=labels),
        f"adaptive with each value of service_pct; the site has {own}. Set the one that you prefer under [control].",
    )


def _days(page: Report, results: Results, price: str) -> None:
    replay = results.replay
    instants = replay.first_step + replay.step_s * np.arange(replay.steps)
    clocks = [datetime.fromtimestamp(instant, replay.site.zone) for instant in instants[instants < replay.end]]
    hours, hour_of_step = np.unique([clock.hour + clock.minute / 60 for clock in clocks], return_inverse=True)

    def mean_day(values: Floats) -> Floats:
        return np.bincount(hour_of_step, values[: len(clocks)]) / np.bincount(hour_of_step)

    shown = {name: outcome for name, outcome in results.outcomes.items() if name in (BASELINE, "adaptive", BOUND)}
    cars_kw = {name: mean_day(outcome.cars_kw) for name, outcome in shown.items()}
    pv_kw = {"PV": mean_day(replay.conditions.pv_kw)} if replay.conditions.pv_kw.any() else {}
    grid_kw = {name: mean_day(outcome.grid_kw) for name, outcome in shown.items()}
    page.heading("The mean day")
    page.figure(plots.lines(hours, cars_kw | pv_kw, _HOUR, "Power, kW", steps=True), "What the cars draw.")
    grid = plots.lines(hours, grid_kw, _HOUR, "Grid import, kW", steps=True)
    page.figure(grid, "Import from the grid. Export is negative.")
    prices = {"import": mean_day(replay.conditions.price_per_kwh)}
    page.figure(plots.lines(hours, prices, _HOUR, price, steps=True), "The price, with fees and tax.")
