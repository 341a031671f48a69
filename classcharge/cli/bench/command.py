"""`bench-test`: one real charger, with a car or a test adapter, or a rehearsal of that."""

import asyncio
import logging
import shlex
import shutil
import signal
from collections.abc import Coroutine
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from pydantic import ValidationError

from classcharge.cli.bench.output import BenchFiles, default_report_path, show_report
from classcharge.cli.bench.rehearsal import Rehearsal, rehearsed
from classcharge.cli.output import JsonFlag, tell
from classcharge.cli.recording import MaskCardsOption, RecordOption, frame_recorder
from classcharge.clock import Clock
from classcharge.config import Site
from classcharge.config.ocpp import Ocpp
from classcharge.config.premises import MIN_CURRENT_A, Charger
from classcharge.config.problems import invalid_as
from classcharge.config.safety import Safety
from classcharge.csms.bench.operators import Hook, Nobody, Person
from classcharge.csms.bench.options import SPREAD_A, TWO_CARS_A, BenchOptions
from classcharge.csms.bench.plan import STEPS, STEPS_OF_ALL
from classcharge.csms.bench.run import run_bench
from classcharge.csms.bench.steps_file import load_steps
from classcharge.csms.ocpp.transport.password_hashes import new_password
from classcharge.csms.preflight import check_chargers
from classcharge.errors import InputError
from classcharge.importers.site_file import load_site
from classcharge.text import printable

app = typer.Typer()

_BUILT_IN = STEPS | STEPS_OF_ALL
_OPTIONAL = [name for name, step in _BUILT_IN.items() if step.optional]
_SKIP_HELP = f"Leave out {', '.join(_OPTIONAL)}; or all these, with optional."
_REHEARSAL_ID = "CP001"


@app.command("bench-test")
def bench_test(
    charger_id: Annotated[
        str | None, typer.Argument(help="The last part of the charger's URL. A rehearsal needs none.")
    ] = None,
    site_file: Annotated[
        Path | None, typer.Option("--site", help="Take its password, its dialect and the addresses from this file.")
    ] = None,
    listen: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Where it connects; 127.0.0.1:9000 unless in --site.")
    ] = None,
    password: Annotated[
        str | None, typer.Option(envvar="CLASSCHARGE_CHARGER_PASSWORD", help="Without --site; else one is made up.")
    ] = None,
    no_password: Annotated[bool, typer.Option("--no-password", help="Without --site: ask for none.")] = False,
    connector: Annotated[int, typer.Option(min=1, max=64, help="The one with the car.")] = 1,
    all_connectors: Annotated[
        bool, typer.Option("--all-connectors", help="Test each, and then all at once. It takes a car for each.")
    ] = False,
    current_a: Annotated[int, typer.Option("--current", min=10, max=80, help="The highest limit, in amperes.")] = 16,
    total_a: Annotated[
        int | None,
        typer.Option("--total-current", min=TWO_CARS_A, max=1000, help="The most for all connectors; else --current."),
    ] = None,
    phases: Annotated[int | None, typer.Option(min=1, max=3, help="Those the car uses, if fewer.")] = None,
    measure: Annotated[
        Literal["meter", "ask"], typer.Option(help="Read the current from its meter values, or ask you.")
    ] = "meter",
    token: Annotated[str, typer.Option(help="For a remote start.")] = "BENCH",
    unattended: Annotated[bool, typer.Option("--unattended", help="Ask nothing; reboot it by a hard reset.")] = False,
    hook: Annotated[str | None, typer.Option(metavar="COMMAND", help="Run this for each manual step.")] = None,
    skip: Annotated[list[str] | None, typer.Option(metavar="STEP", help=_SKIP_HELP)] = None,
    steps_file: Annotated[Path | None, typer.Option("--steps", help="Also run the steps of this TOML file.")] = None,
    wait_s: Annotated[int, typer.Option("--wait", min=1, max=86400, help="Seconds for it to connect or start.")] = 600,
    report_file: Annotated[Path | None, typer.Option("--report", help="Else bench-ID-TIME.json, here.")] = None,
    junit: Annotated[Path | None, typer.Option("--junit", help="Also write the steps as JUnit XML.")] = None,
    html: Annotated[Path | None, typer.Option("--html", help="Also write a page with plots of the current.")] = None,
    record: RecordOption = None,
    mask_cards: MaskCardsOption = False,
    rehearse: Annotated[bool, typer.Option("--rehearse", help="Test a simulated charger, in seconds.")] = False,
    personality: Annotated[str | None, typer.Option(metavar="NAME", help="Of the rehearsal's charger.")] = None,
    version: Annotated[
        Literal["1.6", "2.0.1"] | None, typer.Option("--ocpp-version", help="Of the rehearsal's charger; else 1.6.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Test one real charger: limits, pauses, expiry, link loss and reboot. Exits with 1 unless it passes."""
    _check_rehearsal(rehearse, {"--personality": personality, "--ocpp-version": version}, listen, hook)
    site = load_site(site_file) if site_file else None
    if site and site_file:
        check_chargers(site, site_file)
    if charger_id is None and not rehearse:
        raise InputError("give the charger's id, or --rehearse")
    if charger_id is None:
        charger_id = site.chargers[0].id if site and site.chargers else _REHEARSAL_ID
    charger = _listed(site, charger_id, connector) if site else _unlisted(charger_id, password, no_password, connector)
    if not 0 < len(token) <= 20:
        raise InputError("--token has 1 to 20 characters")
    if measure == "ask" and unattended and not hook:
        raise InputError("--measure ask needs somebody to ask: leave out --unattended, or give a --hook")
    if charger.max_current_a < MIN_CURRENT_A + SPREAD_A:
        raise InputError(f"{charger_id!r} has too low a max_current_a to tell two limits apart; 10 A are needed")
    options = BenchOptions(
        charger=charger,
        ocpp=_listening(site.ocpp if site else Ocpp(), listen),
        safety=site.safety if site else Safety(),
        voltage_v=site.premises.voltage_v if site else 230,
        connector_id=connector,
        all_connectors=all_connectors,
        total_a=_total_a(all_connectors, connector, current_a, total_a),
        high_a=min(current_a, int(charger.max_current_a)),
        phases=phases or charger.phases,
        token=token,
        by_hand=measure == "ask",
        wait_s=wait_s,
        skip=_skipped(skip or []),
    )
    if rehearse:
        options = rehearsed(options, listed=site is not None)
    elif site and charger.security_profile in (1, 2) and not (charger.password or charger.password_hash):
        raise InputError(f"--site: {charger_id!r} has no password")
    own_steps = load_steps(steps_file, options, _BUILT_IN) if steps_file else ()
    files = BenchFiles(report_file or default_report_path(charger_id), junit, html, record)
    files.check([site_file, steps_file, site.premises.chargers_file if site else None])
    rehearsal = Rehearsal(options, personality or "standard", version, unattended=unattended) if rehearse else None
    clock = rehearsal.clock if rehearsal else Clock()
    operator = rehearsal or (_hook(hook, clock) if hook else Nobody() if unattended else Person(_say, clock))
    with frame_recorder(record, mask_cards=mask_cards) as observers:
        run = partial(run_bench, options, operator, clock, _say, own_steps=own_steps, frame_observers=observers)
        if rehearsal:
            report = rehearsal.run(_run(run(on_listening=rehearsal.connect)))
        else:
            if charger.password and not site and not password:
                secret = charger.password.get_secret_value()
                _say(f"Give the charger the user name {charger_id} and the password {secret}")
            report = asyncio.run(_run(run()))
    show_report(report, files.report, as_json)
    files.write(report)
    raise typer.Exit(0 if report["result"] == "pass" else 1)


async def _run(bench: Coroutine[Any, Any, dict[str, Any]]) -> dict[str, Any]:
    test = asyncio.create_task(bench)
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, test.cancel)
    logging.disable(logging.WARNING)  # the bench reports these events itself
    try:
        return await test
    except asyncio.CancelledError:
        raise KeyboardInterrupt from None
    finally:
        logging.disable(logging.NOTSET)


def _say(text: str) -> None:
    tell(printable(text))


def _listed(site: Site, charger_id: str, connector: int) -> Charger:
    charger = next((charger for charger in site.chargers if charger.id == charger_id), None)
    if charger is None:
        raise InputError(f"--site: the site has no charger {charger_id!r}")
    if connector > charger.connectors:
        raise InputError(f"--connector {connector}: {charger_id!r} has only {charger.connectors}")
    return charger


def _unlisted(charger_id: str, password: str | None, no_password: bool, connector: int) -> Charger:
    access = {"security_profile": 0} if no_password else {"password": password or new_password()}
    try:
        return Charger.model_validate({"id": charger_id, "connectors": connector, "max_current_a": 80, **access})
    except ValidationError:
        raise InputError(f"{charger_id!r} is not an id: 1 to 64 characters, without spaces or / : ? #") from None


def _listening(ocpp: Ocpp, listen: str | None) -> Ocpp:
    with invalid_as("--listen"):
        return ocpp.model_copy(update={"listen": Ocpp(listen=listen).listen}) if listen else ocpp


def _hook(command: str, clock: Clock) -> Hook:
    try:
        words = shlex.split(command)
    except ValueError as error:
        raise InputError(f"--hook: {error}") from None
    if not words or shutil.which(words[0]) is None:
        raise InputError(f"--hook {command!r}: there is no such program")
    return Hook(words, clock)


def _skipped(names: list[str]) -> frozenset[str]:
    for name in set(names) - {"optional", *_OPTIONAL}:
        raise InputError(f"--skip {name!r}: choose from {', '.join(_OPTIONAL)}, or optional for all these")
    return frozenset(_OPTIONAL if "optional" in names else names)


def _total_a(all_connectors: bool, connector: int, current_a: int, total_a: int | None) -> int | None:
    """A charger's connectors often share one supply, so by default they get no more together than one would."""
    if not all_connectors:
        if total_a is not None:
            raise InputError("--total-current needs --all-connectors")
        return None
    if connector != 1:
        raise InputError("give either --connector or --all-connectors")
    if total_a is None and current_a < TWO_CARS_A:
        raise InputError(f"two cars at once need {TWO_CARS_A} A; if the supply carries that, give --total-current")
    if total_a is not None and total_a < current_a:
        raise InputError(f"--total-current {total_a} is less than the {current_a} A of --current")
    return total_a or current_a


def _check_rehearsal(rehearse: bool, simulated: dict[str, object], listen: str | None, hook: str | None) -> None:
    for flag, value in simulated.items():
        if value is not None and not rehearse:
            raise InputError(f"{flag} needs --rehearse")
    if rehearse and (listen or hook):
        raise InputError(f"{'--listen' if listen else '--hook'} is for a real charger; leave it out of a rehearsal")
