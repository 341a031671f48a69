"""A driver, as stored. Cards and groups keep their past, so that a session stays with whoever it ran for."""

import secrets
from datetime import time
from typing import Annotated, Literal, NamedTuple, Self, get_args

from pydantic import AfterValidator, Field, model_validator

from classcharge.config.section import Section
from classcharge.csms.contract.guarantee import GuaranteedKwh, check_guarantee

GroupName = Annotated[str, Field(pattern=r"^[^\x00-\x1f\x7f]{1,100}$")]
DayName = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
DAY_NAMES: tuple[DayName, ...] = get_args(DayName)
ERASED = "Erased driver"


class Holding(Section):
    """The time for which a driver had a card."""

    card: str
    """In capitals, as in sessions."""
    since: float = 0.0
    until: float | None = None

    def covers(self, at: float) -> bool:
        return self.since <= max(at, 0.0) and (self.until is None or at < self.until)


class Membership(Section):
    """It lasts until the next one."""

    group: GroupName | None
    since: float = 0.0


def _on_the_sites_clock(departure: time) -> time:
    if departure.tzinfo is not None:
        raise ValueError("leave out the offset; it is read on the site's clock")
    return departure


_Departure = Annotated[time, AfterValidator(_on_the_sites_clock), Field(json_schema_extra={"format": "time-local"})]


class UsualNeed(Section):
    """What is assumed of a session, unless its driver says otherwise."""

    energy_kwh: Annotated[float, Field(gt=0, le=1000)] | None = None
    guaranteed_kwh: GuaranteedKwh | None = None
    """The part of `energy_kwh` that is a promise. Null for all of it."""
    departure: _Departure | None = None
    """By the site's clock."""

    @model_validator(mode="after")
    def _guarantee_is_a_part(self) -> Self:
        check_guarantee(self.guaranteed_kwh, self.energy_kwh)
        return self


class Driver(Section):
    """A stored format: only add to it."""

    id: str
    """Random, so that it tells nothing of the driver once they are erased."""
    name: Annotated[str, Field(max_length=200)]
    reference: Annotated[str, Field(max_length=100)] = ""
    """Such as a staff number. Statements show it."""
    cards: tuple[Holding, ...] = ()
    groups: tuple[Membership, ...] = ()
    """Oldest first."""
    needs: dict[DayName, UsualNeed] = Field(default_factory=dict)
    """By the day on which a session starts."""
    chargers: tuple[str, ...] | None = None
    """Those that they may use. None stands for all."""

    @property
    def group(self) -> str | None:
        return self.groups[-1].group if self.groups else None

    @property
    def held_cards(self) -> list[str]:
        """Those that they have now."""
        return [held.card for held in self.cards if held.until is None]

    @property
    def title(self) -> str:
        """For messages. The reference tells two people of one name apart."""
        return f"{self.name} ({self.reference})" if self.reference else self.name

    def may_use(self, charger_id: str) -> bool:
        return self.chargers is None or charger_id in self.chargers

    def group_at(self, at: float) -> str | None:
        for each in reversed(self.groups):
            if each.since <= max(at, 0.0):
                return each.group
        return None


class Holder(NamedTuple):
    """Who a session ran for."""

    id: str
    name: str
    reference: str
    group: str | None


def new_driver_id() -> str:
    return secrets.token_hex(6)
