"""What every command shares: results on standard output, everything else on standard error."""

import json
from collections.abc import Sequence
from typing import Annotated, Any

import typer
from rich import box
from rich.console import Console
from rich.table import Table

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON value on standard output.")]

out = Console(markup=False, highlight=False, emoji=False)
err = Console(stderr=True, markup=False, highlight=False, emoji=False)


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))


def print_figures(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """A table with a name and then numbers in each row. In a narrow terminal, cells wrap instead of being cut."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for index, (title, *cells) in enumerate(zip(header, *rows, strict=True)):
        width = max(map(len, (*title.split(), *cells)))
        table.add_column(title, justify="right" if index else "left", overflow="fold", max_width=width)
    for row in rows:
        table.add_row(*row)
    if not out.is_terminal:
        out.width = 160
    out.print(table)


def print_result(as_json: bool, value: Any, text: str) -> None:
    print(json.dumps(value, indent=2, allow_nan=False) if as_json else text)


def tell(text: str) -> None:
    """A line of progress or a remark, which is not wrapped."""
    err.print(text, soft_wrap=True)
