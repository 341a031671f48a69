"""What backends have said of cards, and the rule for cards while a backend is away."""

import hashlib
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cache

from classcharge.clock import Clock
from classcharge.config.upstream import Upstream
from classcharge.csms.contract.events import Answer, TokenStatus
from classcharge.csms.store import Store
from classcharge.csms.store.checkpoint import Checkpoint
from classcharge.csms.store.tables import RecordTable
from classcharge.csms.transactions.tokens import Tokens, folded

KNOWN_FOR_S = 30 * 86_400
FRESH_FOR_S = 300
"""A word this recent counts under any rule, since a start follows its Authorize or its remote start."""
MAX_CARDS = 50_000
_INVALID = Answer(token_status="invalid")


@dataclass(frozen=True, slots=True)
class _Card:
    """A stored format: only add to it."""

    at: float
    status: TokenStatus
    group: str | None = None
    expires_at: float | None = None
    listed: bool = False
    """It came in a local list, which no clearing of a cache touches."""


_CARDS = RecordTable("upstream-cards", _Card, omit_defaults=True)


class KnownCards:
    """Shared by the chargers of one backend. Call `load` first, and `keep` regularly."""

    def __init__(self, tokens: Tokens, store: Store, clock: Clock) -> None:
        self._tokens, self._store, self._clock, self._checkpoint = tokens, store, clock, Checkpoint(store)
        self._cards: dict[str, _Card] = {}
        """The oldest first."""

    async def load(self) -> None:
        self._cards = dict(sorted((await _CARDS.read(self._store)).items(), key=lambda item: item[1].at))

    def keep(self) -> None:
        cards, since = self._cards, self._clock.now() - KNOWN_FOR_S
        while cards and (cards[oldest := next(iter(cards))].at < since or len(cards) > MAX_CARDS):
            self._forget(oldest)
        self._checkpoint.commit()

    def remember(self, upstream: Upstream, token: str, verdict: Answer | None, *, listed: bool = False) -> None:
        """None forgets the card."""
        key = _key(upstream, token)
        known = self._cards.pop(key, None)
        if verdict is None:
            self._forget(key)
            return
        card = _Card(self._clock.now(), verdict.token_status, verdict.token_group, verdict.token_expires_at, listed)
        self._cards[key] = card = replace(card, listed=listed or (known is not None and known.listed))
        self._checkpoint.add(_CARDS.put(key, card))

    def forget_listed(self, upstream: Upstream) -> None:
        prefix = _key(upstream, "")
        for key in [key for key, card in self._cards.items() if card.listed and key.startswith(prefix)]:
            self._forget(key)

    async def erase(self, cards: Collection[str], pseudonym: str) -> None:
        """Forgets them for every backend. Where one names the group of other cards, the pseudonym does."""
        for key, card in list(self._cards.items()):
            if key.partition("/")[2] in cards:
                self._forget(key)
            elif card.group is not None and folded(card.group) in cards:
                self._cards[key] = replace(card, group=pseudonym)
                self._checkpoint.add(_CARDS.put(key, self._cards[key]))
        await self._checkpoint.stored()

    def judge(self, upstream: Upstream, token: str, cache_cleared_at: float) -> Answer:
        """In place of the backend."""
        now, card = self._clock.now(), self._cards.get(_key(upstream, token))
        said = None
        if card is not None and (card.listed or card.at > cache_cleared_at):
            said = Answer(token_status=card.status, token_group=card.group, token_expires_at=card.expires_at)
            if card.status != "accepted" or abs(now - card.at) < FRESH_FOR_S:
                return said
            # The date ends the time for which the word may be kept, and need not be the end of the card.
            said = said if card.expires_at is None or card.expires_at > now else None
        own = self._tokens.judge(token, now, accept_any=upstream.offline_cards == "any")
        if own.token_status in ("blocked", "expired"):
            return own
        return _INVALID if upstream.offline_cards == "none" else said or own

    def _forget(self, key: str) -> None:
        self._cards.pop(key, None)
        self._checkpoint.add(_CARDS.delete(key))


def _key(upstream: Upstream, token: str) -> str:
    return f"{_backend(upstream.url)}/{folded(token)[:64]}"


@cache
def _backend(url: str) -> str:
    return hashlib.sha256(url.encode()).hexdigest()[:8]
