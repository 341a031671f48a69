"""Settings of the guard, the allocator and the dispatcher."""

from typing import Annotated

from pydantic import Field

from classcharge.config.section import NonNegative, Section, Share


class Safety(Section):
    settle_s: Annotated[float, Field(ge=1, le=120)] = 15
    """How long after its acknowledgement a reduction is taken to have acted."""
    handover_s: Annotated[float, Field(ge=600, le=86400)] = 3600
    """The longest that grants outlive the central system before the fallback current takes over."""
    lease_s: Annotated[float, Field(ge=90, le=600)] = 180
    """The life of a grant that rests on PV, the battery or a quiet building."""
    clock_skew_s: Annotated[float, Field(ge=0, le=120)] = 15
    """How far a charger's clock may be off beyond what has been measured."""
    pv_share: Share = 0.8
    """How much of the measured PV power may be granted on top of the grid limit."""
    battery_share: Share = 0.5
    """How much of the battery's power may be granted on top of the grid limit."""
    margin_pct: Annotated[float, Field(ge=0, le=50)] = 1
    """How far under a metered limit the guard aims."""
    learn_phases: bool = True
    """Count a car only on the phases that it has been seen to use."""


class Sharing(Section):
    first_charge_s: NonNegative = 120
    """Every car starts with this much charging, which keeps some from falling asleep."""
    max_pause_s: Annotated[float, Field(ge=300)] = 3600
    """A car that has waited this long gets a short charge."""
    max_pauses: Annotated[int, Field(ge=0)] = 10
    """After this many pauses a car is kept at the minimum current."""
    turn_s: Annotated[float, Field(ge=60)] = 900
    """How long a car keeps its place when there is too little for everyone's minimum."""
    deadband_a: NonNegative = 2
    """A smaller raise waits until the limit has stood for five minutes."""
