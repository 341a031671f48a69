"""The flags of `simulate`."""

import math
import time
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

import typer

from classcharge.cli.charger_tls import ChargerTls
from classcharge.cli.options import SessionsAs, check_amount, time_of_day
from classcharge.cli.output import JsonFlag, tell
from classcharge.cli.report_file import check_report
from classcharge.cli.simulate import inputs
from classcharge.cli.simulate.control_http import check_control_address
from classcharge.cli.simulate.results import RunResults
from classcharge.cli.simulate.running import play
from classcharge.csms.web.token_file import accepted_tokens
from classcharge.errors import InputError, UnavailableError
from classcharge.importers.site_file import load_site
from classcharge.simulator.kit.load import LoadShape
from classcharge.simulator.kit.logged_fleet import check_tokens, site_of_log
from classcharge.simulator.kit.pacing import QUIET_S, STEPPED_DAY
from classcharge.simulator.kit.run import RunPlan, report_figures
from classcharge.simulator.kit.script import Script, read_script
from classcharge.simulator.kit.verdict import Threshold
from classcharge.simulator.live.default_site import SHARE_201, charger_ids, stand_in_site, with_password
from classcharge.simulator.live.faults import FAULT_KINDS, fault_kind, random_faults, read_faults
from classcharge.simulator.live.visits import scenario_visits, with_battery
from classcharge.simulator.live.weather import clouded, office_load_kw, scenario_pv_kw
from classcharge.simulator.live.world import BootWait, World
from classcharge.simulator.scenario.files import load_scenario

app = typer.Typer()

_MAX_HOURS = 24 * 31
_EXCLUDES = {
    "--processes": ("--script", "--control", "--stepped", "--mqtt", "--frames"),
    "--stepped": ("--speed", "--mqtt"),
    "--seconds": ("--hours",),
    "--plug-all": ("--sessions",),
    "--ids-from-log": ("--tokens",),
}
_NEEDS = {"--ids-from-log": "--sessions", "--quiet-ms": "--stepped", "--all-devices": "--mqtt"}


def _option(flag: str, panel: str, text: str, **settings: Any) -> Any:
    return typer.Option(flag, help=text, rich_help_panel=panel, **settings)


@app.command()
def simulate(
    context: typer.Context,
    urls: Annotated[list[str], _option("--url", "Chargers", "Each appends its id to it. Several are tried in turn.")],
    site_file: Annotated[Path | None, _option("--site", "Chargers", "Take ids, passwords and wiring from it.")] = None,
    chargers: Annotated[int, _option("--chargers", "Chargers", "Without --site: CP001 on.", min=1, max=20_000)] = 200,
    connectors: Annotated[int, _option("--connectors", "Chargers", "Without --site: on each.", min=1, max=64)] = 1,
    password: Annotated[
        str | None,
        _option("--password", "Chargers", "For those with none in --site.", envvar="CLASSCHARGE_CHARGER_PASSWORD"),
    ] = None,
    without: Annotated[list[str] | None, _option("--without", "Chargers", "Leave this id to a real charger.")] = None,
    version: Annotated[
        Literal["1.6", "2.0.1"] | None, _option("--ocpp-version", "Chargers", "In place of half on each.")
    ] = None,
    personality: Annotated[
        list[str] | None, _option("--personality", "Chargers", "Of one charger, or of all.", metavar="[ID=]NAME")
    ] = None,
    ca_file: Annotated[Path | None, _option("--ca-file", "Chargers", "Trust this authority for wss://.")] = None,
    cert_file: Annotated[
        str | None, _option("--cert-file", "Chargers", "A client certificate with its key; {id} stands for the id.")
    ] = None,
    wait_for_boot: Annotated[
        BootWait, _option("--wait-for-boot", "Chargers", "With answered, go on after Pending or Rejected too.")
    ] = "accepted",
    scenario_name: Annotated[str, _option("--scenario", "Cars", "Built in, or a file.")] = "december-office",
    sessions: Annotated[Path | None, _option("--sessions", "Cars", "Play a day of this session log instead.")] = None,
    sessions_as: SessionsAs = None,
    day: Annotated[datetime | None, _option("--day", "Cars", "The day of the log.", formats=["%Y-%m-%d"])] = None,
    mixed_cars: Annotated[bool, _option("--mixed-cars", "Cars", "3.7 to 22 kW, slow, tapering.")] = False,
    soc: Annotated[bool, _option("--soc", "Cars", "They report their state of charge.")] = False,
    tokens_file: Annotated[Path | None, _option("--tokens", "Cars", "Drivers show the cards of this file.")] = None,
    ids_from_log: Annotated[bool, _option("--ids-from-log", "Cars", "Use the log's chargers and drivers.")] = False,
    mqtt_url: Annotated[str | None, _option("--mqtt", "Devices", "Publish PV, battery and meter here.")] = None,
    all_devices: Annotated[bool, _option("--all-devices", "Devices", "Those of real presets too.")] = False,
    clouds: Annotated[bool, _option("--clouds", "Devices", "Let clouds pass over the PV.")] = False,
    building_kw: Annotated[float, _option("--building-kw", "Devices", "The peak of an office's load.")] = 0,
    faults: Annotated[bool, _option("--faults", "Faults", "Faults of every kind, drawn from the seed.")] = False,
    kinds: Annotated[list[str] | None, _option("--fault-kind", "Faults", "Draw only these kinds.")] = None,
    fault_file: Annotated[Path | None, _option("--fault-file", "Faults", "Play the faults of this file.")] = None,
    script_file: Annotated[Path | None, _option("--script", "Steering", "Play the steps of this file.")] = None,
    control: Annotated[
        str | None, _option("--control", "Steering", "Take steps over HTTP, on loopback.", metavar="HOST:PORT")
    ] = None,
    ramp_up_s: Annotated[float | None, _option("--ramp-up", "Load", "Connect evenly over so many seconds.")] = None,
    plug_all: Annotated[bool, _option("--plug-all", "Load", "Keep a car charging on every connector.")] = False,
    meter_interval_s: Annotated[
        int | None, _option("--meter-interval", "Load", "Seconds, whatever is configured.", min=1, max=86_400)
    ] = None,
    rates: Annotated[
        list[str] | None, _option("--rate", "Load", "Further calls a second, of all chargers.", metavar="ACTION=N")
    ] = None,
    processes: Annotated[int, _option("--processes", "Load", "Share the chargers among these.", min=1, max=256)] = 1,
    start_text: Annotated[str, _option("--start", "Time", "The time of day to begin.", metavar="HH:MM")] = "07:00",
    hours: Annotated[float | None, _option("--hours", "Time", "How long; to midnight unless given.")] = None,
    seconds: Annotated[float | None, _option("--seconds", "Time", "How long, in place of --hours.")] = None,
    speed: Annotated[float, _option("--speed", "Time", "Simulated seconds per second.")] = 1,
    stepped: Annotated[bool, _option("--stepped", "Time", "One frame at a time, so that a run repeats.")] = False,
    quiet_ms: Annotated[
        int, _option("--quiet-ms", "Time", "With --stepped: the silence that ends a step.", min=1, max=10_000)
    ] = round(QUIET_S * 1000),
    seed: Annotated[int, _option("--seed", "Time", "The same seed brings the same cars, sun and faults.")] = 0,
    strict: Annotated[bool, _option("--strict", "Report", "Exit with 1 if the central system misbehaved.")] = False,
    stated: Annotated[
        list[str] | None, _option("--threshold", "Report", "Exit with 1 unless, say, 'latency_ms.*.p95<200'.")
    ] = None,
    junit_file: Annotated[Path | None, _option("--junit", "Report", "Write the checks as JUnit XML.")] = None,
    html_file: Annotated[Path | None, _option("--html", "Report", "Write a report with plots.")] = None,
    frames_file: Annotated[Path | None, _option("--frames", "Report", "Write every frame as a line of JSON.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Run chargers, cars, PV, battery and meter against any central system, and report what really happened."""
    given = {each.opts[0] for each in context.command.params if _is_given(context, each.name)}
    _check_combinations(given - ({"--processes"} if processes == 1 else set()))
    start = time_of_day(start_text)
    check_amount("--hours", hours, _MAX_HOURS)
    check_amount("--seconds", seconds, _MAX_HOURS * 3600)
    check_amount("--speed", speed, 10_000)
    check_amount("--building-kw", building_kw or None, 1_000_000)
    seconds = seconds or 3600 * (hours or 24 - start.hour - start.minute / 60)
    check_amount("--ramp-up", ramp_up_s, math.ceil(seconds))
    _check_outputs(
        {"--junit": junit_file, "--html": html_file, "--frames": frames_file},
        [site_file, sessions, tokens_file, fault_file, script_file, ca_file, Path(scenario_name)],
    )
    if control is not None:
        check_control_address(control)

    scenario = load_scenario(scenario_name)
    site = load_site(site_file) if site_file else stand_in_site(scenario, charger_ids(chargers), connectors)
    logged = inputs.read_log(sessions, sessions_as, site.zone, own_tokens=ids_from_log) if sessions else None
    if logged and ids_from_log and not site_file:
        site, logged = site_of_log(scenario, logged)
    site = inputs.site_without(with_password(site, password), without or [])
    today = STEPPED_DAY if stepped else site.day_of(time.time())
    played_day = day.date() if day else site.day_of(logged[0].arrives_at) if logged else today
    midnight, begin = site.instant_of(played_day), site.instant_of(played_day, start)
    end = begin + seconds
    days = math.ceil((end - midnight) / 86_400)
    hub = scenario.scaled(sum(charger.connectors for charger in site.enabled_chargers))

    has_arrivals = "--scenario" in given or not (script_file or control or plug_all)
    visits = logged or (scenario_visits(hub, midnight, seed, days) if has_arrivals else [])
    visits = [with_battery(visit) if soc else visit for visit in visits if begin <= visit.arrives_at < end]
    tokens = _tokens(tokens_file, site.zone) if tokens_file else []
    check_tokens(tokens or (visit.token for visit in visits), version)
    pv_kw = scenario_pv_kw(hub, sum(pv.peak_kw for pv in site.pv), midnight, seed, days)
    drawn = [fault_kind(kind) for kind in kinds] if kinds else FAULT_KINDS if faults else ()
    scripted = read_faults(fault_file, site, begin) if fault_file else []
    world = partial(
        World,
        site,
        urls=urls,
        seed=seed,
        visits=visits,
        pv_kw=clouded(pv_kw, seed) if clouds else pv_kw,
        building_kw=office_load_kw(building_kw, midnight, seed, days) if building_kw else None,
        mqtt=inputs.broker_at(site, mqtt_url, all_devices=all_devices) if mqtt_url else None,
        all_devices=all_devices,
        mixed_cars=mixed_cars,
        share_201=SHARE_201[version],
        personalities=inputs.chosen_personalities(site, personality or []),
        faults=scripted + random_faults(site, begin, end, seed, drawn),
        tls=ChargerTls(ca_file, cert_file) if any(url.startswith("wss:") for url in urls) else None,
        tokens=tokens,
        wait_for_boot=wait_for_boot,
    )
    if control and stepped:
        end = math.inf
    elif script_file and not given & {"--hours", "--seconds", "--control"}:
        end = begin
    load = LoadShape(
        ramp_up_s=ramp_up_s,
        plug_all=plug_all,
        soc=soc,
        meter_interval_s=meter_interval_s,
        rates_per_s=inputs.chosen_rates(rates or []),
    )
    plan = RunPlan(
        site=site,
        world=world,
        begin=begin,
        end=end,
        speed=speed,
        stepped=stepped,
        quiet_s=quiet_ms / 1000,
        load=load,
        seed=seed,
    )
    script = Script(read_script(script_file, site) if script_file else [])
    thresholds = [Threshold.parse(text, report_figures(site)) for text in stated or ()]
    tariff = inputs.tariff_of(site, hub, midnight, days)

    processes = min(processes, len(site.enabled_chargers))
    outcome, grid = play(plan, script, processes=processes, control=control, frames_file=frames_file)
    results = RunResults(outcome.report(site, grid, tariff), outcome, grid, script.results, thresholds, strict)
    _conclude(results, as_json, junit_file, html_file, seed)


def _is_given(context: typer.Context, name: str | None) -> bool:
    source = context.get_parameter_source(name or "")
    return source is not None and source.name != "DEFAULT"


def _check_combinations(given: set[str]) -> None:
    for flag, others in _EXCLUDES.items():
        for other in others:
            if {flag, other} <= given:
                raise InputError(f"{flag} cannot be used with {other}")
    for flag, other in _NEEDS.items():
        if flag in given and other not in given:
            raise InputError(f"{flag} needs {other}")


def _check_outputs(outputs: dict[str, Path | None], read: list[Path | None]) -> None:
    for flag, path in outputs.items():
        check_report(path, read, flag)
    paths = [path.resolve() for path in outputs.values() if path]
    if len(set(paths)) < len(paths):
        raise InputError(f"give {', '.join(outputs)} a file each")


def _tokens(path: Path, zone: ZoneInfo) -> list[str]:
    tokens, remarks = accepted_tokens(path, zone, time.time())
    for remark in remarks:
        tell(remark)
    return tokens


def _conclude(results: RunResults, as_json: bool, junit_file: Path | None, html_file: Path | None, seed: int) -> None:
    outcome = results.outcome
    if not (outcome.flushed or outcome.not_online):
        tell("Some chargers still hold messages that the central system has not answered.")
    if results.report["calls"] or not outcome.not_online:
        results.show(as_json)
    if junit_file:
        results.write_junit(junit_file, {"seed": seed})
    if html_file:
        results.write_html(html_file)
    if outcome.not_online:
        raise UnavailableError(outcome.not_online)
    if not results.passed:
        raise typer.Exit(1)
