"""Finds the signed data among the meter values of both versions, and takes off the encoding that it travelled in."""

import base64
from collections.abc import Iterator
from contextlib import suppress
from datetime import tzinfo
from typing import Any

import orjson

from classcharge.config.meter_keys import key_as_hex
from classcharge.csms.contract.events import SignedPlace, SignedValue
from classcharge.csms.contract.ocmf import HEADER, OcmfRecord, is_ocmf
from classcharge.csms.ocpp.times import parse_time

_PLACES: dict[str, SignedPlace] = {"Transaction.Begin": "begin", "Transaction.End": "end"}
_HEADER = HEADER.encode()
_BAR = ord("|")
_MAX_FORMAT_CHARS = 50


def may_be_signed(frame: bytes) -> bool:
    """Asked of each frame, so that the samples of a charger that does not sign are never searched."""
    # The fastest forms of these searches. The first finds `SignedData` and `signedMeterValue`.
    return frame.rfind(b"gned") >= 0 or (_BAR in frame and _HEADER in frame)


def take_signed(meter_values: list[Any], zone: tzinfo, received_at: float) -> Iterator[SignedValue]:
    """Removes each sampled value that is nothing but signed data, so that the rest can be read as numbers."""
    for meter_value in meter_values:
        if type(meter_value) is not dict or type(meter_value.get("sampledValue")) is not list:
            continue
        at, numbers = parse_time(meter_value.get("timestamp"), zone, set()), []
        for sampled in meter_value["sampledValue"]:
            fields = sampled if type(sampled) is dict else {}
            value, beside = fields.get("value"), fields.get("signedMeterValue")
            is_signed = str(fields.get("format")).lower() == "signeddata" or (type(value) is str and is_ocmf(value))
            if not is_signed or (beside is not None and type(value) in (int, float)):
                numbers.append(sampled)
            if is_signed or beside is not None:
                given = value if beside is None else beside
                yield _signed_value(given, str(fields.get("context")), received_at if at is None else at)
        meter_value["sampledValue"] = numbers


def _signed_value(given: Any, context: str, at: float) -> SignedValue:
    """`given` is the data, or 2.0.1's structure around it, which 1.6 sends as JSON text."""
    fields = _structure(given)
    data = fields.get("signedMeterData", given)
    sent = data if type(data) is str else "" if data is None else orjson.dumps(data).decode()
    place, key = _PLACES.get(context, "between"), fields.get("publicKey")
    if (signed := _ocmf_in(sent)) is None:
        named = str(fields.get("encodingMethod") or "")[:_MAX_FORMAT_CHARS]
        return SignedValue(at=at, text=sent, other_format=named, place=place, public_key=_key(key))
    record = OcmfRecord(signed)
    return SignedValue.of_ocmf(signed, at=at, place=record.place or place, public_key=_key(key or record.public_key))


def _structure(given: Any) -> dict[str, Any]:
    if type(given) is str and given.lstrip().startswith("{"):
        with suppress(orjson.JSONDecodeError):
            given = orjson.loads(given)
    return given if type(given) is dict and type(given.get("signedMeterData")) is str else {}


def _ocmf_in(sent: str) -> bytes | None:
    if is_ocmf(sent):
        return sent.encode()
    for decode in (bytes.fromhex, lambda text: base64.b64decode(text + "==")):
        with suppress(ValueError):
            if (data := decode(sent.removeprefix("0x"))).lstrip().startswith(_HEADER):
                return data
    return None


def _key(given: Any) -> str | None:
    with suppress(ValueError):
        return key_as_hex(given) if type(given) is str else None
    return None
