"""`bench-test`: one real charger, with a car or a test adapter."""

import asyncio
import json
import logging
import re
import shlex
import shutil
import signal
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from pydantic import ValidationError

from classcharge.cli.output import JsonFlag, out, print_json, tell
from classcharge.clock import Clock
from classcharge.config import Site
from classcharge.config.ocpp import Ocpp
from classcharge.config.premises import MIN_CURRENT_A, Charger
from classcharge.config.problems import invalid_as
from classcharge.config.safety import Safety
from classcharge.csms.bench.operators import Hook, Nobody, Operator, Person
from classcharge.csms.bench.options import SPREAD_A, BenchOptions
from classcharge.csms.bench.report import proposal_toml, step_line
from classcharge.csms.bench.run import STEPS, run_bench
from classcharge.csms.ocpp.transport.password_hashes import new_password
from classcharge.csms.preflight import check_chargers
from classcharge.errors import InputError, os_error_as
from classcharge.importers.site_file import load_site
from classcharge.text import printable

app = typer.Typer()

_OPTIONAL = [name for name, step in STEPS.items() if step.optional]
_BULKY = ("frames", "readings", "configuration")


@app.command("bench-test")
def bench_test(
    charger_id: Annotated[str, typer.Argument(help="The last part of the charger's URL.")],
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
    current_a: Annotated[int, typer.Option("--current", min=10, max=80, help="The highest limit, in amperes.")] = 16,
    phases: Annotated[int | None, typer.Option(min=1, max=3, help="Those the car uses, if fewer.")] = None,
    measure: Annotated[
        Literal["meter", "ask"], typer.Option(help="Read the current from its meter values, or ask you.")
    ] = "meter",
    token: Annotated[str, typer.Option(help="For a remote start.")] = "BENCH",
    unattended: Annotated[bool, typer.Option("--unattended", help="Ask nothing; reboot it by a hard reset.")] = False,
    hook: Annotated[str | None, typer.Option(metavar="COMMAND", help="Run this for each manual step.")] = None,
    skip: Annotated[list[str] | None, typer.Option(metavar="STEP", help=f"Leave out: {', '.join(_OPTIONAL)}.")] = None,
    wait_s: Annotated[int, typer.Option("--wait", min=1, max=86400, help="Seconds for it to connect or start.")] = 600,
    report_file: Annotated[Path | None, typer.Option("--report", help="Else bench-ID-TIME.json, here.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Test one real charger: limits, pauses, expiry, link loss and reboot. Exits with 1 unless it passes."""
    site = load_site(site_file) if site_file else None
    if site and site_file:
        check_chargers(site, site_file)
    charger = _listed(site, charger_id, connector) if site else _unlisted(charger_id, password, no_password, connector)
    for name in set(skip or ()) - set(_OPTIONAL):
        raise InputError(f"--skip {name!r}: choose from {', '.join(_OPTIONAL)}")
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
        high_a=min(current_a, int(charger.max_current_a)),
        phases=phases or charger.phases,
        token=token,
        by_hand=measure == "ask",
        wait_s=wait_s,
        skip=frozenset(skip or ()),
    )
    clock = Clock()
    operator = _hook(hook, clock) if hook else Nobody() if unattended else Person(_say, clock)
    path = report_file or _default_path(charger_id)
    _check_writable(path)
    if charger.password and not site and not password:
        _say(f"Give the charger the user name {charger_id} and the password {charger.password.get_secret_value()}")
    report = asyncio.run(_run(options, operator, clock))
    _show(report, path, as_json)
    with os_error_as(f"--report {path}"):
        path.write_text(json.dumps(report, indent=1), encoding="utf-8")
    raise typer.Exit(0 if report["result"] == "pass" else 1)


async def _run(options: BenchOptions, operator: Operator, clock: Clock) -> dict[str, Any]:
    test = asyncio.create_task(run_bench(options, operator, clock, _say))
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
    if charger.security_profile in (1, 2) and not (charger.password or charger.password_hash):
        raise InputError(f"--site: {charger_id!r} has no password")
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


def _default_path(charger_id: str) -> Path:
    return Path(f"bench-{re.sub(r'[^A-Za-z0-9_-]', '_', charger_id)}-{datetime.now(UTC):%Y%m%dT%H%M%SZ}.json")


def _check_writable(path: Path) -> None:
    """Checked before the test, which takes a quarter of an hour."""
    with os_error_as(f"--report {path}"):
        path.touch(exist_ok=False)
        path.unlink()


def _show(report: dict[str, Any], path: Path, as_json: bool) -> None:
    if as_json:
        print_json({key: value for key, value in report.items() if key not in _BULKY} | {"report": str(path)})
        return
    lines = ["", *(step_line(step["name"], step["verdict"], step["detail"]) for step in report["steps"])]
    lines += ["", f"Result: {report['result']}. The report is in {path}."]
    if proposal := proposal_toml(report):
        lines += ["", "Proposed for the site file:", "", proposal]
    if report["left_at_zero"]:
        lines += ["", "The connector is left at 0 A, until a central system gives it another limit."]
    elif report["ocpp_version"]:
        lines += ["", "The connector could not be left at 0 A. It may still have a limit from this test, or none."]
    out.print("\n".join(lines), soft_wrap=True)
