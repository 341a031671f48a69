"""What a caller who may not see cards' numbers is shown in their place."""

import secrets
from functools import cached_property

from classcharge.csms.chargers.registry import ChargerRegistry
from classcharge.csms.ocpp.card_words import CardFinder, is_no_card, looks_like_card, masked_words, words_of
from classcharge.csms.ocpp.transport.frame_log import MASK
from classcharge.csms.store import Store
from classcharge.csms.store.tables import RecordTable
from classcharge.csms.transactions.refused_tokens import RefusedTokens
from classcharge.csms.transactions.tokens import Tokens
from classcharge.csms.views.card_aliases import CardAliases

_KEYS = RecordTable("alias-keys", str)


class SiteCards:
    """The cards that a site knows of, and their aliases."""

    def __init__(self, registry: ChargerRegistry, tokens: Tokens, refused: RefusedTokens, store: Store) -> None:
        self.aliases: CardAliases | None = None
        """None on a site without the driver's page, where a number opens nothing."""
        self._registry, self._tokens, self._refused, self._store = registry, tokens, refused, store
        self._listed: tuple[object, CardFinder] = None, CardFinder(())
        self._names: tuple[object, set[str]] = None, set()

    async def load(self) -> None:
        if self._registry.site.http.driver_page:
            if (key := (await _KEYS.read(self._store)).get("cards")) is None:
                await self._store.commit(_KEYS.put("cards", key := secrets.token_hex(32)))
            self.aliases = CardAliases(key.encode())

    def known(self) -> tuple[CardFinder, CardFinder]:
        """Those that are listed, and those that are charging or were refused lately."""
        if self._listed[0] != self._tokens.revision:
            tokens = self._tokens.all.values()
            parents = (token.group for token in tokens if token.group and looks_like_card(token.group))
            self._listed = self._tokens.revision, CardFinder([*(token.id for token in tokens), *parents])
        charging = (each.session.token for each in self._registry.connectors() if each.session and each.session.token)
        refused = (each.token for each in self._refused.standing(0.0, accept_any=False))
        return self._listed[1], CardFinder([*charging, *refused])

    def names(self) -> set[str]:
        """The words in the ids of chargers and circuits, which every role sees."""
        site = self._registry.site
        if self._names[0] is not site:
            ids = [*(each.id for each in site.chargers), *(each.id for each in site.circuits)]
            self._names = site, set(words_of("\n".join(ids)))
        return self._names[1]


class CardScreen:
    """For one answer. It looks up the site's cards once."""

    def __init__(self, cards: SiteCards, *, hides: bool) -> None:
        self.cards, self.hides = cards, hides and cards.aliases is not None
        self._labels: dict[str, str] = {}
        self._texts: dict[str, str] = {}

    def number(self, card: str) -> str:
        aliases = self.cards.aliases
        return card if aliases is None or aliases.card_of(card) is not None else aliases.alias_of(card)

    def label(self, text: str) -> str:
        """Without the cards that the site knows."""
        if text not in self._labels:
            rest = masked_words(self._without_phrases(text), self._is_known)
            self._labels[text] = MASK if self._known[0].are_in(rest) else rest  # It may be written in groups.
        return self._labels[text]

    def text(self, text: str) -> str:
        """Without those, and without anything that looks like one."""
        if text not in self._texts:
            self._texts[text] = masked_words(
                self._without_phrases(text),
                lambda word: self._may_be_card(word) and (looks_like_card(word) or self._is_known(word)),
            )
        return self._texts[text]

    def guess(self, text: str) -> str:
        """Without anything that looks like a card. The result does not depend on which cards there are."""
        return masked_words(text, lambda word: self._may_be_card(word) and looks_like_card(word))

    @cached_property
    def _known(self) -> tuple[CardFinder, CardFinder]:
        return self.cards.known()

    def _may_be_card(self, word: str) -> bool:
        return word not in self.cards.names() and not is_no_card(word)

    def _is_known(self, word: str) -> bool:
        return word not in self.cards.names() and any(cards.are_in(word) for cards in self._known)

    def _without_phrases(self, text: str) -> str:
        for cards in self._known:
            text = cards.without_phrases(text)
        return text
