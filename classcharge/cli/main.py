"""The `classcharge` command."""

import importlib
import io
import sys
from importlib.metadata import version

import typer

from classcharge.errors import ClassChargeError, InputError

# Each module has a Typer `app` with these commands. Only the one that is called is imported, so that
# `serve` does not carry the plotting and study libraries.
_MODULES = {
    "demo.command": ["demo"],
    "setup": ["init", "check", "hash-password"],
    "devices": ["devices"],
    "serve": ["serve"],
    "hil.command": ["hil"],
    "simulate.command": ["simulate"],
    "plan": ["plan"],
    "study": ["study"],
    "replay": ["replay"],
    "size": ["size"],
    "prices": ["prices"],
    "play_recording": ["play-recording"],
    "bench.command": ["bench-test"],
    "bench.compare": ["bench-compare"],
    "wiring_check": ["wiring-check"],
    "check_readings": ["check-readings"],
    "drivers": ["drivers"],
    "limit": ["limit"],
    "months": ["months"],
    "grid_operator": ["grid-operator"],
    "observation": ["clear-own-profiles"],
    "people": ["users", "keys"],
    "backup": ["backup", "restore"],
    "salvage": ["salvage"],
    "privacy": ["privacy"],
    "operate": [
        *("status", "alarms", "chargers", "sessions", "frames"),
        *("charge", "adopt", "switched-off", "send", "tokens"),
    ],
}


def build_app(command: str | None = None) -> typer.Typer:
    """The application, with every command unless `command` names one."""
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

    @app.callback()
    def about(
        _: bool = typer.Option(False, "--version", is_eager=True, callback=_show_version, help="Show the version."),
    ) -> None:
        """Smart charging for EV hubs: an OCPP central system, an optimiser and a simulator."""

    for name in [name for name, commands in _MODULES.items() if command in commands] or _MODULES:
        app.add_typer(importlib.import_module(f"classcharge.cli.{name}").app)
    return app


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"classcharge {version('classcharge')}")
        raise typer.Exit


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    try:
        build_app(sys.argv[1] if len(sys.argv) > 1 else None)(prog_name="classcharge")
    except ClassChargeError as error:
        print(f"classcharge: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except KeyboardInterrupt:
        sys.exit(130)
