"""Reads a record in the Open Charge Metering Format, `OCMF|payload|signature`. It never writes one anew."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import orjson

from classcharge.csms.contract.events import SignedPlace
from classcharge.text import nests_deeper

HEADER = "OCMF|"
_MAX_DEPTH = 8
_ENDS = ("E", "L", "R", "A", "P")
"""The end of a transaction: plain, local, remote, aborted, or by a power failure."""
_KWH = {"kWh": 1.0, "Wh": 1e-3}
_IMPORT_REGISTER = re.compile(r"(?:^|:)0*(?:1|98|9E|B[0-3])\.0*8\.", re.IGNORECASE)
"""OBIS codes of imported energy, of which some leave out the cable's loss."""


class SignedRegister(NamedTuple):
    obis: str
    place: SignedPlace
    kwh: float
    is_usable: bool
    """The meter reports no fault that bears on it."""


def is_ocmf(text: str) -> bool:
    return text.lstrip().startswith(HEADER)


class OcmfRecord:
    """Takes any bytes. A section that cannot be read has no fields."""

    def __init__(self, data: bytes) -> None:
        rest = data.partition(b"|")[2]
        payload, _, last = rest.rpartition(b"|")
        self.public_key = ""
        """Some meters append it as a fourth section."""
        if b"{" not in last:
            self.public_key = last.decode("latin-1")
            payload, _, last = payload.rpartition(b"|")
        self.payload = payload
        """The bytes that were signed."""
        self.signature = _fields(last)
        self._fields = _fields(payload)

    @property
    def meter(self) -> str:
        """The serial number of the meter, or else of the gateway that signs for it."""
        return str(self._fields.get("MS") or self._fields.get("GS") or "")[:100]

    @property
    def place(self) -> SignedPlace | None:
        """`end` also if it holds the whole transaction. None if it does not say."""
        places = {_place(reading) for reading in self._readings() if "TX" in reading}
        return "end" if "end" in places else "between" if "between" in places else "begin" if places else None

    def registers(self) -> Iterator[SignedRegister]:
        for reading in self._readings():
            obis, factor = str(reading.get("RI") or ""), _KWH.get(str(reading.get("RU")))
            try:
                value = float(reading["RV"])
            except (KeyError, TypeError, ValueError):
                continue
            if factor and abs(value) < math.inf and (not obis or _IMPORT_REGISTER.search(obis)):
                is_usable = reading.get("ST", "G") == "G" and "E" not in str(reading.get("EF"))
                yield SignedRegister(obis, _place(reading), value * factor, is_usable)

    def _readings(self) -> Iterator[dict[str, Any]]:
        """A reading leaves out the fields that are as in the one before."""
        readings, fields = self._fields.get("RD"), dict[str, Any]()
        for reading in readings if type(readings) is list else ():
            if type(reading) is dict:
                fields |= reading
                yield {name: fields[name] for name in ("TX", "RV", "RI", "RU", "ST", "EF") if name in fields}


def _place(reading: dict[str, Any]) -> SignedPlace:
    reason = reading.get("TX")
    return "begin" if reason == "B" else "end" if reason in _ENDS else "between"


def _fields(section: bytes) -> dict[str, Any]:
    with suppress(orjson.JSONDecodeError):
        # Raw control characters and Latin-1 are not JSON, and meters write both.
        fields = orjson.loads(re.sub(rb"[\x00-\x1f]", b" ", section).decode(errors="replace"))
        if type(fields) is dict:
            return {name: value for name, value in fields.items() if not nests_deeper(value, _MAX_DEPTH)}
    return {}
