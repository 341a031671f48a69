"""Finds cards' numbers in free text."""

import re
from collections.abc import Callable, Iterable, Iterator

from classcharge.csms.ocpp.transport.frame_log import MASK

_SHORTEST = 6
"""A shorter number could be any other text, and opens no session on the driver's page."""
_WORD = re.compile(r"\b[0-9a-f]{2}(?: [0-9a-f]{2}){2,}\b|[0-9a-z]++(?:[-:.*_][0-9a-z]++)*+", re.IGNORECASE | re.ASCII)
_SEPARATORS = str.maketrans("", "", " -:.")
_CARD_LIKE = re.compile(rf"(?=.*\d).{{{_SHORTEST},}}|[A-F]{{8,}}")
_UID = re.compile("(?<![0-9A-F])[0-9A-F]{8,20}(?![0-9A-F])")
_NO_CARD = re.compile(
    r"\d{4}-\d\d(-\d\d(T[\d:.-]+Z?)?)?|\d\d:\d\d:\d\d|\d+\.\d{1,4}|(\d{1,3}\.){3}\d{1,3}(:\d+)?"
    r"|ISO1\d{4}|ocpp[\d.]+|(L\d){3}"
)
"""Times, amounts, addresses and some of OCPP's own words."""


def words_of(text: str) -> list[str]:
    return _WORD.findall(text)


def looks_like_card(word: str) -> bool:
    return _CARD_LIKE.fullmatch(_bare(word)) is not None


def is_no_card(word: str) -> bool:
    return _NO_CARD.fullmatch(word) is not None


def masked_words(text: str, hides: Callable[[str], bool]) -> str:
    return _WORD.sub(lambda word: MASK if hides(word[0]) else word[0], text)


def without_uids(text: str, keep: str = "") -> str:
    """For the process log: masks what has the form of an RFID card's UID, unless it stands in `keep`."""
    return masked_words(text, lambda word: bool(_UID.search(_bare(word))) and not (is_no_card(word) or word in keep))


class CardFinder:
    def __init__(self, cards: Iterable[str]) -> None:
        long_enough = {card for card in cards if len(_bare(card)) >= _SHORTEST}
        self._numbers = set(map(_bare, long_enough))
        self._lengths = set(map(len, self._numbers))
        self._phrases = {card.upper() for card in long_enough if not _WORD.fullmatch(card)}
        """Those that are not a single word."""
        self._phrase_lengths = set(map(len, self._phrases))

    def are_in(self, text: str) -> bool:
        """Also with separators, in small letters, or as a part of it."""
        return not self._numbers.isdisjoint(_parts(_bare(text), self._lengths))

    def without_phrases(self, text: str) -> str:
        for phrase in self._phrases.intersection(_parts(text.upper(), self._phrase_lengths)):
            text = re.sub(re.escape(phrase), MASK, text, flags=re.IGNORECASE)
        return text


def _parts(text: str, lengths: set[int]) -> Iterator[str]:
    return (text[at : at + length] for length in lengths for at in range(len(text) - length + 1))


def _bare(word: str) -> str:
    return word.translate(_SEPARATORS).upper()
