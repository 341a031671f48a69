"""A car that is plugged in, as the allocator and the policy know it."""

import math
from dataclasses import dataclass, field
from typing import Literal

from classcharge.config.wiring import Outlet, Phases, Wiring, rows_of
from classcharge.controller.allocation.ev_estimate import EvEstimate
from classcharge.controller.policy import Car

Mode = Literal["smart", "now", "paused"]

_CHARGE_NOW_PRIORITY = 1000


@dataclass(slots=True, kw_only=True, eq=False)
class ConnectedEv:
    """It lasts for one transaction. Its owner sets the first group of fields, and the allocator the second."""

    id: str
    outlet: Outlet
    arrived_at: float
    priority: int
    mode: Mode = "smart"
    leaves_at: float | None = None
    awaits: Literal["nothing", "token", "current"] = "nothing"
    """What its charger needs before it will charge: authorisation, or a current to start the transaction with."""
    kw_at_plan: float = 0.0
    """What it drew when the plan came. A plan that does not know the car has counted that as the building's load."""
    estimate: EvEstimate = field(init=False)

    assigned_a: float = 0.0
    since: float
    """When it last changed between charging and waiting."""
    pauses: int = 0
    started: bool = False
    """It has been assigned current at some time."""
    short_charge_until: float = -math.inf
    """The end of its first charge, or of a wake-up."""
    reason: str = "starting"
    reason_detail: str = ""

    def __post_init__(self) -> None:
        self.estimate = EvEstimate(self.outlet)

    def as_car(self, wiring: Wiring, now: float, phases: Phases, cap_a: float = math.inf) -> Car:
        """What a policy is told of it, before the session adds its energy and its driver."""
        estimate = self.estimate
        kw_per_a, max_a = wiring.kilowatts(len(estimate.phases)), min(estimate.max_a, cap_a)
        return Car(
            id=self.id,
            arrived_at=min(now, self.arrived_at),
            max_kw=kw_per_a * max_a,
            min_kw=kw_per_a * min(max_a, estimate.min_a),
            full=estimate.full,
            connector=self.outlet.name,
            priority=self.priority + _CHARGE_NOW_PRIORITY * (self.mode == "now"),
            rows=rows_of(tuple(row for row in self.outlet.circuits if row not in wiring.phase_rows), phases),
        )
