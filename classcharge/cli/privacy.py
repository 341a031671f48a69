"""`privacy`: export or erase what a running site holds on a driver."""

import json
import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from classcharge.cli.drivers import DriverArgument, find_driver
from classcharge.cli.output import JsonFlag, print_json, print_result
from classcharge.cli.remote import Remote, SiteFile, Url, as_text, segment
from classcharge.csms.store.files import write_durably
from classcharge.errors import InputError, os_error_as

app = typer.Typer()
_commands = typer.Typer(help="Export or erase all that is held on a driver.", no_args_is_help=True)
app.add_typer(_commands, name="privacy")


@_commands.command()
def export(
    driver: DriverArgument,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="A new file, in place of standard output.")] = None,
    url: Url = None,
    site: SiteFile = None,
    as_json: JsonFlag = False,
) -> None:
    """Write all that is held on a driver as one JSON file."""
    if out is not None and os.path.lexists(out):
        raise InputError(f"{out} exists; name another file")
    remote = Remote(url, site)
    held = remote.call("GET", f"drivers/{segment(find_driver(remote, driver)['id'])}/export")
    if out is None:
        print_json(held)
        return
    with os_error_as(f"cannot write {out}"):
        write_durably(out, json.dumps(held, indent=2, ensure_ascii=False).encode() + b"\n")
    count = len(held["sessions"])
    print_result(as_json, {"file": str(out), "sessions": count}, f"Wrote {out}. Sessions: {count}.")


@_commands.command()
def erase(
    driver: Annotated[str | None, typer.Argument(help="The driver's id. A name might be mistaken.")] = None,
    token: Annotated[str | None, typer.Option(help="A card that has no driver, in place of a driver.")] = None,
    yes: Annotated[bool, typer.Option("--yes", help="Do not ask first.")] = False,
    url: Url = None,
    site: SiteFile = None,
    as_json: JsonFlag = False,
) -> None:
    """Erase a driver's name, reference and cards for good. Totals stay as they are."""
    if bool(driver) == bool(token):
        raise InputError("give either a driver's id or --token")
    remote = Remote(url, site)
    if not yes:
        if not sys.stdin.isatty():
            raise InputError("an erasure cannot be undone; give --yes")
        typer.confirm(f"Erase {as_text(driver or token)}? It cannot be undone.", abort=True, err=True)
    path = f"drivers/{segment(driver)}" if driver else f"tokens/{segment(token or '')}"
    result = remote.call("POST", f"{path}/erase")
    counts = ", ".join(f"{name.replace('_', ' ')} {count}" for name, count in result.items() if isinstance(count, int))
    left = [*map(as_text, result["remaining"]), "Older backups and exports still hold what they held."]
    print_result(as_json, result, "\n".join([f"Erased: {counts}.", *left]))
