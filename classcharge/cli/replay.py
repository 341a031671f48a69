"""`classcharge replay`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from classcharge.cli.options import listed_numbers
from classcharge.cli.output import JsonFlag, err, out, print_figures, print_json, tell
from classcharge.cli.progress import Workers
from classcharge.cli.replay_inputs import (
    ReplayInputs,
    checked_service_pct,
    checked_size,
    option,
    with_inputs,
    with_remark,
)
from classcharge.cli.report_file import check_report, write_report
from classcharge.errors import InputError
from classcharge.simulator.replay.comparison import BASELINE, POLICIES, USUAL_CURVE, calibrate, chosen, compare
from classcharge.simulator.replay.history import Replay
from classcharge.simulator.replay.outcome import ReplayOutcome
from classcharge.simulator.replay.resizing import Sizes, resized
from classcharge.simulator.replay.results import Results
from classcharge.simulator.replay.review import review

app = typer.Typer()

_MOST_CURVE_VALUES = 20
_CURVE = f"Further values of service_pct for adaptive, or none. Default: {','.join(f'{v:g}' for v in USUAL_CURVE)}."


@app.command("replay")
@with_inputs
def replay_command(
    inputs: ReplayInputs,
    policy: Annotated[
        list[str] | None, typer.Option(help=f"One of {', '.join(POLICIES)}; repeat for more. Default: all.")
    ] = None,
    curve: Annotated[list[str] | None, option("--curve", "PCT,...", _CURVE)] = None,
    target_pct: Annotated[
        float | None, option("--calibrate", "PCT", "Find the service_pct that delivers this % of FIFS's energy.")
    ] = None,
    grid_kw: Annotated[float | None, option("--grid-kw", "KW", "In place of the site's grid limit.")] = None,
    pv_kw: Annotated[float | None, option("--pv-kw", "KW", "In place of its PV. It scales the PV's power.")] = None,
    battery_kwh: Annotated[float | None, option("--battery-kwh", "KWH", "In place of its battery.")] = None,
    report: Annotated[Path | None, option("--report", "FILE", "The HTML report. Default: replay.html.")] = None,
    workers: Workers = None,
    as_json: JsonFlag = False,
) -> None:
    """Compare the policies on a site's own history."""
    if target_pct is not None and not 50 <= target_pct <= 100:
        raise InputError(f"--calibrate {target_pct:g}: give a percentage from 50 to 100, such as 99.5")
    service_pcts = _curve_values(curve)
    names = chosen([*policy, "adaptive"] if policy and (target_pct or (curve and service_pcts)) else policy or ())
    given = {"grid_kw": grid_kw, "pv_kw": pv_kw, "battery_kwh": battery_kwh}
    sizes = {key: checked_size(f"--{key.replace('_', '-')}", size) for key, size in given.items() if size is not None}
    check_report(report, inputs.files)
    replay = _sized(inputs.with_sun() if inputs.scenario else inputs, sizes)
    notes = review(replay)
    for note in notes:
        tell(note)

    results = _play(replay, names, service_pcts if "adaptive" in names else [], workers, target_pct)
    if as_json:
        print_json({name: figures | {"remarks": replay.history.remarks} for name, figures in results.to_json().items()})
    else:
        _print_results(results)
    from classcharge.simulator.replay import page  # matplotlib is slow to import.

    write_report(page.report(results, [*notes, *replay.history.remarks]), report, Path("replay.html"))


def _curve_values(curve: list[str] | None) -> list[float]:
    if curve and [text.lower() for text in curve] == ["none"]:
        return []
    values = listed_numbers("--curve", curve, _MOST_CURVE_VALUES) or USUAL_CURVE
    return [checked_service_pct("--curve", value) for value in values]


def _sized(inputs: ReplayInputs, given: dict[str, float]) -> Replay:
    replay = inputs.read()
    history, own = replay.history, Sizes.of(replay.site)
    if inputs.pv and not own.pv_kw and "pv_kw" not in given:
        return replay  # Its review refuses it.
    sizes = replace(own, **given)
    if given:
        history = with_remark(history, f"The site is replayed at {sizes}.")
    if inputs.pv and (power_kw := history.pv_kw) and history.pv_peak_kw and sizes.pv_kw:
        if history.pv_peak_kw != sizes.pv_kw:
            scaled = f"from an array of {history.pv_peak_kw:g} kW to one of {sizes.pv_kw:g} kW"
            history = with_remark(history, f"{inputs.pv}: its power is scaled {scaled}.")
        elif history.pv_ignores_peak and not inputs.pv_file_peak_kw:
            history = with_remark(
                history,
                f"{inputs.pv}: its power, at most {power_kw.values.max():,.1f} kW, is not scaled by peak_kw = "
                f"{own.pv_kw:g}. If it is that of another array, give that one's size with --pv-file-peak-kw.",
            )
    return resized(replace(replay, history=history), sizes)


def _play(
    replay: Replay, names: list[str], service_pcts: list[float], workers: int | None, target_pct: float | None
) -> Results:
    own_pct = replay.site.control.service_pct
    others = [value for value in service_pcts if value != own_pct]
    more = f", and adaptive with {len(others)} more values of service_pct (--curve none skips them)" if others else ""
    tell(f"Replaying {len(replay.stays):,} sessions under {len(names)} policies{more}")
    outcomes, curve = {}, {}
    for done, (name, value, outcome) in enumerate(compare(replay, names, others, workers), 1):
        if value == own_pct:
            outcomes[name] = outcome
        if name == "adaptive":
            curve[value] = outcome
        err.print(f"{done} of {len(names) + len(others)} done: {name}" + f" at {value:g}" * (value != own_pct))

    def show(service_pct: float, outcome: ReplayOutcome) -> None:
        err.print(f"service_pct {service_pct:g} delivers {outcome.energy_kwh:,.0f} kWh")

    calibration = calibrate(replay, outcomes[BASELINE], target_pct, curve, show) if target_pct else None
    curve |= calibration.tried if calibration else {}
    return Results(replay, {name: outcomes[name] for name in names}, calibration, dict(sorted(curve.items())))


def _print_results(results: Results) -> None:
    out.print(results.title(), soft_wrap=True)
    for header, *rows in (results.table(), *([results.curve_table()] if results.has_curve else [])):
        print_figures(header, rows)
    for sentence in results.verdicts():
        out.print(sentence, soft_wrap=True)
