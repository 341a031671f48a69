"""PV, batteries and meters."""

from typing import Annotated

from pydantic import Field

from classcharge.controller.site.devices import Device
from classcharge.controller.site.forecast import PvForecast
from classcharge.controller.site.section import NonNegative, Positive


class Pv(Device):
    peak_kw: Positive
    forecast: PvForecast = PvForecast()


class Battery(Device):
    capacity_kwh: Positive
    max_power_kw: Positive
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


class Meter(Device):
    circuit: str | None = None
    """The circuit whose currents it measures; none for a meter at the grid connection."""
