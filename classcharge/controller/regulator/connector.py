"""What is known of one connector and the car on it."""

import math
from dataclasses import dataclass, field
from typing import Literal

from classcharge.config.wiring import Load, Outlet, Phases
from classcharge.controller.allocation.ev_estimate import EvEstimate
from classcharge.controller.safety.envelope import Envelope, Piece, Slot

Mode = Literal["smart", "now", "paused"]

_REACTION_S = 45.0
"""A car has followed a raise after this long."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Traits:
    """What a charger can be relied on for. Its dialect, as far as allocation cares."""

    slot: Slot = "transaction"
    timed: bool = True
    """It ends profiles and changes periods on time, and can bear their renewal."""
    watts: bool = False
    step_a: float = 1.0
    keeps_limit: bool = True
    """Through a reboot. If not, it counts at its hardware maximum whenever it is out of reach."""
    holds_offline: bool = True
    """If not, it always counts at its hardware maximum, since it may lose the central system at any instant."""
    resend_after_resume: bool = False
    min_write_interval_s: float = 30.0
    writes_per_day: int | None = None


@dataclass(slots=True, kw_only=True, eq=False)
class Visit:
    """A car with a running transaction."""

    id: str
    transaction_id: str
    arrived_at: float
    ev: EvEstimate
    priority: int = 0
    mode: Mode = "smart"
    assigned_a: float = 0.0
    since: float = 0.0
    """When it last changed between charging and waiting."""
    pauses: int = 0
    started: bool = False
    """It has been assigned current at some time."""
    short_charge_until: float = -math.inf
    """The end of its first charge, or of a wake-up."""
    drew_at: float = -math.inf


@dataclass(slots=True, kw_only=True, eq=False)
class Connector:
    outlet: Outlet
    envelope: Envelope = field(default_factory=Envelope)
    traits: Traits = Traits()
    online: bool = False
    clock_offset_s: float = 0.0
    """Its clock less ours, as far as is known."""
    visit: Visit | None = None
    empty: bool = False
    """It has said that no car is plugged in."""
    caps_a: dict[str, float] = field(default_factory=dict)
    """Limits that others have set, by source."""
    released: bool = False
    """An operator has taken it out of control; it counts at its hardware maximum."""

    fallback_a: float = 0.0
    """The fallback current that there is room for."""
    confirmed: dict[Slot, Piece] = field(default_factory=dict)
    """What each slot surely holds."""
    writing: bool = False
    failures: int = 0
    retry_at: float = -math.inf
    granted_at: float = -math.inf
    raised_at: float = -math.inf
    resend_at: float = math.inf
    writes_owed: float = 0.0
    """Writes that its daily budget has not yet paid off, as of `written_at`."""
    written_at: float = 0.0

    drawn: Load | None = None
    drawn_at: float = -math.inf
    resting: bool = False
    """It says that the car takes nothing."""
    ignores_limits: bool = False
    unexplained: bool = False
    """All that says so is its status, outside any transaction. No meter value may ever come to clear it."""

    reason: str = "idle"
    reason_detail: str = ""

    @property
    def phases(self) -> Phases:
        """Where a grant can flow. One that outlives the transaction could reach any car."""
        if self.visit is None or self.traits.slot == "default":
            return self.outlet.phases
        return self.visit.ev.phases

    def limit_a(self, now: float) -> float | None:
        """The limit that it has acknowledged for this instant; None if that is not known."""
        grant, default = self.confirmed.get("transaction"), self.confirmed.get("default")
        if grant is not None and now < grant.end:
            return grant.amperes
        if default is None:
            return None
        return default.amperes if now >= default.start else 0.0

    def steady_offer_a(self, now: float) -> float:
        """The limit that its car has had time to follow."""
        if self.writing or now - self.raised_at < _REACTION_S:
            return 0.0
        return min([self.limit_a(now) or 0.0, *self.caps_a.values()])

    def owed_writes(self, now: float) -> float:
        per_day = (self.traits.writes_per_day or math.inf) / self.outlet.connectors
        return 0.0 if per_day == math.inf else max(0.0, self.writes_owed - (now - self.written_at) * per_day / 86400)

    def out_of_writes(self, now: float) -> bool:
        """Half a day's budget may be spent at once."""
        per_day = self.traits.writes_per_day
        return per_day is not None and self.owed_writes(now) >= per_day / self.outlet.connectors / 2

    def forget_limits(self) -> None:
        """Nothing is known of what it holds, so anything up to its hardware maximum may be in force."""
        self.confirmed.clear()
        self.envelope = Envelope([self.unknown("default")])
        if self.visit is not None and self.traits.slot == "transaction":
            self.envelope.add(self.unknown("transaction"))

    def unknown(self, slot: Slot) -> Piece:
        return Piece(slot=slot, amperes=self.outlet.max_a, phases=self.outlet.phases, grant=slot == "transaction")

    @property
    def reserved_in_full(self) -> bool:
        return self.released or not self.traits.holds_offline

    @property
    def unlimited(self) -> bool:
        """Its default may allow the hardware maximum."""
        default = self.envelope.highest("default")
        return default is not None and not default.grant and default.amperes > self.outlet.fallback_a
