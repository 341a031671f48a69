"""What the central system asks of chargers, in terms that belong to no OCPP version."""

from dataclasses import dataclass, field
from typing import Any, Literal


@dataclass(frozen=True, slots=True, kw_only=True)
class Command:
    pass


@dataclass(frozen=True, slots=True, kw_only=True)
class SetProfile(Command):
    """Replaces the one profile that a connector has for a purpose. Only the dispatcher sends it."""

    connector_id: int
    purpose: Literal["transaction", "default"]
    periods: tuple[tuple[int, float], ...]
    """Seconds from `start`, and amperes per phase from then on."""
    start: int
    """On the charger's clock, already backdated. Left out for a relative dialect."""
    duration_s: int | None = None
    transaction_id: str | None = None
    phases: int = 3
    """How many phases a limit in watts is spread over."""
    voltage_v: float = 230
    urgent: bool = False
    """A reduction: it goes ahead of whatever else waits for this socket."""


@dataclass(frozen=True, slots=True, kw_only=True)
class ClearProfiles(Command):
    """Leaves the connector, or with None the whole charger, without any limit."""

    connector_id: int | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Result:
    outcome: Literal["accepted", "refused", "not_sent", "unknown"]
    """`refused` and `not_sent` had no effect. `unknown` may have had: no reply, or one that settles nothing."""
    detail: str = ""
    """The charger's own status, or the cause."""
    data: dict[str, Any] = field(default_factory=dict)
