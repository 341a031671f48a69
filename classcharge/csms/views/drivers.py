"""Drivers, with their cards and groups over time."""

from typing import Literal

from classcharge.csms.drivers.driver import DAY_NAMES, DayName, Driver, Holding, UsualNeed
from classcharge.csms.transactions.tokens import Tokens
from classcharge.csms.views.cards import CardLabel, CardNumber
from classcharge.csms.views.shapes import Instant, Shape


class HoldingView(Shape):
    card: CardNumber
    since: Instant | None
    """Null: since ever."""
    until: Instant | None
    """Null while the driver has it."""
    status: Literal["accepted", "blocked", "expired"] | None
    """Null once the driver no longer has it."""


class MembershipView(Shape):
    group: str | None
    since: Instant | None
    """Null: since ever. It lasts until the next one."""


class DriverView(Shape):
    id: str
    name: CardLabel
    reference: CardLabel
    group: str | None
    groups: list[MembershipView]
    """Oldest first."""
    cards: list[HoldingView]
    """Those that they have, and then those that they had, the latest first."""
    needs: dict[DayName, UsualNeed]
    """By the day on which a session starts."""
    chargers: list[str] | None
    """Those that they may use. Null: all."""


def driver_view(driver: Driver, tokens: Tokens, now: float) -> DriverView:
    def holding_view(held: Holding) -> HoldingView:
        token = tokens.get(held.card) if held.until is None else None
        return HoldingView.of(held, since=held.since or None, status=token and token.status_at(now))

    cards = sorted(driver.cards, key=lambda held: (held.until is not None, -held.since, held.card))
    return DriverView.of(
        driver,
        groups=[MembershipView(group=each.group, since=each.since or None) for each in driver.groups],
        cards=[holding_view(held) for held in cards],
        needs={day: driver.needs[day] for day in DAY_NAMES if day in driver.needs},
    )
