"""A driver, as stored. Cards and groups keep their past, so that a session stays with whoever it ran for."""

import secrets
from typing import Annotated, NamedTuple

from pydantic import Field

from classcharge.config.section import Section

GroupName = Annotated[str, Field(pattern=r"^[^\x00-\x1f\x7f]{1,100}$")]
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

    def group_at(self, at: float) -> str | None:
        return next((each.group for each in reversed(self.groups) if each.since <= max(at, 0.0)), None)


class Holder(NamedTuple):
    """Who a session ran for."""

    id: str
    name: str
    reference: str
    group: str | None


def new_driver_id() -> str:
    return secrets.token_hex(6)
