"""PV, batteries and meters."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from classcharge.config.devices import Device, Setpoint, Sum
from classcharge.config.forecast import PvForecast
from classcharge.config.section import NonNegative, Positive


class Pv(Device):
    kind = "pv"

    peak_kw: Positive
    """The panels' rated power."""
    sleeps: bool = False
    """Its gateway has no value for it at night, which raises no alarm."""
    forecast: PvForecast = PvForecast()
    """Where its forecast comes from."""


class Battery(Device):
    kind = "battery"

    capacity_kwh: Positive
    """What it holds at a state of charge of 100 %."""
    max_power_kw: Positive
    """The most that it charges or discharges."""
    read_only: bool = False
    """It is steered by something else, and never counted on."""
    round_trip_efficiency: Annotated[float, Field(gt=0, le=1)] = 1
    """The share of charged energy that comes back."""
    wear_per_kwh: NonNegative = 0
    """What each discharged kWh costs in ageing."""
    reserve_kwh: NonNegative = 0
    """Plans leave this much in it; only the guard goes below."""
    grid_charging: bool = False
    """It may be charged with imported energy."""
    soc_pct: Sum = ()
    """Where its state of charge is read."""
    setpoint: Setpoint | None = None
    """Where it is told what to do. Discharge is positive."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.reserve_kwh > self.capacity_kwh:
            raise ValueError("reserve_kwh is above capacity_kwh")
        return self

    @property
    def is_steered(self) -> bool:
        """A live site sends it setpoints."""
        return self.is_read and not self.read_only and self.resolved().setpoint is not None


class Meter(Device):
    kind = "meter"

    circuit: str | None = None
    """The circuit whose currents it measures; none for a meter at the grid connection."""
    current_l1_a: Sum = ()
    """Where the current on L1 is read. Towards the loads is positive."""
    current_l2_a: Sum = ()
    """Likewise on L2."""
    current_l3_a: Sum = ()
    """Likewise on L3."""

    @property
    def currents(self) -> tuple[Sum, Sum, Sum]:
        return self.current_l1_a, self.current_l2_a, self.current_l3_a

    @property
    def is_read(self) -> bool:
        return super().is_read or any(self.currents)

    def own_topic(self, prefix: str) -> str:
        return super().own_topic(prefix).replace("{circuit}", f"/{self.circuit}" if self.circuit else "")
