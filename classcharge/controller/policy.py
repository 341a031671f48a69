"""What a policy sees and what it answers. The same policy objects drive the live site, the studies and the replays.

Instants are UTC seconds since the epoch. Battery power is positive when discharging, grid power when importing.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

from classcharge.config import Site
from classcharge.controller.series import Floats, Series

HORIZON_S = 86_400
"""How far a snapshot of a running site looks ahead, unless its policy `LooksFurther`."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Car:
    """A plugged-in car."""

    id: str
    arrived_at: float
    max_kw: float
    """What it can draw: its connector's rating until it has been seen to take less."""
    min_kw: float = 0.0
    """The least that it can draw other than nothing."""
    delivered_kwh: float = 0.0
    remaining_kwh: float | None = None
    """What is left of a declared need; None if nobody said. A car that takes more than it declared is at 0."""
    leaves_at: float | None = None
    """Its declared departure."""
    full: bool = False
    """It was offered current and has stopped taking any."""
    driver: str | None = None
    connector: str | None = None
    """Where it is plugged in, named as in `PastSession.connector`."""
    priority: int = 0
    rows: tuple[tuple[int, int], ...] = ()
    """The phases of the circuits that it loads, as `wiring.rows_of` gives them. Empty if that is not known."""
    guaranteed_kwh: float | None = None
    """The part of `remaining_kwh` that is promised by `leaves_at`. None for all of it."""

    @property
    def promised_kwh(self) -> float:
        """What it must still get by `leaves_at`. The rest of a declaration only says what to expect."""
        if self.leaves_at is None or self.remaining_kwh is None:
            return 0.0
        return self.remaining_kwh if self.guaranteed_kwh is None else min(self.guaranteed_kwh, self.remaining_kwh)


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Snapshot:
    """A site at the start of a step, with the outlook for the steps ahead. Index 0 is the step that starts now."""

    now: float
    step_s: float
    cars: Sequence[Car]
    """In order of arrival."""
    grid_limit_kw: float
    price_per_kwh: Floats
    """What imported energy costs in each step. Its length is the horizon."""
    pv_kw: Floats
    """The reading, then the forecast."""
    export_price_per_kwh: Floats | None = None
    pv_low_kw: Floats | None = None
    """The lower end of the forecast's interval, where its error is known."""
    building_kw: float = 0.0
    battery_capacity_kwh: float = 0.0
    """What can be steered now: 0 for no battery, an unreadable one, or one that can only be read."""
    battery_power_kw: float = 0.0
    battery_kwh: float = 0.0
    month_peak_kw: float = 0.0
    """The highest 15-minute mean import of this month so far."""
    rolling: bool = True
    """False if the world ends with the horizon, as in the paper's one-day studies."""
    grid_limits_kw: Floats | None = None
    """The mean limit of each step, where `grid_limit_kw` is known to end or change."""
    cars_limits_kw: Floats | None = None
    """The most that all cars may draw in each step, whatever the supply, while a grid operator dims them."""


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Schedule:
    """What a policy expects to do in each step of the horizon. For display only."""

    cars_kw: Floats
    grid_kw: Floats
    battery_kw: Floats


@dataclass(frozen=True, slots=True, kw_only=True)
class Plan:
    """What to do during one step."""

    charge_kw: Mapping[str, float]
    """Car id to mean power, most urgent first. Cars that are left out wait."""
    due_kw: Mapping[str, float] = field(default_factory=dict)
    """The part of `charge_kw` that a promise needs now. It comes before any priority, and before "charge now"."""
    battery_kw: float = 0.0
    battery_follows_load: bool = False
    """Within the step the battery covers whatever PV leaves, instead of keeping to `battery_kw`."""
    battery_stores_surplus: bool = True
    """PV that would be exported goes into the battery, whatever `battery_kw` says."""
    spare_kw: float = 0.0
    """Room, beyond `charge_kw`, for cars that arrive during the step."""
    standby: Sequence[str] = ()
    """Waiting cars that may take, in this order, planned power that others leave unused."""
    import_target_kw: float | None = None
    """Keep import under this too, where a demand charge makes a new peak dear."""
    expected_finish: Mapping[str, float] = field(default_factory=dict)
    shortfall_kwh: Mapping[str, float] = field(default_factory=dict)
    """Promises that cannot be met by their deadline, and by how much."""
    schedule: Schedule | None = None


class Policy(Protocol):
    """Decides who charges. It may keep state from step to step; calls never overlap."""

    def plan(self, snapshot: Snapshot) -> Plan: ...


@runtime_checkable
class LooksFurther(Protocol):
    """A policy that chooses the length of its snapshots."""

    def horizon_s(self, cars: Sequence[Car], now: float) -> float: ...


@dataclass(frozen=True, slots=True, kw_only=True)
class PastSession:
    """A finished stay, from a session log or from the site's own history."""

    arrived_at: float
    left_at: float
    energy_kwh: float
    connector: str | None = None
    driver: str | None = None
    max_kw: float | None = None
    requested_kwh: float | None = None
    guaranteed_kwh: float | None = None
    """The part of `requested_kwh` that was a promise. None for all of it."""
    declared_departure: float | None = None
    full: bool = True
    """False if the car left while it still took current, so that its need was more than `energy_kwh`."""
    estimated_kwh: float | None = None
    """That need, as it was estimated when the session was first learned. Without it, it is estimated anew."""


@runtime_checkable
class Learner(Protocol):
    """A policy that learns. Each session and each interval of load is handed over once, after it has ended."""

    def learn(self, sessions: Sequence[PastSession], building_kw: Series | None = None) -> None: ...


@runtime_checkable
class SiteLearner(Learner, Protocol):
    """A learner that a running site keeps through a change of its settings, and teaches again after a restart."""

    def configure(self, site: Site) -> None:
        """Takes on other settings for the same time zone, and keeps what it has learned."""

    def estimate(self, session: PastSession) -> PastSession:
        """With `estimated_kwh`, going by what it has learned so far."""
