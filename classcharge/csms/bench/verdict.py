"""What one step found."""

from dataclasses import dataclass, field
from typing import Any, Literal

Verdict = Literal["pass", "warn", "fail", "unknown", "skipped"]


@dataclass(frozen=True, slots=True)
class Finding:
    verdict: Verdict
    detail: str
    figures: dict[str, Any] = field(default_factory=dict)


class NoVerdictError(Exception):
    """A step cannot go on. The message says why."""


class RefusedProfileError(Exception):
    """The charger would not take a profile in any form."""
