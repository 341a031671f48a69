"""The demo's options, and its run from start to report."""

import asyncio
import gc
import logging
import signal
import sys
from contextlib import AsyncExitStack
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from classcharge.cli.demo import view
from classcharge.cli.demo.hub import scenario_site
from classcharge.cli.demo.run import clock_for, fifs_baseline, run_demo
from classcharge.cli.demo.script import DemoScript, from_records, from_scenario
from classcharge.cli.history_files import read_history
from classcharge.cli.logs import log_to_stderr
from classcharge.cli.options import PricesAs, PvAs, SessionsAs, check_amount, time_of_day
from classcharge.cli.output import JsonFlag, print_json, tell
from classcharge.clock import SimulatedClock
from classcharge.config import Site
from classcharge.errors import InputError
from classcharge.importers.site_file import load_site
from classcharge.simulator.replay.history import History, Replay
from classcharge.simulator.scenario.files import load_scenario

app = typer.Typer()

_WATCHING_SPEED = 600.0
_FILES = "Real files"


@app.command()
def demo(
    chargers: Annotated[int, typer.Option(help="Grid, PV, battery and cars scale with it.", min=1, max=5000)] = 200,
    scenario_name: Annotated[str, typer.Option("--scenario", help="Built in, or a file.")] = "december-office",
    policy: Annotated[
        Literal["adaptive", "nominal", "robust", "fifs"] | None,
        typer.Option(help="Unless given: nominal, or with --site the site's."),
    ] = None,
    start: Annotated[str | None, typer.Option(metavar="HH:MM", help="07:00, or with --sessions 00:00.")] = None,
    hours: Annotated[float | None, typer.Option(help="24, or with --sessions until the day's cars have left.")] = None,
    speed: Annotated[
        float | None, typer.Option(help="Simulated seconds per second: 600, or headless as fast as it goes.")
    ] = None,
    seed: Annotated[int, typer.Option(help="The same seed brings the same cars, sun and faults.")] = 0,
    headless: Annotated[bool, typer.Option("--headless", help="No live view in the terminal.")] = False,
    faults: Annotated[
        bool, typer.Option("--faults", help="Tight circuits, mixed cars, clouds, a building, and faults.")
    ] = False,
    compare: Annotated[
        bool | None, typer.Option(help="Play the same cars under FIFS too. On, except with --json.")
    ] = None,
    site_file: Annotated[Path | None, typer.Option("--site", help="A site file.", rich_help_panel=_FILES)] = None,
    sessions: Annotated[Path | None, typer.Option(help="A session log.", rich_help_panel=_FILES)] = None,
    prices: Annotated[Path | None, typer.Option(help="A price file.", rich_help_panel=_FILES)] = None,
    pv: Annotated[Path | None, typer.Option(help="A file of PV power.", rich_help_panel=_FILES)] = None,
    day: Annotated[
        datetime | None, typer.Option(formats=["%Y-%m-%d"], help="The day to play.", rich_help_panel=_FILES)
    ] = None,
    declared: Annotated[
        bool, typer.Option("--declared", help="Drivers declare what the log says.", rich_help_panel=_FILES)
    ] = False,
    sessions_as: SessionsAs = None,
    prices_as: PricesAs = None,
    pv_as: PvAs = None,
    as_json: JsonFlag = False,
    baseline: Annotated[bool, typer.Option("--twin", hidden=True)] = False,
) -> None:
    """Run the central system against simulated chargers, cars, PV and battery, and compare the result with FIFS."""
    log_to_stderr("error")
    logging.getLogger("classcharge.csms.alarms").disabled = True  # The console shows them.
    check_amount("--hours", hours, 24 * 31)
    check_amount("--speed", speed, 1_000_000)
    if (prices or pv) and not sessions:
        raise InputError("--prices and --pv belong to a day of a session log; give --sessions too")
    if sessions and not (site_file and day):
        raise InputError("--sessions needs --site, and --day for the day to play")
    scenario = load_scenario(scenario_name)
    site = load_site(site_file) if site_file else scenario_site(scenario, chargers, hard=faults)
    if not site.enabled_chargers:
        raise InputError(f"{site_file}: there is no charger to simulate")
    policy = policy or (site.control.policy if site_file else "nominal")
    site = site.model_copy(update={"control": site.control.model_copy(update={"policy": policy})})
    played = day.date() if day else datetime.now(site.zone).date()
    midnight = site.instant_of(played)
    begin = site.instant_of(played, time_of_day(start or ("00:00" if sessions else "07:00")))
    if sessions:
        history = read_history(site, (sessions, sessions_as), (prices, prices_as), (pv, pv_as))
        script = from_records(_replay(site, history, played, begin, hours, declared), seed)
    else:
        end = begin + 3600 * (hours or 24)
        script = from_scenario(site, scenario, midnight=midnight, begin=begin, end=end, seed=seed)
    script = script.hardened(midnight) if faults else script

    headless = headless or baseline
    speed = None if baseline else speed or (None if headless else _WATCHING_SPEED)
    compare = policy != "fifs" and (not as_json if compare is None else compare)
    clock = clock_for(script)
    baseline_day = played if compare else None
    reports = clock.run(_run(script, clock, speed, headless=headless, baseline=baseline, baseline_day=baseline_day))
    if as_json or baseline:
        print_json(reports[0] | ({"fifs": reports[1]} if compare else {}))
    else:
        view.print_results(reports)


def _replay(site: Site, history: History, day: date, begin: float, hours: float | None, declared: bool) -> Replay:
    end = begin + 3600 * hours if hours else site.instant_of(day + timedelta(1))
    replay = Replay(site, history, begin, end, declared, run_out=hours is None)
    if not history.prices and not (site.tariff and site.tariff.has_own_price):
        raise InputError("there are no prices: give --prices, or a [tariff] in the site file")
    if history.prices and not history.prices.between(begin, end):
        raise InputError(f"--day {day}: the prices do not cover it")
    arrivals = [session.arrived_at for session in history.sessions]
    if (arrivals and not min(arrivals) < end) or begin - 86_400 > max(arrivals, default=0):
        first, last = (site.day_of(pick(arrivals, default=0)) for pick in (min, max))
        raise InputError(f"--day {day}: the session log runs from {first} to {last}")
    return replay


async def _run(
    script: DemoScript,
    clock: SimulatedClock,
    speed: float | None,
    *,
    headless: bool,
    baseline: bool,
    baseline_day: date | None,
) -> list[dict[str, Any]]:
    loop, main = asyncio.get_running_loop(), asyncio.current_task()
    assert main is not None

    def interrupt() -> None:
        if baseline:
            loop.remove_reader(sys.stdin.fileno())
        if not main.cancelling():
            clock.speed = None
            main.cancel()

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        loop.add_signal_handler(number, interrupt)
    if baseline:
        loop.add_reader(sys.stdin.fileno(), interrupt)
    try:
        async with AsyncExitStack() as stack:
            fifs = await stack.enter_async_context(fifs_baseline(f"--day={baseline_day}")) if baseline_day else None
            async with run_demo(script, clock, usual_ports=not baseline) as run:
                tell(f"The console is at {run.console_url}")
                gc.freeze()
                clock.speed = speed
                watching = asyncio.create_task(view.watch(run, headless=headless))
                try:
                    await run.play()
                finally:
                    watching.cancel()
                reports = [await run.finish()]
            return [*reports, await fifs()] if fifs else reports
    except asyncio.CancelledError:
        raise typer.Exit(130) from None
