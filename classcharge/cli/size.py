"""`classcharge size`."""

import shlex
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from classcharge.cli.options import check_amount, listed_numbers
from classcharge.cli.output import JsonFlag, out, print_figures, print_json, tell
from classcharge.cli.progress import Scheduler, Workers, progress_of_runs
from classcharge.cli.replay_inputs import ReplayInputs, checked_size, option, with_inputs, word
from classcharge.cli.report_file import check_report, write_report
from classcharge.config.control import ControlSettings
from classcharge.config.problems import invalid_as
from classcharge.errors import InputError
from classcharge.simulator.replay.history import Replay
from classcharge.simulator.replay.resizing import Sizes, resized
from classcharge.simulator.replay.review import review
from classcharge.simulator.sizing.appraisal import Appraisal, YearlyPrices
from classcharge.simulator.sizing.candidates import MOST_CANDIDATES, candidates
from classcharge.simulator.sizing.results import SizingResults
from classcharge.simulator.sizing.search import SizingQuestion, search, usual_sweep_minutes
from classcharge.simulator.studies.runner import Runner

app = typer.Typer()

_MOST_PRICE = 10**9
_PRICE_FLAGS = {"grid_per_kw": "--grid-price", "pv_per_kw": "--pv-price", "battery_per_kwh": "--battery-price"}


@app.command("size")
@with_inputs
def size_command(
    inputs: ReplayInputs,
    grid_kw: Annotated[
        list[str] | None, option("--grid-kw", "KW,...", "The connections to try. Default: six, by the cars' need.")
    ] = None,
    pv_kw: Annotated[
        list[str] | None, option("--pv-kw", "KW,...", "The PV to try. Default: none, the site's, and twice that.")
    ] = None,
    battery_kwh: Annotated[
        list[str] | None, option("--battery-kwh", "KWH,...", "The batteries to try. Default: none, and the site's.")
    ] = None,
    grid_price: Annotated[float | None, option("--grid-price", "PRICE", "For a kW of connection, each year.")] = None,
    pv_price: Annotated[float | None, option("--pv-price", "PRICE", "For a kW of PV, each year.")] = None,
    battery_price: Annotated[
        float | None, option("--battery-price", "PRICE", "For a kWh of battery, each year.")
    ] = None,
    target_pct: Annotated[float, typer.Option(help="The % of drivers who are to get 90 % of their need.")] = 95,
    sweep_minutes: Annotated[
        int | None, typer.Option(help="The sweep's step. Default: 60, or less for short stays.")
    ] = None,
    report: Annotated[Path | None, option("--report", "FILE", "The HTML report. Default: size.html.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: JsonFlag = False,
) -> None:
    """Find the grid connection, PV and battery that a site needs."""
    check_amount("--target-pct", target_pct, 100)
    if sweep_minutes is not None:
        with invalid_as(f"--sweep-minutes {sweep_minutes}"):
            ControlSettings.model_validate({"step_minutes": sweep_minutes})
    grids, arrays, batteries = (
        [checked_size(flag, size) for size in listed_numbers(flag, texts, MOST_CANDIDATES)]
        for flag, texts in (("--grid-kw", grid_kw), ("--pv-kw", pv_kw), ("--battery-kwh", battery_kwh))
    )
    given_prices = _checked_prices(grid_per_kw=grid_price, pv_per_kw=pv_price, battery_per_kwh=battery_price)
    check_report(report, inputs.files)
    inputs = inputs if arrays == [0] else inputs.with_sun()
    replay = inputs.read()
    notes = _reviewed(replay, inputs, grids, arrays)
    question = SizingQuestion(
        replay=replay,
        candidates=candidates(replay, grids, arrays, batteries),
        prices=YearlyPrices(**given_prices),
        target_pct=target_pct,
        sweep_minutes=max(sweep_minutes or usual_sweep_minutes(replay), replay.site.control.step_minutes),
    )
    on_prices = _on_prices(question, given_prices)
    for note in (*notes, on_prices):
        tell(note)

    with progress_of_runs() as show:
        answer = search(question, Runner(workers=workers, scheduler=scheduler, progress=show), tell)
    results = SizingResults(question, answer, partial(_replay_command, inputs, replay))
    caveats = [on_prices, *results.caveats()]
    remarks = [*caveats, *notes, *replay.history.remarks]
    if as_json:
        print_json(results.to_json() | {"remarks": remarks})
    else:
        _print_results(results, caveats)
    from classcharge.simulator.sizing import page  # matplotlib is slow to import.

    write_report(page.report(results, remarks), report, Path("size.html"))


def _checked_prices(**prices: float | None) -> dict[str, float]:
    for name, price in prices.items():
        if price is not None and not 0 <= price <= _MOST_PRICE:
            raise InputError(f"{_PRICE_FLAGS[name]} {price:g}: give a price from 0 to {_MOST_PRICE:,}")
    return {name: price for name, price in prices.items() if price is not None}


def _reviewed(replay: Replay, inputs: ReplayInputs, grids: list[float], arrays: list[float]) -> list[str]:
    """The review of a site that has PV if any candidate has, whatever the site file's own sizes."""
    reserve_kw = 0.0 if replay.history.building_kw else replay.site.premises.building_reserve_kw
    site = resized(replay, Sizes(min(grids, default=2 * reserve_kw + 1), max(arrays, default=1.0), 0.0))
    if not site.grid_limit_kw:
        raise InputError(f"--grid-kw {min(grids):g}: building_reserve_kw = {reserve_kw:g} leaves nothing of it")
    notes = review(site)
    if site.history.pv_kw and inputs.pv and replay.history.pv_ignores_peak and not inputs.pv_file_peak_kw:
        notes.append(
            f"{inputs.pv} is taken to be the power of the site's {replay.history.pv_peak_kw:g} kW of PV, and is scaled "
            "to each candidate. If it is that of another array, give that one's size with --pv-file-peak-kw."
        )
    return notes


def _on_prices(question: SizingQuestion, given: dict[str, float]) -> str:
    prices = question.prices
    note = (
        f"Each year, a kW of connection costs {prices.grid_per_kw:g} {question.replay.currency}, a kW of PV "
        f"{prices.pv_per_kw:g}, and a kWh of battery {prices.battery_per_kwh:g}."
    )
    missing = ", ".join(flag for name, flag in _PRICE_FLAGS.items() if name not in given)
    return f"{note} The defaults are placeholders in euros: give your own with {missing}." if missing else note


def _replay_command(inputs: ReplayInputs, replay: Replay, site: Appraisal) -> list[str]:
    first, last = (str(replay.site.day_of(instant)) for instant in (replay.start, replay.end - 1))
    sizes = [text for key, size in asdict(site.sizes).items() for text in (f"--{key.replace('_', '-')}", word(size))]
    policy = ["--policy", site.policy, "--curve", "none"]
    return ["replay", *replace(inputs, first=first, last=last).arguments(), *sizes, *policy]


def _print_results(results: SizingResults, caveats: list[str]) -> None:
    out.print(results.title(), soft_wrap=True)
    for header, *rows in (results.sweep_table(), *([results.named_table()] if results.named else [])):
        print_figures(header, rows)
    for sentence in (*results.verdicts(), "", *caveats):
        out.print(sentence, soft_wrap=True)
    if site := results.answer.cheapest:
        command = shlex.join(["classcharge", *results.replay_command(site)])
        out.print(f"\nTo replay the cheapest site:\n{command}", soft_wrap=True)
