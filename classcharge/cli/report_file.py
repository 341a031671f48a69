"""The files that a command writes, such as the one that `--report` names."""

from collections.abc import Iterable
from pathlib import Path

from classcharge.cli.output import tell
from classcharge.errors import InputError
from classcharge.simulator.report.page import Report


def check_report(report: Path | None, inputs: Iterable[Path | None], flag: str = "--report") -> None:
    """Before the work, which takes minutes."""
    if report is None:
        return
    if report.is_dir() or not report.parent.is_dir():
        raise InputError(f"{flag} {report}: name a file in a folder that exists")
    if any(path and path.resolve() == report.resolve() for path in inputs):
        raise InputError(f"{flag} {report}: that would overwrite an input")


def write_report(page: Report, asked_for: Path | None, usual: Path) -> None:
    """A report that was not asked for does not fail the command in a folder that cannot be written to."""
    try:
        page.write(asked_for or usual)
    except InputError as error:
        if asked_for:
            raise
        tell(str(error))
    else:
        tell(f"Report: {asked_for or usual}")
