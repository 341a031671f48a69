"""The tokens that were refused lately, so that an operator sees why a car does not charge, and can add the card."""

from collections.abc import Iterator
from typing import NamedTuple

from classcharge.csms.chargers.state import ChargerNote, LiveCharger
from classcharge.csms.contract.events import TokenStatus
from classcharge.csms.transactions.tokens import Tokens, folded

MAX_REFUSED_TOKENS = 200
CAUSES: dict[str, str] = {"invalid": "is not known", "blocked": "is blocked", "expired": "has expired"}


class TokenRefusal(NamedTuple):
    token: str
    status: TokenStatus
    charger_id: str
    seen_at: float
    attempts: int


class RefusedTokens:
    """In memory, like the note that each leaves on its charger."""

    def __init__(self, tokens: Tokens) -> None:
        self._tokens = tokens
        self._latest: dict[str, TokenRefusal] = {}

    def see(self, charger: LiveCharger, token: str, status: TokenStatus, at: float) -> None:
        """Takes the verdict on a token that a charger has sent."""
        known = self._latest.pop(folded(token), None)
        charger.refused_token = None
        if status == "accepted":
            return
        if not charger.passed_on:  # Otherwise it would not help to add the card here.
            attempts = known.attempts + 1 if known else 1
            self._latest[folded(token)] = TokenRefusal(token, status, charger.id, at, attempts)
        if len(self._latest) > MAX_REFUSED_TOKENS:
            del self._latest[next(iter(self._latest))]
        charger.refused_token = ChargerNote(at, "token_refused", f"{token} {CAUSES[status]}")
        charger.notes.append(charger.refused_token)

    def forget(self, token: str) -> None:
        self._latest.pop(folded(token), None)

    def standing(self, now: float, *, accept_any: bool) -> Iterator[TokenRefusal]:
        """Those that would still be refused, the latest first."""
        for refusal in reversed(self._latest.values()):
            status = self._tokens.judge(refusal.token, now, accept_any=accept_any).token_status
            if status != "accepted":
                yield refusal._replace(status=status)
