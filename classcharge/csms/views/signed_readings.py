"""A session's signed readings."""

from typing import Literal

from classcharge.csms.contract.events import SignedPlace
from classcharge.csms.contract.session import Session
from classcharge.csms.ocpp.transport.frame_log import MASK
from classcharge.csms.signed_readings.key_history import KEY_HISTORIES
from classcharge.csms.signed_readings.log import signed_readings_of
from classcharge.csms.signed_readings.verdicts import CheckedReading, SignatureVerdict, check_session
from classcharge.csms.store import Store
from classcharge.csms.views.cards import CardText, sees_cards
from classcharge.csms.views.shapes import Instant, Shape

SIGNED_FLAGS = {
    "bad_signature": "A signed reading does not fit the meter's key. It was altered, or the key is another meter's.",
    "dropped_signed_reading": "A signed reading was empty, or past what is kept for one session, and was left out.",
    "signed_energy_differs": "The meter signed another energy than is booked, or marked its own reading as faulty.",
}


class SignedReading(Shape):
    at: Instant
    """By the charger's clock."""
    place: SignedPlace
    """In the transaction. One that holds both ends counts as `end`."""
    ocmf: str | None
    """The text as it was signed. Null for another format, and masked for a role that sees no cards."""
    charset: Literal["utf-8", "latin-1"]
    """Turns `ocmf` into the bytes that were signed."""
    other_format: str | None
    """What the charger calls a format that is not OCMF; empty if it does not say."""
    other_data: str | None
    """Such data, as it came."""
    verdict: SignatureVerdict
    detail: CardText
    """The verdict in words."""
    meter: str
    """Its serial number, as signed."""
    public_key: str | None
    """The key that the verdict rests on, in hex."""


async def signed_reading_views(store: Store, session: Session) -> list[SignedReading]:
    if not (readings := await signed_readings_of(store, session)):
        return []
    history = (await KEY_HISTORIES.read(store)).get(session.charger_id)
    return [_view(each) for each in await check_session(session, readings, history)]


def _view(checked: CheckedReading) -> SignedReading:
    reading = checked.reading
    text = reading.text if sees_cards() else MASK
    ocmf, other = (text, None) if reading.other_format is None else (None, text)
    judged = {name: getattr(checked, name) for name in ("verdict", "detail", "meter", "public_key")}
    return SignedReading.of(reading, ocmf=ocmf, other_data=other, **judged)
