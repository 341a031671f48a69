"""`bench-compare`: what has changed between two bench tests, as after a firmware update."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from classcharge.cli.output import JsonFlag, print_result
from classcharge.csms.bench.comparison import compare, load_report
from classcharge.text import printable

app = typer.Typer()

_HEADINGS = {
    "charger": "Charger",
    "verdict": "Verdicts",
    "figure": "Figures",
    "proposed": "Proposed settings",
    "configuration": "Configuration",
}


@app.command("bench-compare")
def bench_compare(
    old: Annotated[Path, typer.Argument(metavar="OLD.json", help="The report of the earlier bench-test.")],
    new: Annotated[Path, typer.Argument(metavar="NEW.json", help="The report of the later one.")],
    as_json: JsonFlag = False,
) -> None:
    """Show what has changed between two reports of bench-test. Exits with 1 if something got worse."""
    comparison = compare(load_report(old), load_report(new))
    print_result(as_json, comparison, "\n".join(map(printable, _lines(comparison))))
    raise typer.Exit(1 if comparison["worse"] else 0)


def _lines(comparison: dict[str, Any]) -> list[str]:
    changes, lines = comparison["changes"], []
    for kind, heading in _HEADINGS.items():
        if rows := [_line(change) for change in changes if change["kind"] == kind]:
            lines += [heading, *rows, ""]
    worse = sum(change["worse"] for change in changes)
    summary = f"Changes: {len(changes)}, for the worse: {worse}." if changes else "Nothing has changed."
    return [*lines, f"{summary} The result was {comparison['old_result']}, and is {comparison['new_result']}."]


def _line(change: dict[str, Any]) -> str:
    detail = f" ({change['detail']})" if change.get("detail") else ""
    values = f"{_shown(change['old'])} -> {_shown(change['new'])}"
    return f"  {'WORSE' if change['worse'] else '':<6}{change['name']}: {values}{detail}"


def _shown(value: Any) -> str:
    if value is None:
        return "(none)"
    return value if value and isinstance(value, str) else json.dumps(value, ensure_ascii=False)
