"""What the site's meters, PV, batteries and chargers measure."""

from dataclasses import dataclass, field

Currents = tuple[float, float, float]


@dataclass(frozen=True, slots=True)
class Readings:
    """What is known now. None is unknown. Import, production, discharge and current to the loads are positive."""

    grid_kw: float | None = None
    grid_at: float | None = None
    """When the oldest part of `grid_kw` was heard."""
    grid_a: Currents | None = None
    circuit_a: dict[str, Currents] = field(default_factory=dict)
    """Only the circuits whose meters are fresh."""
    pv_kw: float | None = 0.0
    battery_kw: float | None = 0.0
    """Of all batteries. The next four are of those that can be steered now."""
    steered_kw: float = 0.0
    battery_kwh: float = 0.0
    battery_capacity_kwh: float = 0.0
    battery_max_kw: float = 0.0
    stale: tuple[str, ...] = ()
    """The devices that should be readable and are not."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Draw:
    """What a connector's meter value says of the current. At least one of these is known."""

    current_a: Currents | None = None
    """On the grid's phases."""
    unphased_a: float | None = None
    total_a: float | None = None
    """Power over the nominal voltage."""


def exceeds(amperes: float, limit_a: float) -> bool:
    """Whether a measured current is above a limit by more than a meter's error."""
    return amperes > limit_a * 1.03 + 1
