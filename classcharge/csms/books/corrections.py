"""What a person has decided about a session's bill. The session itself stays as the charger reported it."""

from decimal import Decimal
from typing import Annotated

from pydantic import Field

from classcharge.config.section import Section
from classcharge.csms.store.tables import RecordTable


class Decision(Section):
    """With only a reason, it says that the session was looked at and is right."""

    reason: Annotated[str, Field(pattern=r"\S", max_length=500)]
    energy_kwh: Annotated[Decimal, Field(ge=0, le=100_000, decimal_places=3)] | None = None
    """To be billed in place of the metered energy."""
    driver_id: Annotated[str, Field(min_length=1, max_length=40)] | None = None
    """To be billed in place of the card's holder, at their group's price."""
    no_idle_fee: bool = False
    free: bool = False
    """Nothing is to be paid."""


class Correction(Decision):
    """A stored format: only add to it."""

    group: str | None = None
    """That of `driver_id` when the session started."""
    flags: tuple[str, ...] = ()
    """Those that the session had."""
    cost_per_kwh: float = 0.0
    """The site's, over the session's time. It prices `energy_kwh` where nothing was metered."""
    by: str
    at: float


CORRECTIONS = RecordTable("corrections", list[Correction], omit_defaults=True)
"""By session id, oldest first. Only the last counts."""
