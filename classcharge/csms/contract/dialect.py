"""One charger's smart charging capabilities and firmware quirks."""

from typing import Annotated, Literal

from pydantic import Field

from classcharge.config.section import NonNegative, Section


class Dialect(Section):
    unit: Literal["A", "W"] = "A"
    """The unit of its limits."""
    purpose: Literal["transaction", "default"] = "transaction"
    """The profile that carries a grant: a TxProfile, or the connector's TxDefaultProfile."""
    kind: Literal["absolute", "relative"] = "absolute"
    """A relative charger is only sent constant limits."""
    step_a: Annotated[float, Field(ge=0.1, le=6, multiple_of=0.1)] = 1
    """Limits are rounded down to a multiple of this."""
    max_periods: Annotated[int, Field(ge=1)] = 2
    """The most periods in one profile."""
    expires: bool = True
    """It ends a profile when its duration is over, and changes period on time."""
    keeps_limit_offline: bool = True
    """Its profiles stay in force when it loses the central system."""
    keeps_limit_on_reboot: bool = True
    """Its profiles are in force again after a reboot."""
    resend_after_resume: bool = False
    """It ignores the first limit after a pause."""
    starts_on_current: bool = False
    """It starts a transaction only once energy flows, so a car that is plugged in is offered current first."""
    check_profiles: bool = True
    """False vouches that it holds no profile of others: none is then cleared, and none looked for."""
    min_write_interval_s: NonNegative = 30
    """Between two raises on one connector."""
    writes_per_day: Annotated[int, Field(ge=1)] | None = None
    """Profile writes that its flash can bear. Reductions for safety are exempt."""
    measurands: tuple[str, ...] = ("Energy.Active.Import.Register", "Current.Import", "Power.Active.Import")
    """The meter values to ask for, most needed first. Empty leaves the charger's own choice."""
    min_meter_interval_s: Annotated[int, Field(ge=0)] = 0
    """It cannot send meter values more often."""
    configuration: dict[str, str] = Field(default_factory=dict)
    """Settings of the charger's own that set-up writes."""
    learned: tuple[str, ...] = ()
    """The fields above that came from asking or trying this charger. They outlast a reconnection."""
