"""Changes to tokens and drivers that are made on a copy, to be shown or to be stored together."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from classcharge.config.problems import validated
from classcharge.csms.contract.events import TokenType
from classcharge.csms.drivers import history
from classcharge.csms.drivers.driver import Driver, UsualNeed, new_driver_id
from classcharge.csms.drivers.names import name_key
from classcharge.csms.store.changes import Change
from classcharge.csms.transactions.token import Token, folded
from classcharge.errors import InputError, NotFoundError

MAX_CARDS = 1000
"""That one driver has or had."""
_NO_NEED = UsualNeed()


class CardDraft:
    """A card has at most one holder at a time. While it has one it is listed, and its label is their name.

    A `since` of None means now. The mappings that it is given must not change, so it may be used in a thread.
    """

    def __init__(
        self,
        tokens: Mapping[str, Token],
        drivers: Mapping[str, Driver],
        now: float,
        has_past: Callable[[str], object] = lambda card: False,
    ) -> None:
        """`has_past` says whether a card has ever been removed or changed hands, which its holdings may not show."""
        self._has_past = has_past
        self.now, self.tokens_before, self.drivers_before = now, tokens, drivers
        self.tokens, self.drivers = dict(tokens), dict(drivers)
        self.types: dict[str, Sequence[TokenType]] = {}
        """By card: replaces the types that it is known by."""
        self.others: list[Change] = []
        """To be stored in the same commit."""
        self._holders = {card: driver.id for driver in drivers.values() for card in driver.held_cards}
        self._holders_before = dict(self._holders)
        self._references = {name_key(it.reference): it.id for it in drivers.values() if it.reference}
        self._ever_held_by: dict[str, set[str]] = {}
        for driver in drivers.values():
            for held in driver.cards:
                self._ever_held_by.setdefault(held.card, set()).add(driver.id)

    def driver(self, driver_id: str) -> Driver:
        if driver_id not in self.drivers:
            raise NotFoundError(f"there is no driver {driver_id[:40]!r}")
        return self.drivers[driver_id]

    def with_reference(self, reference: str) -> Driver | None:
        return self.drivers.get(self._references.get(name_key(reference), ""))

    def holder(self, card: str) -> Driver | None:
        return self.drivers.get(self._holders.get(card, ""))

    def holder_before(self, card: str) -> Driver | None:
        return self.drivers_before.get(self._holders_before.get(card, ""))

    def changes_hands(self, card: str) -> bool:
        return self._holders.get(card) != self._holders_before.get(card)

    def changed_cards(self) -> list[str]:
        cards = {**self.tokens, **self.tokens_before}
        return [
            it for it in cards if _differ(self.tokens_before.get(it), self.tokens.get(it)) or self.changes_hands(it)
        ]

    def changed_drivers(self) -> list[str]:
        ids = {**self.drivers, **self.drivers_before}
        return [each for each in ids if _differ(self.drivers_before.get(each), self.drivers.get(each))]

    def put_token(self, token: Token) -> None:
        """Another label than it had before the draft means that it changes hands, unless only the spelling differs."""
        card = folded(token.id)
        listed, before = self.tokens.get(card), self.tokens_before.get(card)
        self.tokens[card] = token.model_copy(update={"label": listed.label if listed else ""})
        if token.label == (before.label if before else ""):
            return
        name, holder = name_key(token.label), self.holder(card)
        if not name:
            self._hand_over(card, None, None)
            return
        # A name alone identifies nobody, except among those who have had this very card.
        known = [each for each in (holder, *self._ever_held(card)) if each and name_key(each.name) == name]
        driver = self.change_driver(known[0].id, name=token.label) if known else self.add_driver(token.label)
        self.give(card, driver.id)

    def remove_token(self, token_id: str) -> None:
        if (card := folded(token_id)) not in self.tokens:
            raise NotFoundError(f"there is no token {token_id[:40]!r}")
        self._hand_over(card, None, None)
        del self.tokens[card]

    def add_driver(self, name: str) -> Driver:
        driver = validated(Driver, {"id": new_driver_id(), "name": name})
        self.drivers[driver.id] = driver
        return driver

    def change_driver(self, driver_id: str, **fields: Any) -> Driver:
        """Takes `name`, `reference`, `needs` and `chargers`, none of which has a past."""
        before = self.driver(driver_id)
        driver = validated(Driver, dict(before) | fields)
        driver = driver.model_copy(update={"needs": {day: it for day, it in driver.needs.items() if it != _NO_NEED}})
        if driver.reference != before.reference:
            if (other := self.with_reference(driver.reference)) and other.id != driver_id:
                raise InputError(f"reference: {driver.reference!r} is that of {other.name}")
            self._references.pop(name_key(before.reference), None)
            if driver.reference:
                self._references[name_key(driver.reference)] = driver_id
        self.drivers[driver_id] = driver
        for card in driver.held_cards if driver.name != before.name else ():
            self._label(card, driver.name)
        return driver

    def remove_driver(self, driver_id: str) -> None:
        """With their whole past. Their cards stay listed, without a holder."""
        for card in self.driver(driver_id).held_cards:
            self._hand_over(card, None, None)
        del self.drivers[driver_id]

    def set_group(self, driver_id: str, group: str | None, since: float | None = None) -> None:
        """A driver's first group also gets their earlier sessions, unless `since` is given."""
        driver = self.driver(driver_id)
        if since is None and group == driver.group:
            return
        since = self._instant(since, [each.since for each in driver.groups]) if driver.groups or since else 0.0
        self.drivers[driver_id] = history.in_group(driver, group, since)

    def give(self, token_id: str, driver_id: str, since: float | None = None) -> None:
        """Lists the card if need be. Its first holder also gets its earlier sessions, unless `since` is given."""
        card, driver = folded(token_id), self.driver(driver_id)
        if since is None and self._holders.get(card) == driver_id:
            return
        if len(driver.cards) >= MAX_CARDS:
            raise InputError(f"{driver.title} has had {MAX_CARDS:,} cards, which is the most")
        if card not in self.tokens:
            self.tokens[card] = validated(Token, {"id": token_id.strip()})
        is_first = since is None and not self._ever_held(card) and not self._has_past(card)
        self._hand_over(card, driver_id, 0.0 if is_first else since)

    def take_back(self, token_id: str, driver_id: str, since: float | None = None) -> None:
        """The card stays listed. What others had of it before this driver stays theirs, however early `since` is."""
        card, driver = folded(token_id), self.driver(driver_id)
        held = next((each for each in driver.cards if each.card == card and each.until is None), None)
        if held is None:
            raise NotFoundError(f"{driver.title} does not have the card {token_id[:40]!r}")
        self._hand_over(card, None, None if since is None else max(since, held.since))

    def _hand_over(self, card: str, driver_id: str | None, since: float | None) -> None:
        earlier = self._ever_held(card)
        changes = [held.until or held.since for driver in earlier for held in driver.cards if held.card == card]
        since = self._instant(since, changes)
        for driver in earlier:
            self.drivers[driver.id] = history.without_card(driver, card, since)
        if driver_id is None:
            self._holders.pop(card, None)
            self._label(card, "")
            return
        self.drivers[driver_id] = driver = history.with_card(self.drivers[driver_id], card, since)
        self._holders[card] = driver_id
        self._ever_held_by.setdefault(card, set()).add(driver_id)
        self._label(card, driver.name)

    def _instant(self, since: float | None, changes: Sequence[float]) -> float:
        """Now is never before an earlier change, even if the clock has been set back."""
        latest = max((self.now, *changes))
        if since is not None and since > latest:
            raise InputError("since: that is in the future; make the change when it takes effect")
        return latest if since is None else since

    def _ever_held(self, card: str) -> list[Driver]:
        drivers = (self.drivers[each] for each in sorted(self._ever_held_by.get(card, ())) if each in self.drivers)
        return [driver for driver in drivers if any(held.card == card for held in driver.cards)]

    def _label(self, card: str, label: str) -> None:
        if card in self.tokens:
            self.tokens[card] = self.tokens[card].model_copy(update={"label": label})


def _differ(before: object, after: object) -> bool:
    """Most are the very same object, and comparing their fields would take far longer."""
    return before is not after and before != after
