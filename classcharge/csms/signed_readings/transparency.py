"""Writes the XML that S.A.F.E.'s transparency software opens."""

import base64
import re
from collections.abc import AsyncIterable, AsyncIterator, Iterable, Iterator, Sequence
from xml.sax.saxutils import escape

from classcharge.csms.contract.events import SignedValue
from classcharge.csms.contract.session import Session
from classcharge.csms.signed_readings.key_history import KEY_HISTORIES
from classcharge.csms.signed_readings.log import signed_readings_of
from classcharge.csms.signed_readings.signatures import as_der
from classcharge.csms.signed_readings.verdicts import CheckedReading, check_session
from classcharge.csms.store import Store
from classcharge.tasks import Pace

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_REFERENCES = {character: f"&#{ord(character)};" for character in "\r\n\x85\u2028"}
"""A parser, an editor or a mail program would change these."""


async def transparency_xml(store: Store, sessions: Iterable[Session] | AsyncIterable[Session]) -> AsyncIterator[bytes]:
    """One document, in parts. A session without signed readings adds nothing to it."""
    histories, pace = await KEY_HISTORIES.read(store), Pace()
    yield b'<?xml version="1.0" encoding="UTF-8"?>\n<values>\n'
    async for session in sessions if isinstance(sessions, AsyncIterable) else _in_turn(sessions):
        if readings := await signed_readings_of(store, session):
            checked = await check_session(session, readings, histories.get(session.charger_id))
            yield "".join(_values(session.id, checked)).encode()
        await pace.rest_if_due()
    yield b"</values>\n"


async def _in_turn(sessions: Iterable[Session]) -> AsyncIterator[Session]:
    for session in sessions:
        yield session


def _values(session_id: int, checked: Sequence[CheckedReading]) -> Iterator[str]:
    """The software refuses a whole file for a transaction of several values without exactly one begin and one end.

    It does the same for a transaction in a format that is not named, so only OCMF gets a transaction's id.
    """
    ocmf = [each for each in checked if each.reading.other_format is None]
    is_paired = bool(ocmf) and (ocmf[0].reading.place, ocmf[-1].reading.place) == ("begin", "end")
    yield f"  <!-- Session {session_id} -->\n"
    for each in checked:
        attributes = ""
        if each.reading.other_format is None:
            place = each.reading.place
            if is_paired or each is ocmf[-1]:
                attributes = f' transactionId="{session_id}"'
            if (place == "begin" and each is ocmf[0]) or (place == "end" and each is ocmf[-1]):
                attributes += f' context="Transaction.{place.capitalize()}"'
        yield f"  <value{attributes}>\n"
        if key := each.public_key or each.reading.public_key:
            yield f'    <publicKey encoding="hex">{as_der(key)}</publicKey>\n'
        yield f"    {_signed_data(each.reading)}\n  </value>\n"


def _signed_data(reading: SignedValue) -> str:
    if reading.charset != "utf-8" or _NOT_IN_XML.search(reading.text):
        encoding, content = "base64", base64.b64encode(reading.data).decode()
    else:
        encoding, content = "plain", escape(reading.text, _REFERENCES)
    named = ' format="OCMF"' if reading.other_format is None else ""
    return f'<signedData{named} encoding="{encoding}">{content}</signedData>'
