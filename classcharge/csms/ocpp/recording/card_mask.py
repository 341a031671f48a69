"""Replaces cards with pseudonyms. It works on a frame's bytes, so a broken frame is masked and stays as broken."""

import hmac
import re

from classcharge.csms.ocpp.transport.frame_log import MASK

_PREFIX = b"MASKED"
_DIGITS = 14
"""With the prefix, the 20 characters that an idTag may have."""
_MAX_KNOWN = 100_000
_CARD_FIELD = re.compile(
    rb"""(id_?(?:tag|token)(\\{0,7}["']?)\s{0,99}:\s{0,99})"""
    rb"""(?:"((?:[^"\\]|\\.)*+)|(\\{1,7}"|')([^"'\\]*+)|(?!null|true|false)(\w[\w.:-]*+))""",
    re.IGNORECASE | re.DOTALL,
)
"""Also parentIdTag and additionalIdToken. The value is a string, one in JSON within a string, or has no quotes."""
_SIGNED_MARKS = (b"SignedData", b"signedData", b"signedMeterData", b"OCMF|")
_SIGNED_FIELD = re.compile(rb'("(?:signedMeterData"\s*+:\s*+"|value"\s*+:\s*+"(?=[^"]{40}|OCMF)))(?:[^"\\]|\\.)*+')
_READING_OR_STRING = re.compile(rb'"(?:value|timestamp)"\s*+:\s*+"[-+.:\dTZ]*+"|("(?:[^"\\]|\\.)*+"?)', re.DOTALL)
_WORD = re.compile(rb"[0-9A-Za-z]++")
_JOINED_WORDS = re.compile(rb"[0-9A-Za-z]++(?:[-:_*][0-9A-Za-z]++)*+")
_DISTINCTIVE = re.compile(rb"(?=.*\d).{6,64}|[A-F]{8,20}")
"""A shorter card, or one that is a plain word, could be any other text."""


class CardMask:
    """A pseudonym is a keyed hash, so without the key it cannot be found by trying card numbers."""

    def __init__(self, key: bytes) -> None:
        self._key = key
        self._known: set[bytes] = set()

    def apply(self, frame: bytes) -> bytes:
        """Masks card fields, cards known from those wherever a text repeats them, and signed readings."""
        frame = _CARD_FIELD.sub(self._in_field, frame)
        if any(mark in frame for mark in _SIGNED_MARKS):
            frame = _SIGNED_FIELD.sub(rb"\1" + MASK.encode(), frame)  # They name the card, often encoded.
        if self._known.isdisjoint(_JOINED_WORDS.findall(upper := frame.upper()) + _WORD.findall(upper)):
            return frame
        return _READING_OR_STRING.sub(self._in_string, frame)

    def _in_field(self, match: re.Match[bytes]) -> bytes:
        name, name_quote, string, other_quote, other_string, bare = match.groups()
        card = (string or other_string or bare or b"").strip().upper()
        if card in (b"", MASK.encode()):
            return match[0]
        if len(self._known) < _MAX_KNOWN and _DISTINCTIVE.fullmatch(card):
            self._known.add(card)
        if bare:
            return b"".join((name, name_quote, self._pseudonym(card), name_quote))
        return b"".join((name, other_quote or b'"', self._pseudonym(card)))

    def _in_string(self, match: re.Match[bytes]) -> bytes:
        return _WORD.sub(self._if_known, _JOINED_WORDS.sub(self._if_known, match[0])) if match[1] else match[0]

    def _if_known(self, word: re.Match[bytes]) -> bytes:
        return self._pseudonym(card) if (card := word[0].upper()) in self._known else word[0]

    def _pseudonym(self, card: bytes) -> bytes:
        return _PREFIX + hmac.digest(self._key, card, "sha256").hex()[:_DIGITS].upper().encode()
