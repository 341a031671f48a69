"""What every command shares: results on standard output, everything else on standard error."""

import json
from datetime import UTC, datetime
from typing import Annotated, Any

import typer
from rich.console import Console

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON value on standard output.")]

out = Console(markup=False, highlight=False, emoji=False)
err = Console(stderr=True, markup=False, highlight=False, emoji=False)


def utc_text(instant: float) -> str:
    return f"{datetime.fromtimestamp(instant, UTC):%Y-%m-%dT%H:%M:%SZ}"


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))
