"""The code printed on a connector only names it. A driver needs a pass to see or change a session there."""

import hmac
import math
import re
import secrets
from base64 import urlsafe_b64encode
from collections.abc import Iterable, Iterator, Sequence
from typing import Literal

from classcharge.clock import Clock
from classcharge.config import Site
from classcharge.csms.chargers.registry import ChargerRegistry
from classcharge.csms.chargers.state import LiveConnector
from classcharge.csms.contract.session import Session
from classcharge.csms.drivers.directory import Drivers
from classcharge.csms.drivers.driver import Driver
from classcharge.csms.store import SessionQuery, Store
from classcharge.csms.store.tables import RecordTable
from classcharge.csms.transactions.tokens import Token, Tokens, folded
from classcharge.csms.web.auth.peers import Peer, Throttle
from classcharge.errors import NotFoundError

_KEYS = RecordTable("driver_keys", str)
"""For `codes` and `passes`. What is signed with them is a stored format too, since codes are printed."""
_SHORTEST_CARD = 6
_SEAL_LENGTH = 12
_ENDED_SHOWN_S = 2 * 3600
_RECENT_SESSIONS = 20

PassState = Literal["card", "session", "blocked", "revoked", "unknown"]


class DriverPasses:
    """A pass is made for a card, and stands for the driver who has that card. It ends when the card changes hands.

    One for a session or an unlisted card cannot be checked without what it is for. The seal, after a dot, tells of any
    pass what kind it is, and whether all have been revoked since.
    """

    def __init__(self, registry: ChargerRegistry, tokens: Tokens, drivers: Drivers, store: Store, clock: Clock) -> None:
        self._registry, self._tokens, self._drivers, self._store, self._clock = registry, tokens, drivers, store, clock
        self._cards: dict[str, str | None] = {}
        """The listed cards by their passes. None for the first pass of a card that has changed hands since."""
        self._cards_of: dict[str, Token] | None = None
        self._keys: dict[str, str] = {}
        self._places: dict[str, tuple[str, int]] = {}
        self._places_of: Site | None = None
        self._guesses = Throttle(tries=10, window_s=900)
        self._changes = Throttle(tries=20, window_s=600)

    async def load(self) -> None:
        self._keys = await _KEYS.read(self._store)
        for purpose in {"codes", "passes"} - self._keys.keys():
            await self._renew(purpose)

    async def revoke_all(self) -> None:
        await self._renew("passes")

    def code(self, connector: LiveConnector) -> str:
        return self._signed("codes", connector.name)[:16]

    def connector(self, code: str) -> LiveConnector:
        site = self._registry.site
        if self._places_of is not site:
            listed = (each for each in self._registry.connectors() if each.listed)
            self._places = {self.code(each): (each.charger_id, each.id) for each in listed}
            self._places_of = site
        if not site.http.driver_page or code not in self._places:
            raise NotFoundError("this code is not in use")
        return self._registry.connector(*self._places[code])

    def for_token(self, token_id: str) -> str:
        return self._sealed("listed" if self._tokens.get(token_id) else "card", self._token_pass(token_id))

    def for_session(self, session: Session) -> str:
        return self._sealed("session", self._session_pass(session))

    def state(self, sealed: str, now: float) -> PassState:
        """What a pass is good for. Those of the first release have no seal, and are unknown."""
        driver_pass, _, seal = sealed.partition(".")
        if not seal:
            return "unknown"
        if _same(sealed, self._sealed("session", driver_pass)):
            return "session"
        cards = self._listed_cards()
        was_listed = _same(sealed, self._sealed("listed", driver_pass))
        if not was_listed and not _same(sealed, self._sealed("card", driver_pass)):
            return "revoked"
        if card := cards.get(driver_pass):
            return "card" if self._is_usable(card, now) else "blocked"
        if was_listed or driver_pass in cards:
            return "revoked"
        shared = self._registry.site.http.shared_tokens
        return "blocked" if any(_same(driver_pass, self._token_pass(token)) for token in shared) else "card"

    def driver_of(self, passes: Iterable[str], now: float) -> Driver | None:
        """The driver of the first of these passes that stands for one. A pass for a single session does not."""
        return next(self._drivers_of(passes, now), None)

    def opened(self, connector: LiveConnector, passes: Iterable[str]) -> Session | None:
        """The connector's session, if one of these passes is for it."""
        session = connector.session
        return session if session is not None and self._opens(session, passes, self._running()) else None

    async def ended(self, connector: LiveConnector, passes: Sequence[str], now: float) -> Session | None:
        """The last session on the connector that one of these passes is for, if it ended a short while ago."""
        if not any(passes):
            return None
        recent = await self._store.sessions(SessionQuery(charger_id=connector.charger_id), limit=_RECENT_SESSIONS)
        for session in recent.items:
            if session.connector_id != connector.id or session.ended_at is None:
                continue
            if now - session.ended_at < _ENDED_SHOWN_S and self._opens(session, passes, ()):
                same_token = await self._store.sessions(SessionQuery(token=session.token), limit=_RECENT_SESSIONS)
                meanwhile = [each for each in same_token.items if _overlap(each, session)]
                if self._opens(session, passes, meanwhile):
                    return session
        return None

    def claim(self, connector: LiveConnector, card: str, peer: Peer) -> str | None:
        """The pass for the card that started the session. None both for a wrong card and for an empty bay."""
        keys, card = (peer.network, f"connector {connector.name}"), _bare(card)
        for key in keys:
            self._guesses.check(key)
        session = connector.session
        if session and session.token and len(card) >= _SHORTEST_CARD and _same(card, _bare(session.token)):
            # Once the card has changed hands its pass is another driver's, and does not open this session.
            sealed = self.for_token(session.token)
            if self._opens(session, [sealed], self._running()):
                return sealed
        for key in keys:
            # Even a repeated guess counts, or one could watch for the holder of a card all day.
            self._guesses.count(key)
        return None

    def count_change(self, session: Session) -> None:
        """Each change makes the site plan again."""
        self._changes.check(str(session.id))
        self._changes.count(str(session.id))

    def _opens(self, session: Session, passes: Iterable[str], meanwhile: Iterable[Session]) -> bool:
        given = [each.strip().partition(".")[0] for each in passes]
        if any(_same(each, self._session_pass(session)) for each in given):
            return True
        if (card := self._personal_token(session, meanwhile)) is None:
            return False
        now = self._clock.now()
        if holder := self._drivers.holder_of(session):
            return any(driver.id == holder.id for driver in self._drivers_of(given, now))
        is_nobodys = self._drivers.holding_now(card) is None and self._is_usable(card, now)
        return is_nobodys and any(_same(each, self._token_pass(card)) for each in given)

    def _drivers_of(self, passes: Iterable[str], now: float) -> Iterator[Driver]:
        for given in passes:
            card = self._listed_cards().get(given.strip().partition(".")[0])
            if card and self._is_usable(card, now) and (driver := self._drivers.holding_now(card)):
                yield driver

    def _listed_cards(self) -> dict[str, str | None]:
        if self._cards_of is not self._tokens.all:
            self._cards_of = tokens = self._tokens.all
            self._cards = {self._signed("passes", f"token {card}"): None for card in tokens}
            self._cards |= {self._token_pass(card): card for card in tokens}
        return self._cards

    def _is_usable(self, card: str, now: float) -> bool:
        listed = self._tokens.get(card)
        return (listed is None or listed.status_at(now) == "accepted") and not self._is_shared(card)

    def _is_shared(self, card: str, *others: str) -> bool:
        card = _bare(card)
        return len(set(card)) < 2 or card in map(_bare, (*self._registry.site.http.shared_tokens, *others))

    def _running(self) -> Iterator[Session]:
        return (each.session for each in self._registry.connectors() if each.session is not None)

    def _personal_token(self, session: Session, meanwhile: Iterable[Session]) -> str | None:
        """A charger that needs no card starts all sessions with one token, which proves nothing."""
        if session.token is None or session.token_status != "accepted":
            return None
        charger = self._registry.charger(session.charger_id)
        if self._is_shared(session.token, charger.id, charger.serial):
            return None
        if self._tokens.get(session.token) or self._drivers.holder_of(session):
            return session.token
        is_shared = any(each.id != session.id and each.token == session.token for each in meanwhile)
        is_word = not any(map(str.isdigit, session.token))  # such as NOAUTH
        return None if is_shared or is_word else session.token

    async def _renew(self, purpose: str) -> None:
        key = secrets.token_hex(32)
        await self._store.commit(_KEYS.put(purpose, key))
        self._keys[purpose], self._cards_of = key, None

    def _token_pass(self, token_id: str) -> str:
        """Without a salt, it is the pass that the first release made."""
        salt = self._tokens.pass_salt(token_id)
        return self._signed("passes", f"{salt} token {folded(token_id)}".lstrip())

    def _session_pass(self, session: Session) -> str:
        return self._signed("passes", f"session {session.id} {session.key}")

    def _sealed(self, kind: Literal["listed", "card", "session"], driver_pass: str) -> str:
        return f"{driver_pass}.{self._signed('passes', f'seal {kind} {driver_pass}')[:_SEAL_LENGTH]}"

    def _signed(self, purpose: str, subject: str) -> str:
        return urlsafe_b64encode(hmac.digest(self._keys[purpose].encode(), subject.encode(), "sha256")[:18]).decode()


def _same(given: str, wanted: str) -> bool:
    return hmac.compare_digest(given.encode(), wanted.encode())


def _overlap(one: Session, other: Session) -> bool:
    return one.started_at < (other.ended_at or math.inf) and other.started_at < (one.ended_at or math.inf)


def _bare(card: str) -> str:
    """As people type it: 04:a1:b2 is 04A1B2."""
    return re.sub(r"[\s:.-]", "", folded(card))
