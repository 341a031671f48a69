"""`init`, `check` and `hash-password`."""

import logging
import math
import os
import secrets
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Annotated, Any
from zoneinfo import available_timezones

import typer

from classcharge.cli.output import JsonFlag, print_json, print_result
from classcharge.cli.password_prompt import read_password
from classcharge.clock import Clock
from classcharge.config import Site
from classcharge.config.check import missing_for_serving, warnings_for
from classcharge.config.problems import suggestion
from classcharge.csms.feeds.feeds import Feeds
from classcharge.csms.mqtt.client import MqttClient
from classcharge.csms.ocpp.transport.password_hashes import hash_password, new_password
from classcharge.csms.ocpp.transport.tls import server_context
from classcharge.csms.planning.inputs import imported_sessions
from classcharge.csms.preflight import check_chargers
from classcharge.errors import InputError
from classcharge.importers.site_file import load_site

app = typer.Typer()

_CHARGER = """\
[[chargers]]
id = "CP{number:03}"
password = "{password}"
"""
_NOT_INSTALLED = """\
installed = false  # nothing is kept free for it until it connects; delete this line once it has power
"""
_CHARGER_OPTIONS = """\
# connectors = 1
# phases = 3
# max_current_a = 32  # the most that its hardware allows
# circuit = "garage"
# rotation = "L1L2L3"  # the grid phases on its terminals L1, L2 and L3
"""


@app.command()
def init(
    path: Annotated[Path, typer.Argument(metavar="[SITE]", help="The file to write.")] = Path("site.toml"),
    timezone: Annotated[str | None, typer.Option(help="Such as Europe/Rome; this machine's by default.")] = None,
    grid_limit_kw: Annotated[float, typer.Option(help="The contracted import.")] = 22,
    chargers: Annotated[int, typer.Option(min=0, max=5000, help="How many chargers to list.")] = 1,
    as_json: JsonFlag = False,
) -> None:
    """Write a commented site file with fresh secrets."""
    if not (math.isfinite(grid_limit_kw) and grid_limit_kw > 0):
        raise InputError("--grid-limit-kw: must be a number above 0")
    if timezone is not None and timezone not in (zones := available_timezones()):
        raise InputError(f"--timezone: {timezone!r} is not a time zone{suggestion(timezone, zones)}")
    timezone = timezone or _local_timezone()
    template = Template(files(__package__).joinpath("site_template.toml").read_text(encoding="utf-8"))
    entries = [_CHARGER.format(number=number, password=new_password()) for number in range(1, chargers + 1)]
    entries[:1] = [first + _NOT_INSTALLED * (chargers == 1) + _CHARGER_OPTIONS for first in entries[:1]]
    text = template.substitute(timezone=timezone, grid_limit_kw=f"{grid_limit_kw:g}", token=secrets.token_urlsafe(32))
    path = _write_private(path, text + "\n".join(entries))
    written = {"path": str(path), "timezone": timezone, "grid_limit_kw": grid_limit_kw, "chargers": chargers}
    advice = f"Edit it, then run: classcharge check {path}"
    print_result(as_json, written, f"Wrote {path} for {grid_limit_kw:g} kW in {timezone}. {advice}")


def _local_timezone() -> str:
    linked = os.path.realpath("/etc/localtime").rpartition("zoneinfo/")[2]
    zones = available_timezones()
    return next((name for name in (os.environ.get("TZ", "").lstrip(":"), linked) if name in zones), "UTC")


def _write_private(path: Path, text: str) -> Path:
    try:
        path = path / "site.toml" if path.is_dir() else path
        with open(path, "x", encoding="utf-8", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(text)
    except FileExistsError:
        raise InputError(f"{path}: exists already, and was left as it is") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    return path


@app.command()
def check(
    path: Annotated[Path, typer.Argument(metavar="SITE", help="The site file.")],
    serve: Annotated[bool, typer.Option("--serve", help="Also refuse a site that only a replay could use.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Check a site file and the files that it names, without connecting to anything."""
    site = load_site(path)
    check_chargers(site, path)
    with _logged_warnings() as remarks:
        stale = _read_named_files(site)
    missing = list(missing_for_serving(site))
    if serve and missing:
        raise InputError(f"{path}: {missing[0]}")
    warnings = [f"not ready to serve: {problem}" for problem in missing] + warnings_for(site) + stale
    summary = _summary(site)
    if as_json:
        verdict = {"path": str(path), "valid": True, "ready_to_serve": not missing}
        print_json(verdict | summary | {"warnings": warnings, "remarks": remarks})
        return
    for remark in remarks:
        print(remark, file=sys.stderr)
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
    print(
        "{path} is valid. Chargers: {chargers}, connectors: {connectors}, circuits: {circuits}.\n"
        "They could draw {installed_kw:g} kW, and {fallback_kw:g} kW at the fallback current; "
        "the grid limit is {grid_limit_kw:g} kW.".format(path=path, **summary)
    )


@contextmanager
def _logged_warnings() -> Iterator[list[str]]:
    """Collects what `serve` would log, such as the remarks on its files."""
    messages: list[str] = []

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            messages.append(record.getMessage())

    logger, collector = logging.getLogger("classcharge"), Collector(logging.WARNING)
    logger.addHandler(collector)
    try:
        yield messages
    finally:
        logger.removeHandler(collector)


def _read_named_files(site: Site) -> list[str]:
    """Builds the parts of `serve` that read files, none of which connects yet. Returns what is out of date."""
    imported_sessions(site)
    site.store.tls_context()
    if site.ocpp.tls:
        server_context(site.ocpp.tls)
    return list(Feeds(site, Clock(), None, MqttClient(site.mqtt, Clock()) if site.mqtt else None).problems.values())


def _summary(site: Site) -> dict[str, Any]:
    enabled = site.enabled_chargers
    rated_kw = [site.connector_kw(charger) * charger.connectors for charger in enabled]
    fallback_kw = [kw * site.fallback_a(each) / each.max_current_a for kw, each in zip(rated_kw, enabled, strict=True)]
    return {
        "chargers": len(enabled),
        "connectors": sum(charger.connectors for charger in enabled),
        "circuits": len(site.circuits),
        "installed_kw": round(sum(rated_kw), 1),
        "fallback_kw": round(sum(fallback_kw), 1),
        "grid_limit_kw": site.premises.grid_limit_kw,
        "observe_only": site.control.observe_only,
    }


@app.command("hash-password")
def hash_a_password(
    generate: Annotated[bool, typer.Option("--generate", help="Make up a password, and print it too.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Print a `password_hash` for a password that is typed, or given on standard input."""
    password = new_password() if generate else read_password()
    result = ({"password": password} if generate else {}) | {"password_hash": hash_password(password)}
    print_result(as_json, result, "\n".join(result.values()))
