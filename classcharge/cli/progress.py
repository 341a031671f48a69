"""The options and the progress of commands that make many runs."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated

import typer
from rich.progress import MofNCompleteColumn, Progress

from classcharge.cli.output import err

Workers = Annotated[int | None, typer.Option(min=1, max=256, help="Processes. Default: one for each core.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]


@contextmanager
def progress_of_runs() -> Iterator[Callable[[int, int], None]]:
    """A bar in a terminal, and elsewhere a line for each tenth. Call what it yields with the runs done and in all."""
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=err, transient=True, disable=not err.is_terminal) as bar:
        task, tenths = bar.add_task("Runs", total=None), -1

        def show(done: int, total: int) -> None:
            nonlocal tenths
            bar.update(task, completed=done, total=total)
            if not err.is_terminal and total and tenths != (tenths := 10 * done // total):
                err.print(f"{done} of {total} runs done")

        yield show
