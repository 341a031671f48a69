"""The site's tokens as the entries of a local authorization list."""

import hashlib
import math
import re
from collections.abc import Container, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import orjson

from classcharge.csms.contract.commands import ListedToken
from classcharge.csms.contract.events import MAX_TOKEN_CHARS, TokenType, Version
from classcharge.csms.transactions.tokens import Tokens, folded

_VICINITY_CARD = re.compile(r"E0[0-9A-F]{14}")


@dataclass(frozen=True)
class ListEntries:
    by_card: dict[tuple[str, TokenType | None], ListedToken]

    @classmethod
    def of(cls, tokens: Tokens, version: Version, now: float) -> Self:
        """In the order of their ids, so that the same tokens always give the same list."""
        return cls({(folded(entry.token), entry.type): entry for entry in _entries(tokens, version, now)})

    def __len__(self) -> int:
        return len(self.by_card)

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(orjson.dumps(list(self.by_card.values()))).hexdigest()[:32]

    @cached_property
    def refused(self) -> "ListEntries":
        return ListEntries({card: entry for card, entry in self.by_card.items() if entry.status != "accepted"})

    @cached_property
    def next_expiry(self) -> float:
        accepted = (entry for entry in self.by_card.values() if entry.status == "accepted")
        return min((entry.expires_at for entry in accepted if entry.expires_at is not None), default=math.inf)

    def barring(self, cards: Container[str]) -> "ListEntries":
        """With these listed as blocked. Left out, they would start a session where unknown cards do so offline."""
        accepted = (it for it in self.by_card.items() if it[0][0] in cards and it[1].status == "accepted")
        barred = {card: replace(entry, status="blocked") for card, entry in accepted}
        return ListEntries(self.by_card | barred) if barred else self

    def changes_since(self, before: "ListEntries") -> tuple[ListedToken, ...]:
        gone = (entry for card, entry in before.by_card.items() if card not in self.by_card)
        changed = (entry for card, entry in self.by_card.items() if before.by_card.get(card) != entry)
        return (*(replace(entry, status=None) for entry in gone), *changed)


def _entries(tokens: Tokens, version: Version, now: float) -> Iterator[ListedToken]:
    """Some chargers ignore the expiry of an entry, so an expired token is listed as such."""
    longest = MAX_TOKEN_CHARS[version]
    for key in sorted(key for key in tokens.all if len(key) <= longest):
        verdict = tokens.judge(key, now, accept_any=False)
        group = verdict.token_group if len(verdict.token_group or "") <= longest else None
        entry = ListedToken(
            token=tokens.all[key].id, status=verdict.token_status, group=group, expires_at=verdict.token_expires_at
        )
        if version == "1.6":
            yield entry
        elif spellings := tokens.spellings.get(key):
            yield from (replace(entry, token=spellings[kind], type=kind) for kind in sorted(spellings))
        else:
            yield replace(entry, type="ISO15693" if _VICINITY_CARD.fullmatch(key) else "ISO14443")
