"""How names are compared, and searched for."""

import re
import unicodedata
from collections.abc import Callable

from classcharge.csms.drivers.driver import Driver

_WITHOUT_STROKES = str.maketrans({"ø": "o", "ł": "l", "đ": "d", "\u0131": "i", "æ": "ae", "œ": "oe", "\u2019": "'"})
_ACCENTS = re.compile("[\u0300-\u036f]")
_SEPARATORS = re.compile(r"[\s:-]")


def name_key(name: str) -> str:
    """Equal for names that differ only in case or spacing."""
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())


def plain(text: str) -> str:
    """In small letters and without accents."""
    if text.isascii():
        return text.lower()
    letters = _ACCENTS.sub("", unicodedata.normalize("NFKD", text)).casefold()
    return letters if letters.isascii() else letters.translate(_WITHOUT_STROKES)


class SearchText:
    """What someone typed into a search. An empty text matches everything."""

    def __init__(self, text: str, *, match_cards: bool, shown: Callable[[str], str] = str) -> None:
        """`match_cards` is false for a caller who may not see card numbers, and could spell them out by searching.

        `shown` gives a name as that caller sees it, without a number that it repeats.
        """
        self._shown = shown
        self.words = plain(text).split()
        self._match_cards = match_cards
        self._card = _SEPARATORS.sub("", plain(text))

    def is_in(self, text: str) -> bool:
        """Each of its words, in any order."""
        text = plain(text)
        return all(word in text for word in self.words)

    def is_in_card(self, card: str) -> bool:
        """04:a1 is in 04A1B2."""
        if not self._match_cards:
            return False
        return self.is_in(card) or (bool(self._card) and self._card in plain(card))

    def names(self, driver: Driver) -> bool:
        return self.is_in_label(f"{driver.name}\n{driver.reference}")

    def is_in_label(self, text: str) -> bool:
        return self.is_in(text) and self.is_in(self._shown(text))

    def finds(self, driver: Driver) -> bool:
        """By name or reference, or by a card that they have or had."""
        return self.names(driver) or any(self.is_in_card(held.card) for held in driver.cards)
