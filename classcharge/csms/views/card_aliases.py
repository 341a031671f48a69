"""An alias for each card, which only the site can turn back into the card's number."""

import base64
import hashlib
import hmac
import re
from functools import lru_cache

from classcharge.csms.transactions.tokens import folded

_PREFIX = "ALIAS-"
_ALIAS = re.compile(f"{_PREFIX}([A-Z2-7]+)")
_TAG_BYTES = 8
_CACHED = 2**16
"""Each page of tokens sorts all of them by their aliases."""


class CardAliases:
    """An alias is the number, encrypted in the manner of SIV: a keyed hash of it is both its check and its nonce.

    So a card always has the same alias, and no table of the cards that were ever seen has to be kept, or erased.
    """

    def __init__(self, key: bytes) -> None:
        self._tag_key, self._stream_key = (hmac.digest(key, purpose, "sha256") for purpose in (b"tag", b"stream"))
        self.alias_of = lru_cache(_CACHED)(self._alias_of)

    def _alias_of(self, card: str) -> str:
        number = folded(card).encode(errors="replace")
        tag = self._tag(number)
        return _PREFIX + base64.b32encode(tag + self._crypted(tag, number)).decode().rstrip("=")

    def card_of(self, alias: str) -> str | None:
        """The folded number. None for anything that is not an alias of this site."""
        if not (match := _ALIAS.fullmatch(folded(alias))):
            return None
        try:
            data = base64.b32decode(match[1] + "=" * (-len(match[1]) % 8))
        except ValueError:
            return None
        tag = data[:_TAG_BYTES]
        number = self._crypted(tag, data[_TAG_BYTES:])
        return number.decode() if hmac.compare_digest(tag, self._tag(number)) else None

    def _tag(self, number: bytes) -> bytes:
        return hmac.digest(self._tag_key, number, "sha256")[:_TAG_BYTES]

    def _crypted(self, tag: bytes, data: bytes) -> bytes:
        stream = hashlib.shake_256(self._stream_key + tag).digest(len(data))
        return (int.from_bytes(data) ^ int.from_bytes(stream)).to_bytes(len(data))
