"""One driver, or the unknown holder of one card, and what is theirs among all that a site holds."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from classcharge.csms.contract.session import Session
from classcharge.csms.drivers.driver import Driver
from classcharge.csms.privacy.mentions import Mentions
from classcharge.csms.privacy.services import PrivacyServices
from classcharge.csms.store import SessionQuery
from classcharge.csms.transactions.tokens import folded


@dataclass(slots=True)
class Particulars:
    """What a person is known by. A stored format: only add to it."""

    driver: Driver | None = None
    own_cards: list[str] = field(default_factory=list)
    """Their use counts as this person's also at times when they had no holder."""
    former_names: list[str] = field(default_factory=list)
    former_references: list[str] = field(default_factory=list)


async def particulars_of(driver: Driver, services: PrivacyServices) -> Particulars:
    """A card is not their own if another driver has or had it, or if someone has charged with it since they had it."""
    others = {held.card for each in services.drivers.all.values() if each.id != driver.id for held in each.cards}
    own = []
    for card in dict.fromkeys(held.card for held in driver.cards if held.card not in others):
        until = max(math.inf if held.until is None else held.until for held in driver.cards if held.card == card)
        token = services.tokens.get(card)
        is_spare = until < math.inf and token is not None and token.status == "accepted"
        if not (is_spare and (await services.store.sessions(SessionQuery(token=card, since=until), limit=1)).items):
            own.append(card)
    return Particulars(driver, own)


class DataSubject:
    def __init__(self, particulars: Particulars, services: PrivacyServices) -> None:
        self.particulars, self.driver = particulars, particulars.driver
        self.id = self.driver.id if self.driver else None
        self._holdings = self.driver.cards if self.driver else ()
        self.cards = list(dict.fromkeys([*particulars.own_cards, *(held.card for held in self._holdings)]))
        self._services = services
        self._mentions: dict[tuple[str, ...], Mentions] = {}

    @property
    def names(self) -> list[str]:
        return [*([self.driver.name] if self.driver else ()), *self.particulars.former_names]

    @property
    def references(self) -> list[str]:
        present = [self.driver.reference] if self.driver and self.driver.reference else []
        return [*present, *self.particulars.former_references]

    @property
    def shared_cards(self) -> list[str]:
        """Those that someone else has or had too."""
        of_others = {held.card for other in self.others() for held in other.cards}
        return [card for card in self.cards if card in of_others or card not in self.particulars.own_cards]

    def others(self) -> Iterator[Driver]:
        return (each for each in self._services.drivers.all.values() if each.id != self.id)

    def was_known_as(self, name: object, reference: object) -> None:
        """By a statement or an audit entry."""
        if isinstance(name, str) and name and name not in self.names:
            self.particulars.former_names.append(name)
            self._mentions.clear()
        if isinstance(reference, str) and reference and reference not in self.references:
            self.particulars.former_references.append(reference)
            self._mentions.clear()

    def had(self, card: str | None, at: float) -> bool:
        if card is None or (card := folded(card)) not in self.cards:
            return False
        if (holder := self._services.drivers.holding(card, at)) is not None:
            return holder.id == self.id
        return card in self.particulars.own_cards or self.was_given(card, at)

    def was_given(self, card: str | None, at: float) -> bool:
        """By their own record, which still says so once the token has been removed."""
        return any(held.card == card and held.covers(at) for held in self._holdings)

    def ran(self, session: Session) -> bool:
        return self.had(session.token, session.started_at)

    async def sessions(self) -> list[Session]:
        """Those that they ran, oldest first."""
        found = []
        for card in self.cards:
            of_card = self._services.store.all_sessions(SessionQuery(token=card))
            found += [session async for session in of_card if self.ran(session)]
        return sorted(found, key=lambda session: (session.started_at, session.id))

    def mentions(self, at: float | None = None) -> Mentions:
        """In a text of that instant. Without one, a card that someone else has had is left out."""
        if at is None:
            shared = self.shared_cards
            cards = tuple(card for card in self.cards if card not in shared)
        else:
            cards = tuple(card for card in self.cards if self.had(card, at))
        if cards not in self._mentions:
            numbers = [*cards, *self.references, *filter(None, [self.id])]
            self._mentions[cards] = Mentions(self.names, numbers, self._names_of_others())
        return self._mentions[cards]

    def _names_of_others(self) -> Iterator[str]:
        site = self._services.registry.site
        yield from (each.id for each in site.chargers)
        yield from (each.id for each in site.circuits)
        yield from (card for card in self._services.tokens.all if card not in self.cards)
        yield from {
            each.group for driver in self._services.drivers.all.values() for each in driver.groups if each.group
        }
        for other in self.others():
            yield from filter(None, (other.name, other.reference))
