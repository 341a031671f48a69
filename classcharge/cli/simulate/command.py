"""`simulate`: a fleet, PV, battery and meter against any central system."""

import asyncio
import math
import signal
import ssl
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

import numpy as np
import typer

from classcharge.cli.options import SessionsAs, check_amount, file_options, print_remarks, time_of_day
from classcharge.cli.output import JsonFlag, err, print_result, tell
from classcharge.clock import ScaledClock
from classcharge.config import Site
from classcharge.config.devices import Mqtt
from classcharge.config.problems import invalid_as
from classcharge.controller.series import Series
from classcharge.controller.tariff import Tariff
from classcharge.errors import InputError, os_error_as
from classcharge.importers.prices import load_tariff
from classcharge.importers.sessions import read_sessions
from classcharge.importers.site_file import load_site
from classcharge.simulator.live.default_site import SHARE_201, charger_ids, stand_in_site, with_password
from classcharge.simulator.live.faults import FAULT_KINDS, fault_kind, random_faults, read_faults
from classcharge.simulator.live.telemetry import PRESET
from classcharge.simulator.live.visits import Visit, logged_visits, scenario_visits
from classcharge.simulator.live.weather import clouded, office_load_kw, scenario_pv_kw
from classcharge.simulator.live.world import World
from classcharge.simulator.scenario.files import load_scenario
from classcharge.simulator.scenario.hub import Scenario

app = typer.Typer()

_CONNECT_S = 15
_FLUSH_S = 30
_PROGRESS_S = 10
"""Real seconds."""
_REPORT = """\
Chargers          {chargers[1.6]} on OCPP 1.6, {chargers[2.0.1]} on 2.0.1
Sessions          {sessions} ({cars_turned_away} cars found no place, {tokens_refused} tokens were refused)
Energy delivered  {energy_delivered_kwh:.1f} kWh, at a cost of {cost:.2f}
Grid peak         {grid_peak_kw:.1f} kW; {grid_over_limit_s:.0f} s above the limit of {grid_limit_kw:g} kW
Circuit overload  {circuit_overload_s:.0f} s, and {forced_overload_s:.0f} s forced by faulty chargers
Profiles          {profiles_accepted} accepted, {profiles_rejected} rejected
Messages          {invalid_messages} from the central system were invalid, {messages_dropped} were given up"""


def _option(flag: str, panel: str, text: str, **settings: Any) -> Any:
    return typer.Option(flag, help=text, rich_help_panel=panel, **settings)


@app.command()
def simulate(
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
    scenario_name: Annotated[str, _option("--scenario", "Cars", "Built in, or a file.")] = "december-office",
    sessions: Annotated[Path | None, _option("--sessions", "Cars", "Play a day of this session log instead.")] = None,
    sessions_as: SessionsAs = None,
    day: Annotated[datetime | None, _option("--day", "Cars", "The day of the log.", formats=["%Y-%m-%d"])] = None,
    mixed_cars: Annotated[bool, _option("--mixed-cars", "Cars", "3.7 to 22 kW, slow, tapering.")] = False,
    mqtt_url: Annotated[str | None, _option("--mqtt", "Devices", "Publish PV, battery and meter here.")] = None,
    clouds: Annotated[bool, _option("--clouds", "Devices", "Let clouds pass over the PV.")] = False,
    building_kw: Annotated[float, _option("--building-kw", "Devices", "The peak of an office's load.")] = 0,
    faults: Annotated[bool, _option("--faults", "Faults", "Faults of every kind, drawn from the seed.")] = False,
    kinds: Annotated[list[str] | None, _option("--fault-kind", "Faults", "Draw only these kinds.")] = None,
    fault_file: Annotated[Path | None, _option("--fault-file", "Faults", "Play the faults of this file.")] = None,
    start_text: Annotated[str, _option("--start", "Time", "The time of day to begin.", metavar="HH:MM")] = "07:00",
    hours: Annotated[float | None, _option("--hours", "Time", "How long; to midnight unless given.")] = None,
    speed: Annotated[float, _option("--speed", "Time", "Simulated seconds per second.")] = 1,
    seed: Annotated[int, _option("--seed", "Time", "The same seed brings the same cars, sun and faults.")] = 0,
    as_json: JsonFlag = False,
) -> None:
    """Run chargers, cars, PV, battery and meter against any central system, and report what really happened."""
    start = time_of_day(start_text)
    hours = 24 - start.hour - start.minute / 60 if hours is None else hours
    check_amount("--hours", hours, 24 * 31)
    check_amount("--speed", speed, 10_000)
    check_amount("--building-kw", building_kw or None, 1_000_000)
    scenario = load_scenario(scenario_name)
    site = load_site(site_file) if site_file else stand_in_site(scenario, charger_ids(chargers), connectors)
    site = _without(with_password(site, password), without or [])
    logged = _read_log(sessions, sessions_as, site.zone) if sessions else None
    played_day = day.date() if day else site.day_of(logged[0].arrives_at if logged else time.time())
    midnight, begin = site.instant_of(played_day), site.instant_of(played_day, start)
    end = begin + hours * 3600
    days = math.ceil((end - midnight) / 86_400)
    hub = scenario.scaled(sum(charger.connectors for charger in site.enabled_chargers))
    visits = scenario_visits(hub, midnight, seed, days) if logged is None else logged
    pv_kw = scenario_pv_kw(hub, sum(pv.peak_kw for pv in site.pv), midnight, seed, days)
    drawn = [fault_kind(kind) for kind in kinds] if kinds else FAULT_KINDS if faults else ()
    scripted = read_faults(fault_file, site, begin) if fault_file else []
    world = World(
        site,
        ScaledClock(begin, speed),
        urls,
        seed=seed,
        visits=[visit for visit in visits if begin <= visit.arrives_at < end],
        pv_kw=clouded(pv_kw, seed) if clouds else pv_kw,
        building_kw=office_load_kw(building_kw, midnight, seed, days) if building_kw else None,
        mqtt=_broker(site, mqtt_url) if mqtt_url else None,
        mixed_cars=mixed_cars,
        share_201=SHARE_201[version],
        personalities=_personalities(site, personality or []),
        faults=scripted + random_faults(site, begin, end, seed, drawn),
        tls=_tls(ca_file, cert_file) if any(url.startswith("wss:") for url in urls) else None,
    )
    tariff = _tariff(site, hub, midnight, days)
    asyncio.run(_play(world, end, speed))
    report = world.report(tariff.price_at, tariff.export_price_at)
    print_result(as_json, report, _REPORT.format(**report))


async def _play(world: World, end: float, speed: float) -> None:
    """Ctrl-C ends the run early, but still unplugs the cars and sends the queued messages."""
    zone, interrupted = world.site.zone, asyncio.Event()
    try:
        await world.start(_CONNECT_S)
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, interrupted.set)
        while (now := world.live()).now < end and not interrupted.is_set():
            tell(
                f"{datetime.fromtimestamp(now.now, zone):%H:%M}  {now.connected} connected, {now.plugged} cars, "
                f"{now.charging} charging at {now.cars_kw:.0f} kW, {now.energy_delivered_kwh:.1f} kWh delivered"
            )
            with suppress(TimeoutError):
                await asyncio.wait_for(interrupted.wait(), min(_PROGRESS_S, (end - now.now) / speed))
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().remove_signal_handler(number)
        if not await world.finish(_FLUSH_S):
            err.print("Some chargers still hold messages that the central system has not answered.")
    finally:
        await world.close()


def _without(site: Site, ids: list[str]) -> Site:
    for unknown in set(ids) - {charger.id for charger in site.chargers}:
        raise InputError(f"--without {unknown!r}: the site has no such charger")
    chargers = tuple(charger for charger in site.enabled_chargers if charger.id not in ids)
    if not chargers:
        raise InputError("there is no charger to simulate")
    return site.model_copy(update={"chargers": chargers})


def _read_log(path: Path, read_as: list[str] | None, zone: ZoneInfo) -> list[Visit]:
    log = read_sessions(path, file_options("--sessions-as", read_as), timezone=zone)
    print_remarks(log)
    return logged_visits(log.sessions, declare=True)


def _tariff(site: Site, hub: Scenario, midnight: float, days: int) -> Tariff:
    if site.tariff and site.tariff.has_price and not (site.tariff.url or site.tariff.topic):
        return load_tariff(site)
    return Tariff.of(Series.regular(midnight, hub.step_s, np.tile(hub.prices(), days)))


def _broker(site: Site, url: str) -> Mqtt:
    if not any(device.preset == PRESET for device in (*site.pv, *site.battery, *site.meter)):
        raise InputError(f'--mqtt: the site has no PV, battery or meter with preset = "{PRESET}" to simulate')
    with invalid_as("--mqtt"):
        return Mqtt.model_validate((site.mqtt.model_dump(exclude_unset=True) if site.mqtt else {}) | {"url": url})


def _personalities(site: Site, choices: list[str]) -> dict[str, str]:
    chosen: dict[str, str] = {}
    for charger_id, _, name in sorted((choice.rpartition("=") for choice in choices), key=lambda parts: parts[1]):
        chosen |= {charger_id: name} if charger_id else {charger.id: name for charger in site.chargers}
    return chosen


def _tls(ca_file: Path | None, cert_file: str | None) -> Callable[[str], ssl.SSLContext]:
    @cache
    def context(certificate: str | None) -> ssl.SSLContext:
        with os_error_as(f"--ca-file {ca_file}"):
            made = ssl.create_default_context(cafile=ca_file)
        with os_error_as(f"--cert-file {certificate}: not a certificate with its key"):
            if certificate:
                made.load_cert_chain(certificate, password="")
        return made

    return lambda charger_id: context(cert_file and cert_file.replace("{id}", charger_id))
