"""Keeps cards' numbers from callers who may not operate, since a number opens the driver's page.

Give a field of an answer one of the types below. For anything that is not a `Shape`, such as a CSV cell, call the
type's function. Both act for the caller of the request that is being answered, and do nothing outside a request.
Never store what they return.

Text that such a caller can write must not be a `CardLabel`, and a number that they give must not come back as an
alias: either would tell them whether a guess is a card.
"""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Annotated, Any, TypeVar

from pydantic import PlainSerializer

from classcharge.csms.drivers.names import SearchText
from classcharge.csms.ocpp.transport.frame_log import MASK
from classcharge.csms.transactions.tokens import folded
from classcharge.csms.views.card_screen import CardScreen, SiteCards
from classcharge.errors import InputError

_Text = TypeVar("_Text", str, str | None)

_SCREEN: ContextVar[CardScreen | None] = ContextVar("card screen", default=None)
_CARD_KEY = re.compile(r"(parent)?id(tag|token)", re.IGNORECASE)
_OPAQUE_KEYS = ("data", "customData", "signedMeterValue")
_READING = re.compile(r"-?[\d.]{1,16}")
_ENVELOPE = re.compile(r'\[\s*\d\s*,\s*"[\w-]*"\s*,(\s*"[A-Za-z]+"\s*,)?')


@contextmanager
def screened(cards: SiteCards, *, hides: bool) -> Iterator[None]:
    """Around the answering of a request."""
    screen = CardScreen(cards, hides=hides)
    before = _SCREEN.set(screen)
    try:
        yield
    finally:
        screen.hides = False  # A task that the request has started keeps its context.
        _SCREEN.reset(before)


def sees_cards() -> bool:
    return _hiding() is None


def shown_card(card: _Text) -> _Text:
    """A card's number, or its alias."""
    screen = _hiding()
    return screen.number(card) if screen and card else card


def shown_label(text: _Text) -> _Text:
    """A name or a label, in which an operator may have repeated a card of the site."""
    screen = _hiding()
    return screen.label(text) if screen and text else text


def shown_text(text: _Text) -> _Text:
    """Words of a charger or a backend, which may name any card."""
    screen = _hiding()
    return screen.text(text) if screen and text else text


def shown_input(text: str) -> str:
    """Words that the caller may have written."""
    screen = _hiding()
    return screen.guess(text) if screen else text


def shown_json(value: Any, key: str = "") -> Any:
    """A JSON value from a charger or a backend. `key` is the name that it stands under."""
    if sees_cards():
        return value
    if key in _OPAQUE_KEYS or (key == "sampledValue" and isinstance(value, dict) and _is_encoded(value)):
        return MASK
    if isinstance(value, list):
        return [shown_json(item, key) for item in value]
    if isinstance(value, dict):
        kept = ("value",) if key == "sampledValue" else ()
        return {shown_label(name): item if name in kept else shown_json(item, name) for name, item in value.items()}
    if _CARD_KEY.fullmatch(key) and value is not None:
        return shown_card(str(value))
    return shown_text(value) if isinstance(value, str) else value


def shown_frame(text: str) -> str:
    """An OCPP frame or its payload. Of one that is cut or broken, only the envelope is left."""
    if sees_cards():
        return text
    envelope = match[0] if (match := _ENVELOPE.match(text)) else ""
    try:
        rest = shown_json(json.loads(f"[{text.removeprefix(envelope)}" if envelope else text))
        return shown_label(envelope) + json.dumps(rest, separators=(",", ":"))[bool(envelope) :]
    except (ValueError, RecursionError):
        return shown_label(envelope) + MASK


def card_asked_for(given: str) -> str:
    """The folded number that a filter means. Anyone may give an alias; a number only those who see numbers."""
    screen = _SCREEN.get()
    card = screen.cards.aliases.card_of(given) if screen and screen.cards.aliases else None
    if card is None and not sees_cards():
        raise InputError("token: your role does not see cards' numbers; give the alias that it is shown")
    return folded(given) if card is None else card


def search_for(text: str) -> SearchText:
    """It finds only what the caller is shown."""
    return SearchText(text, match_cards=sees_cards(), shown=shown_label)


def _hiding() -> CardScreen | None:
    screen = _SCREEN.get()
    return screen if screen and screen.hides else None


def _is_encoded(sample: dict[str, Any]) -> bool:
    """A signed reading names the card, often in hexadecimal or Base64."""
    value = sample.get("value")
    return not isinstance(value, int | float) and not _READING.fullmatch(str(value))


CardNumber = Annotated[str, PlainSerializer(shown_card, return_type=str)]
CardLabel = Annotated[str, PlainSerializer(shown_label, return_type=str)]
CardText = Annotated[str, PlainSerializer(shown_text, return_type=str)]
InputText = Annotated[str, PlainSerializer(shown_input, return_type=str)]
FrameText = Annotated[str, PlainSerializer(shown_frame, return_type=str)]
