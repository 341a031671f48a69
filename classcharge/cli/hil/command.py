"""The options of `hil`, and its run from start to report."""

import asyncio
import gc
import logging
import signal
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from classcharge.cli.demo import view
from classcharge.cli.demo.results import DemoResults
from classcharge.cli.demo.script import DemoScript
from classcharge.cli.hil.hub import hil_script, rehearsed, scenario_hub
from classcharge.cli.hil.real_chargers import LOWERING_S
from classcharge.cli.hil.run import HilRun, run_hil
from classcharge.cli.logs import log_to_stderr
from classcharge.cli.options import check_amount, checked_address, time_of_day
from classcharge.cli.output import JsonFlag, out, print_json, tell
from classcharge.clock import Clock
from classcharge.config import Site
from classcharge.config.check import check_for_serving
from classcharge.config.premises import MIN_CURRENT_A, RELIABLE_START_A
from classcharge.config.section import host_and_port
from classcharge.csms.mqtt.broker import embedded_broker
from classcharge.csms.ocpp.transport.password_hashes import new_password
from classcharge.csms.planning.inputs import imported_sessions
from classcharge.csms.preflight import check_chargers
from classcharge.errors import InputError
from classcharge.importers.site_file import load_site
from classcharge.simulator.scenario.files import load_scenario
from classcharge.text import printable

app = typer.Typer()

_HIGHEST_A = 80


@app.command()
def hil(
    real: Annotated[list[str], typer.Option(metavar="ID", help="A real charger. Repeatable.")],
    site_file: Annotated[Path | None, typer.Option("--site", help="A site file; else the scenario's hub.")] = None,
    max_current_a: Annotated[
        float, typer.Option("--max-current", help="The most amperes for each connector of a real charger.")
    ] = RELIABLE_START_A,
    chargers: Annotated[int, typer.Option(help="Without --site: real and simulated ones.", min=1, max=1000)] = 10,
    password: Annotated[
        str | None, typer.Option(envvar="CLASSCHARGE_CHARGER_PASSWORD", help="Without --site; else one is made up.")
    ] = None,
    ocpp_listen: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="In place of the site file's, or of 127.0.0.1:9000.")
    ] = None,
    http_listen: Annotated[str, typer.Option(metavar="HOST:PORT", help="For the console.")] = "127.0.0.1:0",
    data_dir: Annotated[Path | None, typer.Option("--data", help="Keep the store in this folder's hil/.")] = None,
    scenario_name: Annotated[
        str, typer.Option("--scenario", help="The cars and the sun: built in, or a file.")
    ] = "december-office",
    start: Annotated[
        str | None, typer.Option(metavar="HH:MM", help="The time of day for the cars, sun and building; else now.")
    ] = None,
    building_kw: Annotated[float | None, typer.Option(help="The building's peak; else building_reserve_kw.")] = None,
    hours: Annotated[float, typer.Option(help="How long, unless Ctrl-C ends it.")] = 24,
    seed: Annotated[int, typer.Option(help="The same seed brings the same cars and sun.")] = 0,
    as_json: JsonFlag = False,
) -> None:
    """Run a simulated hub in real time around real chargers. Exits with 1 unless each of them is left at 0 A."""
    log_to_stderr("error")
    logging.getLogger("classcharge.csms.alarms").disabled = True  # The console shows them.
    check_amount("--hours", hours, 24 * 31)
    check_amount("--building-kw", building_kw or None, 1_000_000)
    if not MIN_CURRENT_A <= max_current_a <= _HIGHEST_A:
        raise InputError(f"--max-current must be from {MIN_CURRENT_A:g} to {_HIGHEST_A} A")
    real, scenario, secret = list(dict.fromkeys(real)), load_scenario(scenario_name), password or new_password()
    given = load_site(site_file) if site_file else scenario_hub(scenario, chargers, real, secret)
    listen = checked_address("--ocpp-listen", ocpp_listen or given.ocpp.listen)
    given = given.model_copy(update={"ocpp": given.ocpp.model_copy(update={"listen": listen})})
    console, played_start = checked_address("--http-listen", http_listen), time_of_day(start) if start else None
    with embedded_broker() as broker_port:
        site = rehearsed(given, real, max_current_a, broker_port=broker_port, http_listen=console)
        if site_file:
            check_for_serving(site, site_file)
            check_chargers(site, site_file)
            imported_sessions(site)
        elif not password:
            tell(f"Give each real charger its id as user name, and the password {secret}")
        script = hil_script(
            given, scenario, now=time.time(), hours=hours, start=played_start, building_kw=building_kw, seed=seed
        )
        report = asyncio.run(_run(script, site, real, data_dir))
    _show(DemoResults([report], f"The simulated cars are a draw of {scenario.name}."), as_json)
    raise typer.Exit(0 if all(each["left_at_zero"] for each in report["real_chargers"].values()) else 1)


async def _run(script: DemoScript, site: Site, real: Sequence[str], data_dir: Path | None) -> dict[str, Any]:
    """No signal cuts short the lowering of the real chargers."""
    loop, main = asyncio.get_running_loop(), asyncio.current_task()
    assert main is not None
    ending = False

    def interrupt() -> None:
        if not (ending or main.cancelling()):
            main.cancel()

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        loop.add_signal_handler(number, interrupt)
    try:
        async with run_hil(script, site, real, Clock(), data_dir) as run:
            _introduce(run)
            gc.freeze()
            watching = asyncio.create_task(view.watch(run.demo, headless=False, more_lines=run.real.lines))
            try:
                await run.play()
            except asyncio.CancelledError:
                main.uncancel()
            finally:
                ending = True
                watching.cancel()
                await asyncio.wait([watching])
            tell(f"Bringing the real chargers to 0 A. One that is offline is awaited for {LOWERING_S} s.")
            return await run.finish()
    except asyncio.CancelledError:
        raise typer.Exit(130) from None


def _introduce(run: HilRun) -> None:
    site, gateway = run.demo.live.site, run.demo.node.gateway
    for charger in (each.settings for each in run.real):
        tls = site.ocpp.tls if charger.security_profile > 1 else None
        scheme, listen, port = ("wss", tls.listen, gateway.tls_port) if tls else ("ws", site.ocpp.listen, gateway.port)
        url = f"{scheme}://{listen.rpartition(':')[0]}:{port}/ocpp/{charger.id}"
        tell(printable(f"{charger.id} connects to {url}, and gets at most {charger.max_current_a:g} A a connector."))
    if host_and_port(site.ocpp.listen)[0].startswith(("127.", "::1", "localhost")) and not site.ocpp.tls:
        tell("Only this machine reaches that address. For a charger on the network, give --ocpp-listen 0.0.0.0:9000")
    tell("Every card is accepted.")
    if site.mqtt:
        tell(f"The simulated devices are on {site.mqtt.url}")
    tell(f"The console is at {run.demo.console_url}")


def _show(results: DemoResults, as_json: bool) -> None:
    real = results.reports[0]["real_chargers"]
    lines = [printable(f"{charger_id} {_outcome(each)}") for charger_id, each in real.items()]
    if as_json:
        print_json(results.to_json())
        tell("\n".join(lines))
    else:
        view.print_results(results)
        out.print("\n".join(lines), soft_wrap=True)


def _outcome(real: dict[str, Any]) -> str:
    if real["ocpp_version"] is None:
        return "never connected."
    drew = f"drew {real['energy_delivered_kwh']:.2f} kWh of that, with up to {real['peak_current_a']:.1f} A"
    if real["assumed_s"]:
        drew += f"; for {real['assumed_s']:.0f} s its load was assumed, not reported"
    if real["left_at_zero"]:
        return f"{drew}. It is left at 0 A, until a central system gives it another limit."
    return f"{drew}. It could NOT be left at 0 A, and may still charge: unplug its car, or switch it off."
