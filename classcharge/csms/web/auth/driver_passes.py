"""The code printed on a connector only names it. A driver needs a pass to see or change a session there."""

import hmac
import re
import secrets
from base64 import urlsafe_b64encode
from collections.abc import Iterable

from starlette.exceptions import HTTPException

from classcharge.config import Site
from classcharge.csms.chargers.registry import ChargerRegistry
from classcharge.csms.chargers.state import LiveConnector
from classcharge.csms.contract.session import Session
from classcharge.csms.store import Store
from classcharge.csms.store.tables import RecordTable
from classcharge.csms.transactions.tokens import Tokens, folded
from classcharge.csms.web.auth.peers import Peer, Throttle
from classcharge.errors import NotFoundError

_KEYS = RecordTable("driver_keys", str)
"""For `codes` and `passes`. What is signed with them is a stored format too, since codes are printed."""
_SHORTEST_CARD = 6


class DriverPasses:
    def __init__(self, registry: ChargerRegistry, tokens: Tokens, store: Store) -> None:
        self._registry, self._tokens, self._store = registry, tokens, store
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
        return self._signed("passes", f"token {folded(token_id)}")

    def for_session(self, session: Session) -> str:
        return self._signed("passes", f"session {session.id} {session.key}")

    def opened(self, connector: LiveConnector, passes: Iterable[str]) -> Session | None:
        """The connector's session, if one of these passes is for it."""
        if (session := connector.session) is None:
            return None
        fitting = [self.for_session(session)]
        if token := self._personal_token(connector):
            fitting.append(self.for_token(token))
        given = [each.strip().encode() for each in passes]
        return session if any(hmac.compare_digest(a, b.encode()) for a in given for b in fitting) else None

    def claim(self, connector: LiveConnector, card: str, peer: Peer) -> str:
        """The pass for the card that started the session. A wrong card and an empty bay get the same refusal."""
        keys, card = (peer.network, f"connector {connector.name}"), _bare(card)
        for key in keys:
            self._guesses.check(key)
        token = self._personal_token(connector)
        if token and len(card) >= _SHORTEST_CARD and hmac.compare_digest(card.encode(), _bare(token).encode()):
            return self.for_token(token)
        for key in keys:
            # Even a repeated guess counts, or one could watch for the holder of a card all day.
            self._guesses.count(key)
        raise HTTPException(403, "no session here was started with that card")

    def count_change(self, session: Session) -> None:
        """Each change makes the site plan again."""
        self._changes.check(str(session.id))
        self._changes.count(str(session.id))

    def _personal_token(self, connector: LiveConnector) -> str | None:
        """Its session's. A charger that needs no card starts all sessions with one token, which proves nothing."""
        site, session = self._registry.site, connector.session
        if session is None or session.token is None or session.token_status != "accepted":
            return None
        charger, card = self._registry.chargers[connector.charger_id], _bare(session.token)
        if len(set(card)) < 2 or card in map(_bare, (*site.http.shared_tokens, charger.id, charger.serial)):
            return None
        if listed := self._tokens.get(session.token):
            return session.token if listed.status == "accepted" else None
        running = (each.session for each in self._registry.connectors())
        is_shared = any(each is not None and each is not session and each.token == session.token for each in running)
        is_word = not any(map(str.isdigit, card))  # such as NOAUTH
        return None if is_shared or is_word else session.token

    async def _renew(self, purpose: str) -> None:
        key = secrets.token_hex(32)
        await self._store.commit(_KEYS.put(purpose, key))
        self._keys[purpose] = key

    def _signed(self, purpose: str, subject: str) -> str:
        return urlsafe_b64encode(hmac.digest(self._keys[purpose].encode(), subject.encode(), "sha256")[:18]).decode()


def _bare(card: str) -> str:
    """As people type it: 04:a1:b2 is 04A1B2."""
    return re.sub(r"[\s:.-]", "", folded(card))
