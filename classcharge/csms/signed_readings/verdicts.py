"""What a signed reading proves, given the keys that were entered and those that came with it."""

import asyncio
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

from classcharge.csms.contract.events import SignedValue
from classcharge.csms.contract.ocmf import OcmfRecord
from classcharge.csms.contract.session import Session
from classcharge.csms.signed_readings.key_history import EnteredKey, KeyHistory
from classcharge.csms.signed_readings.signatures import key_fit, unsupported_algorithm

SignatureVerdict = Literal["valid", "invalid", "key_unconfirmed", "no_key", "unsupported", "unchecked"]
_MAX_SENT_KEYS = 2
"""Bounds the work for a charger that sends another key with each reading."""


@dataclass(frozen=True, slots=True)
class CheckedReading:
    reading: SignedValue
    verdict: SignatureVerdict
    detail: str
    meter: str = ""
    public_key: str | None = None
    """The one that the verdict rests on."""


async def check_session(
    session: Session, readings: Sequence[SignedValue], history: KeyHistory | None, *, beside: Iterable[SignedValue] = ()
) -> list[CheckedReading]:
    """`beside` are other readings of the session, since a charger may send its key only once."""
    entered = history.for_session(session) if history else []
    sent = list(dict.fromkeys(each.public_key for each in (*beside, *readings) if each.public_key))[:_MAX_SENT_KEYS]
    checked = []
    for reading in readings:
        checked.append(check_reading(reading, entered, sent, session.started_at))
        await asyncio.sleep(0)  # A stop may bring hundreds, and other chargers must not wait for them all.
    return checked


def check_reading(
    reading: SignedValue, entered: Sequence[EnteredKey], sent: Sequence[str] = (), started_at: float = 0.0
) -> CheckedReading:
    if reading.other_format is not None:
        return CheckedReading(reading, "unchecked", "It is not OCMF. It is kept as it came, and not checked.")
    record = OcmfRecord(reading.data)
    sent = [reading.public_key] if reading.public_key else sent
    verdict, detail, key = _judged(record, entered, sent, started_at)
    return CheckedReading(reading, verdict, detail, record.meter, key)


def _judged(
    record: OcmfRecord, entered: Sequence[EnteredKey], sent: Sequence[str], started_at: float
) -> tuple[SignatureVerdict, str, str | None]:
    fits, refuting = {}, None
    for each in entered:
        fits[each.key] = key_fit(record, each.key)
        if fits[each.key] == "fits":
            return "valid", "The signature fits the key that was entered for the meter.", each.key
        if fits[each.key] == "differs" and each.speaks_for(record.meter, started_at):
            refuting = refuting or each.key
    if "SD" not in record.signature:
        return "invalid", "It is cut off or garbled, and has no signature.", refuting
    by_fit = {key_fit(record, key): key for key in sent}
    if "fits" not in by_fit and (algorithm := unsupported_algorithm(record)):
        return "unsupported", f"Signatures by {algorithm} cannot be checked here.", next(iter([*fits, *sent]), None)
    if refuting:
        return "invalid", "The signature does not fit the key that was entered for the meter.", refuting
    mistyped = " The key that was entered is mistyped, or of an unsupported kind." * ("unusable" in fits.values())
    if "fits" in by_fit:
        detail = "The signature fits only the key that came with it. Compare that with the one on the meter."
        return "key_unconfirmed", detail + mistyped, by_fit["fits"]
    if "differs" in by_fit:
        return "invalid", "The signature does not fit the key that came with it.", by_fit["differs"]
    return "no_key", "No key is known for its meter." + mistyped, None
