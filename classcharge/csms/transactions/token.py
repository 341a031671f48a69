"""A token, as stored."""

from datetime import datetime, time, timedelta
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field, model_validator

from classcharge.clock import next_at
from classcharge.config.section import Section
from classcharge.csms.contract.guarantee import GuaranteedKwh, check_guarantee

Name = Annotated[str, Field(pattern=r"^[^\x00-\x1f\x7f]{1,36}$")]


class Token(Section):
    """A stored format: only add to it."""

    id: Name
    """What the charger reads from the card. Case does not matter."""
    label: Annotated[str, Field(max_length=200)] = ""
    """The name of the driver who has it now."""
    status: Literal["accepted", "blocked"] = "accepted"
    group: Name | None = None
    """Tokens of one group may stop each other's sessions."""
    expires_at: Annotated[float, Field(ge=0, lt=32e9)] | None = None
    priority: Annotated[int, Field(ge=-100, le=100)] | None = None
    """In place of the charger's."""
    energy_kwh: Annotated[float, Field(gt=0, le=1000)] | None = None
    """What its driver needs, unless they say otherwise."""
    guaranteed_kwh: GuaranteedKwh | None = None
    """The part of `energy_kwh` that is a promise. Null for all of it."""
    departure: time | None = None
    """When its driver leaves, by the site's clock."""
    pass_salt: str = ""
    """Part of what its passes are made from. It is drawn anew whenever the card changes hands, which ends them."""

    @model_validator(mode="after")
    def _guarantee_is_a_part(self) -> Self:
        check_guarantee(self.guaranteed_kwh, self.energy_kwh)
        return self

    def status_at(self, now: float) -> Literal["accepted", "blocked", "expired"]:
        return "expired" if self.status == "accepted" and self.has_expired(now) else self.status

    def has_expired(self, now: float) -> bool:
        return self.expires_at is not None and self.expires_at <= now

    def leaves_at(self, arrived_at: float, zone: ZoneInfo) -> float | None:
        arrival = datetime.fromtimestamp(arrived_at, zone)
        return None if self.departure is None else next_at(self.departure, arrival).timestamp()


def folded(token_id: str) -> str:
    """Tokens are compared, and written into sessions, in capitals."""
    return token_id.strip().upper()


def expiry_text(moment: datetime, zone: ZoneInfo) -> str:
    """Midnight is written as 24:00 of the last day on which the token is good."""
    local = moment.astimezone(zone)
    return f"{local - timedelta(1):%Y-%m-%d} 24:00" if local.time() == time() else f"{local:%Y-%m-%d %H:%M}"
