"""What the gate knows of one connector, as immutable values."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from classcharge.config.wiring import Outlet, Phases
from classcharge.controller.loads import NO_LOAD, Load, higher, load_of

Purpose = Literal["transaction", "default"]
"""TxProfile or TxDefaultProfile. A connector stores one profile of each, and a new one replaces it."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Traits:
    """What a charger can be relied on for, from its dialect. The names are a stored format."""

    slot: Purpose = "transaction"
    """The purpose of the profiles that carry its grants."""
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


class Limit(NamedTuple):
    """`amperes` may be offered at any time from `start` to `end`, whatever the charger's clock does."""

    purpose: Purpose
    amperes: float
    start: float = -math.inf
    end: float = math.inf
    grant: bool = False
    """It is a car's share, and not a fallback current."""
    leased: bool = False
    """It ends within `lease_s`, and so may rest on capacity that is not firm."""

    # The gate sets the rest, whatever a proposal says.
    phases: Phases = ()
    serial: int = 0
    transaction_id: str | None = None
    """The transaction whose stop ends it."""
    assumed: bool = False
    """It is counted because it cannot be ruled out. The gate never agreed to it, so it permits no profile."""
    replaced: bool = False
    """A later profile was acknowledged, and this one counts only until that has had time to act."""
    before_edit: bool = False
    """It dates from before the site file last changed the connector's rating or circuits."""

    def covers(self, other: "Limit") -> bool:
        """Whether `other` allows nothing that this does not."""
        return (
            not self.replaced
            and self.amperes >= other.amperes
            and self.start <= other.start
            and self.end >= other.end
            and set(self.phases) >= set(other.phases)
            and (other.leased or not self.leased)
        )


class Envelope(NamedTuple):
    """Every limit that may be in force on a connector, now or later, and the facts that a new one depends on."""

    outlet: Outlet
    limits: tuple[Limit, ...] = ()
    """In the order in which they reach the charger."""
    traits: Traits = Traits()
    transaction_id: str | None = None
    car_phases: Phases = ()
    clock_offset_s: float = 0.0
    """Its clock less ours, as far as is known."""
    empty: bool = False
    """It has said that no car is plugged in, so a reduction has nothing to act on."""
    released: bool = False
    """An operator has taken it out of control."""
    foreign: bool = True
    """It may hold profiles that others wrote, and that override ours."""
    has_connected: bool = False
    """Until it has, the site file is all that is known of it."""
    switched_off: bool = False
    """By an operator's word, which holds until it connects."""
    listed: bool = True
    """If not, `outlet` is what the site file last said of it."""
    edited: Outlet | None = None
    """After an edit: its higher rating, and its phases and circuits of both before and after."""
    excess: Load = NO_LOAD
    """What it draws in spite of its limits."""
    pending: int | None = None
    """The serial of the limit whose reply is awaited."""

    @property
    def counted(self) -> Outlet:
        """Where it counts, and the most that it can draw."""
        return self.edited or self.outlet

    @property
    def vacant(self) -> bool:
        """No car is there. A status alone does not end a transaction."""
        return self.empty and self.transaction_id is None

    @property
    def grant_phases(self) -> Phases:
        """Where a grant can flow. One that outlives the transaction could reach any car."""
        return self.car_phases if self.car_phases and self.traits.slot == "transaction" else self.outlet.phases

    @property
    def uncontrolled(self) -> bool:
        return self.released or self.foreign or not self.traits.holds_offline

    @property
    def floor(self) -> Load:
        """What it counts at whatever its limits are."""
        if self.switched_off:
            return NO_LOAD
        return load_of(self.counted.max_a, self.counted.phases) if self.uncontrolled else self.excess

    @property
    def unlimited(self) -> bool:
        """Its default profile may allow more than its fallback current."""
        default = self.highest("default")
        return default is not None and not default.grant and default.amperes > self.outlet.fallback_a

    def awaits(self, limit: Limit) -> bool:
        return self.pending == limit.serial

    def forgotten(self, *, grant_too: bool = False) -> "Envelope":
        """With nothing known of its profiles. With `grant_too`, not even whether it has a transaction."""
        running = self.transaction_id is not None and self.traits.slot == "transaction"
        grant_too |= running or self.highest("transaction") is not None
        unknown = self.unknown("transaction")._replace(transaction_id=self.transaction_id if running else None)
        return self._replace(limits=(self.unknown("default"), *[unknown] * grant_too))

    def highest(self, purpose: Purpose) -> Limit | None:
        standing = (limit for limit in self.limits if limit.purpose == purpose and not limit.replaced)
        return max(standing, key=lambda limit: (limit.amperes, limit.end), default=None)

    def unknown(self, purpose: Purpose) -> Limit:
        """Stands for a profile of which nothing is known, or for none at all."""
        outlet, grant, edited = self.counted, purpose == "transaction", self.edited is not None
        return Limit(purpose, outlet.max_a, grant=grant, phases=outlet.phases, assumed=True, before_edit=edited)


def peak(limits: Iterable[Limit], floor: Load = NO_LOAD) -> Load:
    for limit in limits:
        load = load_of(limit.amperes, limit.phases)
        floor = load if floor is NO_LOAD else higher(floor, load)
    return floor


def merged(limits: list[Limit]) -> Limit:
    """One limit that covers all of these, which have the same purpose."""
    return Limit(
        limits[0].purpose,
        amperes=max(limit.amperes for limit in limits),
        start=min(limit.start for limit in limits),
        end=max(limit.end for limit in limits),
        grant=all(limit.grant for limit in limits),
        leased=all(limit.leased for limit in limits),
        phases=tuple(sorted({phase for limit in limits for phase in limit.phases})),
        transaction_id=limits[0].transaction_id if len({limit.transaction_id for limit in limits}) == 1 else None,
        assumed=True,
        before_edit=any(limit.before_edit for limit in limits),
    )
