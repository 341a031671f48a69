"""The files that a command writes, such as the one that `--report` names."""

from collections.abc import Iterable
from pathlib import Path

from classcharge.errors import InputError


def check_report(report: Path | None, inputs: Iterable[Path | None], flag: str = "--report") -> None:
    """Before the work, which takes minutes."""
    if report is None:
        return
    if report.is_dir() or not report.parent.is_dir():
        raise InputError(f"{flag} {report}: name a file in a folder that exists")
    if any(path and path.resolve() == report.resolve() for path in inputs):
        raise InputError(f"{flag} {report}: that would overwrite an input")
