"""Sessions."""

from typing import Literal

from classcharge.csms.drivers.driver import Holder
from classcharge.csms.views.cards import CardLabel, CardNumber
from classcharge.csms.views.shapes import Instant, Shape
from classcharge.csms.views.signed_readings import SIGNED_FLAGS

FLAGS = {
    "conflicting_stop": "The charger sent a second stop with another meter reading. The first one is booked.",
    "dropped_sample": "A meter value could not be understood, and was left out.",
    "energy_corrected": "Later readings showed that too much had been booked, so energy and cost were lowered.",
    "energy_estimated": "The register was missing or never moved, so the reported powers or intervals are booked.",
    "energy_mismatch": "The energy counted does not fit the power. The register may be stuck, or label kWh as Wh.",
    "indirect_reading": "The load was reported only as an export, a negative value or a neutral current. It counts.",
    "missing_events": "Some of the charger's numbered messages never arrived.",
    "missing_start": "The start never arrived, so the session begins with the first message that did.",
    "missing_stop": "The charger has sent no stop. The end and the energy are provisional.",
    "no_meter": "The charger sent no meter reading, so no energy is booked.",
    "no_price": "Market prices were missing for some of its energy, so its cost rests on a stand-in, or on none.",
    "no_time_zone": "The charger's times named no zone, and were read in the zone set for it.",
    "register_fell": "The meter ran backwards or began again. Only steps that were possible are booked.",
    "register_jumped": "The meter jumped by more than the charger can deliver. The jump is not booked.",
    "token_refused": "The session began with a token that is unknown, blocked or expired.",
    "too_fast": "Energy came with times too close to check it by. It is booked, but its price may be off.",
    "unknown_source": "The PV or the battery was not read for some of its energy, which is priced as from the grid.",
    "unreadable_time": "A time from the charger could not be read, so the time of arrival stands in for it.",
    "wrong_clock": "The charger's clock was wrong, so its times have been corrected.",
    "zero_power": "The charger reported no power while its register rose. The register counts.",
    **SIGNED_FLAGS,
}


class HeldBy(Shape):
    label: CardLabel = ""
    """The name of the driver who had the token at the start."""
    driver_id: str | None = None
    group: str | None = None
    """That driver's group at the time."""


def held_by(holder: Holder | None) -> dict[str, str | None]:
    """The fields of `HeldBy`."""
    if holder is None:
        return {"label": "", "driver_id": None, "group": None}
    return {"label": holder.name, "driver_id": holder.id, "group": holder.group}


class SessionView(Shape):
    id: int
    charger_id: str
    connector_id: int | None
    transaction_id: CardLabel
    token: CardNumber | None
    started_at: Instant
    ended_at: Instant | None
    energy_kwh: float
    solar_kwh: float
    """The part of the energy that came from the site's PV, directly or through its battery."""
    cost: float
    """What the energy cost the site."""
    flags: list[str]
    """Doubts about it; `/flags` explains them."""
    stop_reason: str | None
    mode: Literal["smart", "now", "paused"]
    priority: int | None
    """Null leaves the charger's."""
    need_kwh: float | None
    """The declared need, counted from the start of the session."""
    guaranteed_kwh: float | None
    """The part of `need_kwh` that is a promise. Null for all of it."""
    leaves_at: Instant | None
