"""The tokens that were refused lately, so that an operator sees why a car does not charge, and can add the card."""

from collections.abc import Iterator
from typing import NamedTuple

from classcharge.csms.chargers.state import ChargerNote, LiveCharger
from classcharge.csms.contract.events import TokenStatus
from classcharge.csms.transactions.tokens import Tokens, folded

MAX_REFUSED_TOKENS = 200
_CAUSES: dict[str, str] = {"invalid": "is not known", "blocked": "is blocked", "expired": "has expired"}


class TokenRefusal(NamedTuple):
    token: str
    status: TokenStatus
    charger_id: str
    seen_at: float
    attempts: int
    wrong_charger: bool = False
    """It is refused only because its driver may not use that charger."""


def cause_of(tokens: Tokens, token: str, status: TokenStatus, charger: LiveCharger) -> str:
    """Completes a sentence that begins with a refused token."""
    is_barred = not charger.passed_on and _is_only_barred(tokens, token, status)
    return "belongs to a driver who may not use this charger" if is_barred else _CAUSES[status]


def _is_only_barred(tokens: Tokens, token: str, status: TokenStatus) -> bool:
    listed = tokens.get(token)
    return status == "blocked" and listed is not None and listed.status == "accepted"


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
        cause = cause_of(self._tokens, token, status, charger)
        charger.refused_token = ChargerNote(at, "token_refused", f"{token} {cause}")
        charger.notes.append(charger.refused_token)

    def forget(self, token: str) -> None:
        self._latest.pop(folded(token), None)

    def standing(self, now: float, *, accept_any: bool) -> Iterator[TokenRefusal]:
        """Those that would still be refused, the latest first."""
        for refusal in reversed(self._latest.values()):
            verdict = self._tokens.judge(refusal.token, now, accept_any=accept_any, charger_id=refusal.charger_id)
            if (status := verdict.token_status) != "accepted":
                wrong_charger = _is_only_barred(self._tokens, refusal.token, status)
                yield refusal._replace(status=status, wrong_charger=wrong_charger)
