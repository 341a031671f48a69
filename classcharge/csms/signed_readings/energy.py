"""The energy between a session's signed begin and its signed end."""

from collections.abc import Iterable

from classcharge.csms.contract.events import SignedValue
from classcharge.csms.contract.ocmf import OcmfRecord, SignedRegister

TOLERANCE_KWH = 0.02
"""OCMF recommends two decimals of a kWh, and each end may be off by one of those."""


def differs_from_signed(booked_kwh: float, readings: Iterable[SignedValue]) -> bool:
    """True also if the meter has marked an end as faulty. False unless both ends are there.

    A meter may sign several registers, such as with and without the cable's loss. It is enough that one agrees.
    """
    begins: dict[str, SignedRegister] = {}
    ends: dict[str, SignedRegister] = {}
    for reading in readings:
        if reading.other_format is None and reading.place != "between":
            for register in OcmfRecord(reading.data).registers():
                if register.place == "begin":
                    begins.setdefault(register.obis, register)
                elif register.place == "end":
                    ends[register.obis] = register
    pairs = [(begins[obis], end) for obis, end in ends.items() if obis in begins]
    return bool(pairs) and not any(
        begin.is_usable and end.is_usable and round(abs(end.kwh - begin.kwh - booked_kwh), 6) <= TOLERANCE_KWH
        for begin, end in pairs
    )
