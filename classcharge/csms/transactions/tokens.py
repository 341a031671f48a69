"""Who may charge, and what is assumed of their sessions."""

import asyncio
import hashlib
import math
import secrets
from collections.abc import AsyncIterator, Iterable, Mapping, Sequence
from contextlib import asynccontextmanager, suppress
from datetime import datetime
from zoneinfo import ZoneInfo

from classcharge.clock import Clock
from classcharge.csms.contract.events import Answer, TokenType
from classcharge.csms.drivers.directory import Drivers
from classcharge.csms.drivers.driver import DAY_NAMES, Driver
from classcharge.csms.store import Store
from classcharge.csms.store.changes import Change
from classcharge.csms.store.tables import RecordTable
from classcharge.csms.transactions.card_draft import CardDraft
from classcharge.csms.transactions.token import Name, Token, folded
from classcharge.errors import UnavailableError

__all__ = ["Name", "Token", "Tokens", "folded"]

Spellings = dict[TokenType, str]
"""How 2.0.1 chargers write a token, for each type that they know it by. Some tell capitals from small letters."""
_TOKENS = RecordTable("tokens", Token)
_SPELLINGS: RecordTable[Spellings] = RecordTable("token-types", Spellings)
_REVOCATIONS = RecordTable("revocations", int)
_REMOVED_SALTS = RecordTable("removed-token-salts", str)
"""In place of `Token.pass_salt` for tokens that have been removed, since a site may accept those too. By `_bucket`."""


class Tokens:
    """The site's idTags. They and their drivers change through `editing`. A change counts only once it is stored."""

    def __init__(self, store: Store, drivers: Drivers, clock: Clock) -> None:
        self.all: dict[str, Token] = {}
        """By folded id. Each change replaces it."""
        self.spellings: dict[str, Spellings] = {}
        """By folded id, where a type is known."""
        self.revision = 0
        """Rises with each change, of a driver too."""
        self.revocations = 0
        """How often a token has been blocked, removed, given an earlier expiry, or barred from a charger."""
        self._store, self._drivers, self._clock = store, drivers, clock
        self._removed_salts: dict[str, str] = {}
        self._turn = asyncio.Lock()
        self._unsure_cards: list[str] = []
        self._unsure_drivers: list[str] = []
        """Those of a commit that failed. It may have been applied, so the next one writes their rows again."""

    async def load(self) -> None:
        self.all, self.spellings = await _TOKENS.read(self._store), await _SPELLINGS.read(self._store)
        self.revocations = (await _REVOCATIONS.read(self._store)).get("tokens", 0)
        self._removed_salts = await _REMOVED_SALTS.read(self._store)

    def get(self, token_id: str) -> Token | None:
        return self.all.get(folded(token_id))

    def with_needs(self, token_id: str, at: float, zone: ZoneInfo) -> Token | None:
        """For a session that starts `at`: what its driver needs on that day comes before the token's own."""
        token, driver = self.get(token_id), self._drivers.holding(folded(token_id), at)
        if token is None or driver is None:
            return token
        need = driver.needs.get(DAY_NAMES[datetime.fromtimestamp(at, zone).weekday()])
        if need is None:
            return token
        energy = token if need.energy_kwh is None else need
        usual = {"energy_kwh": energy.energy_kwh, "guaranteed_kwh": energy.guaranteed_kwh}
        return token.model_copy(update=need.model_dump(exclude_none=True) | usual)

    def judge(self, token_id: str, now: float, *, accept_any: bool, charger_id: str | None = None) -> Answer:
        """At a charger that its driver may not use, a token counts as blocked."""
        token = self.get(token_id)
        if token is None:
            return Answer(token_status="accepted" if accept_any else "invalid")
        status, driver = token.status_at(now), self._drivers.holding_now(folded(token_id))
        if status == "accepted" and driver is not None and charger_id is not None and not driver.may_use(charger_id):
            status = "blocked"
        return Answer(token_status=status, token_group=token.group, token_expires_at=token.expires_at)

    def barred_at(self, charger_id: str) -> frozenset[str]:
        """The cards of the drivers who may not use this charger."""
        barred = (driver for driver in self._drivers.all.values() if not driver.may_use(charger_id))
        return frozenset(card for driver in barred for card in driver.held_cards)

    def pass_salt(self, token_id: str) -> str:
        """Empty for a token that has never changed hands or been removed."""
        token = self.get(token_id)
        return self._removed_salts.get(_bucket(folded(token_id)), "") if token is None else token.pass_salt

    async def learn_type(self, token_id: str, kind: TokenType | None) -> None:
        """For a token that a charger has sent. A `Central` one came from a remote start, and was never read.

        No charger waits for an edit, which may also remove the token. Its type is then learned the next time.
        """
        key = folded(token_id)
        is_news = kind not in (None, "Central", *self.spellings.get(key, ())) and key in self.all
        if kind and is_news and not self._turn.locked():
            spellings = self.spellings.get(key, {}) | {kind: token_id}
            with suppress(UnavailableError):
                await self._store.commit(_SPELLINGS.put(key, spellings))
                self.spellings = self.spellings | {key: spellings}
                self.revision += 1

    async def put(self, tokens: Iterable[Token], types: Sequence[TokenType] | None = None) -> None:
        """Adds or replaces all of them, or none. `types` replaces the types that each is known by."""
        async with self.editing() as draft:
            for token in tokens:
                draft.put_token(token)
                if types is not None:
                    draft.types[folded(token.id)] = types

    async def remove(self, token_id: str) -> None:
        async with self.editing() as draft:
            draft.remove_token(token_id)

    def draft(self) -> CardDraft:
        """One that is never stored."""
        return CardDraft(self.all, self._drivers.all, self._clock.now(), self.pass_salt)

    @asynccontextmanager
    async def editing(self) -> AsyncIterator[CardDraft]:
        """Edits take turns. The draft is stored in one commit at the end, unless an exception leaves the block."""
        async with self._turn:
            draft = self.draft()
            yield draft
            await self._commit(draft)

    async def _commit(self, draft: CardDraft) -> None:
        cards, driver_ids = draft.changed_cards(), draft.changed_drivers()
        revokes = any(_revokes(self.all.get(card), draft.tokens.get(card)) for card in cards)
        revokes |= _bars_a_card(draft, driver_ids)
        salts = {_bucket(card): _new_salt() for card in cards if card not in draft.tokens}
        self._unsure_cards = cards = list(dict.fromkeys((*cards, *self._unsure_cards)))
        self._unsure_drivers = driver_ids = list(dict.fromkeys((*driver_ids, *self._unsure_drivers)))
        tokens = {card: self._salted(card, draft) for card in cards}
        spellings: dict[str, Spellings] = {card: {} for card, token in tokens.items() if token is None}
        for card, types in draft.types.items():
            spellings[card] = {kind: self.spellings.get(card, {}).get(kind, draft.tokens[card].id) for kind in types}
        await self._drivers.change(
            {driver_id: draft.drivers.get(driver_id) for driver_id in driver_ids},
            *_rows(tokens, spellings, salts),
            *([_REVOCATIONS.put("tokens", self.revocations + 1)] if revokes else []),
            *draft.others,
        )
        self._unsure_cards, self._unsure_drivers = [], []
        self.all = {key: token for key, token in {**self.all, **tokens}.items() if token}
        self.spellings = {key: each for key, each in {**self.spellings, **spellings}.items() if each}
        self._removed_salts |= salts
        self.revocations += revokes
        self.revision += 1

    def _salted(self, card: str, draft: CardDraft) -> Token | None:
        if (token := draft.tokens.get(card)) is None:
            return None
        salt = self.pass_salt(card)
        is_added_again = bool(salt) and card not in self.all
        salt = _new_salt() if is_added_again or draft.changes_hands(card) else salt
        return token.model_copy(update={"pass_salt": salt})


def _rows(tokens: Mapping[str, Token | None], types: Mapping[str, Spellings], salts: Mapping[str, str]) -> list[Change]:
    return [
        *(_TOKENS.put(key, token) if token else _TOKENS.delete(key) for key, token in tokens.items()),
        *(_SPELLINGS.put(key, each) if each else _SPELLINGS.delete(key) for key, each in types.items()),
        *(_REMOVED_SALTS.put(key, salt) for key, salt in salts.items()),
    ]


def _new_salt() -> str:
    return secrets.token_hex(8)


def _bucket(card: str) -> str:
    """Too short to name a card, so it may outlast an erasure. One in a million other cards has the same."""
    return hashlib.sha256(card.encode()).hexdigest()[:5]


def _revokes(before: Token | None, after: Token | None) -> bool:
    """A site that accepts any token has accepted one that is not listed too."""
    if before is not None and before.status == "blocked":
        return False
    if after is None or after.status == "blocked":
        return True
    return before is not None and (after.expires_at or math.inf) < (before.expires_at or math.inf)


def _bars_a_card(draft: CardDraft, driver_ids: Iterable[str]) -> bool:
    drivers = filter(None, map(draft.drivers.get, driver_ids))
    return any(_may_use_less(draft.holder_before(card), driver) for driver in drivers for card in driver.held_cards)


def _may_use_less(before: Driver | None, after: Driver) -> bool:
    if before is None or before.chargers is None:
        return after.chargers is not None
    return not all(map(after.may_use, before.chargers))
