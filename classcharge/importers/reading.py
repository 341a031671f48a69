"""The context of one import: the file's name, its options, and the remarks for the user."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any
from zoneinfo import ZoneInfo

from classcharge.config.source import FileOptions
from classcharge.errors import InputError

_LISTED = 20


@dataclass(frozen=True, kw_only=True)
class ImportResult:
    """What every reader reports beside its data."""

    skipped: dict[str, int]
    """How many rows were left out, by reason."""
    remarks: list[str]
    """One sentence for each such reason, each repair and each assumption."""
    assumed: list[str] = field(default_factory=list)
    """Those of the remarks that say what the file left open, and how it was read."""


class FileImport:
    def __init__(
        self, name: object, options: FileOptions | None = None, timezone: str | ZoneInfo | None = None
    ) -> None:
        self.name = str(name)
        self.options = options or FileOptions()
        zone = self.options.timezone or timezone
        self.timezone = ZoneInfo(str(zone)) if zone else None
        """For times that name no zone."""
        self.row_word = "line"
        self.skipped: Counter[str] = Counter()
        self._first_lines: dict[str, int] = {}
        self._notes: dict[str, None] = {}
        self._assumed: dict[str, None] = {}

    def skip(self, line: int, reason: str) -> None:
        self.skipped[reason] += 1
        self._first_lines.setdefault(reason, line)

    def note(self, text: str) -> None:
        self._notes[text] = None

    def assume(self, text: str) -> None:
        """Says how something was read that the file leaves open."""
        self._assumed[text] = None

    def remarks(self) -> list[str]:
        return [f"{self.name}: {text}" for text in (*self._notes, *self._skips(), *self._assumed)]

    def report(self) -> dict[str, Any]:
        """The fields of an `ImportResult`."""
        assumed = [f"{self.name}: {text}" for text in self._assumed]
        return {"skipped": dict(self.skipped), "remarks": self.remarks(), "assumed": assumed}

    def error(self, cause: str, line: int | None = None) -> InputError:
        return InputError(f"{self.name}, {self.row_word} {line}: {cause}" if line else f"{self.name}: {cause}")

    def ask(self, question: str, option: str, *values: str, line: int | None = None) -> InputError:
        """The error for an ambiguity, naming the option that resolves it."""
        return self.error(f"{question}; set {' or '.join(self.options.spell(option, v) for v in values)}", line)

    def nothing_found(self, what: str) -> InputError:
        return self.error("; ".join([f"no {what} found", *self._skips()]))

    def _skips(self) -> list[str]:
        return [
            f"skipped {count} row{'s' * (count > 1)}: {reason} (first at {self.row_word} {self._first_lines[reason]})"
            for reason, count in self.skipped.most_common()
        ]


def quoted(text: str) -> str:
    """A file's text, safe and short enough for a message."""
    return repr(text if len(text) <= 70 else text[:67] + "...")


def listed(texts: Iterable[str]) -> str:
    names = list(texts)
    return ", ".join(map(quoted, names[:_LISTED])) + (", ..." if len(names) > _LISTED else "")
