"""Units, as headers, cells and options write them."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

from classcharge.importers.reading import FileImport, quoted
from classcharge.importers.table import Table
from classcharge.text_files import words

_CODES = "eur|usd|gbp|chf|sek|nok|dkk|pln|czk|huf|ron|bgn|vnd|aud|nzd|cad|jpy|inr"
_SYMBOLS = {"€": "EUR", "euro": "EUR", "£": "GBP", "₫": "VND"}
_HUNDREDTHS = (
    r"\b(ct|cts|(euro ?)?cents?|centimes|pence|øre|rappen|snt)\b|\b(c|p|ore|rp|gr)( eur)?( per| pro| je)? [km]wh\b"
)
_KILO = {"": 1e-3, "k": 1.0, "m": 1e3}


class PriceUnit(NamedTuple):
    per_kwh: float
    currency: str | None


class PowerUnit(NamedTuple):
    kilo: float
    """Multiplies values into kW or kWh."""
    is_energy: bool


T = TypeVar("T", PriceUnit, PowerUnit)


def price_unit(text: str) -> PriceUnit | None:
    name = words(text.replace("¢", " ct "))
    energy = re.search(r"\b([km])wh\b", name)
    if not energy:
        return None
    return PriceUnit((0.01 if re.search(_HUNDREDTHS, name) else 1) / _KILO[energy[1]], currency_in(text))


def currency_in(text: str) -> str | None:
    if code := re.search(rf"\b({_CODES})\b", words(text)):
        return code[1].upper()
    return next((code for symbol, code in _SYMBOLS.items() if symbol in text.lower()), None)


def power_unit(text: str) -> PowerUnit | None:
    name = re.sub(r"\b(kilo|mega|)watts?( ?hours?|)\b", lambda m: f"{m[1][:1]}w{'h' * bool(m[2])}", words(text))
    match = re.search(r"\b([km]?)w(h?)\b(?! m2| p\b)", name)
    return PowerUnit(_KILO[match[1]], bool(match[2])) if match else None


def chosen_unit(reading: FileImport, parse: Callable[[str], T | None], *examples: str) -> T | None:
    """The unit that the options give, if they give one."""
    if reading.options.unit is None:
        return None
    unit = parse(reading.options.unit)
    if unit is None:
        raise reading.ask(f"{quoted(reading.options.unit)} is not a unit for this file", "unit", *examples)
    return unit


def stated_unit(table: Table, column: int, parse: Callable[[str], T | None]) -> T | None:
    """The unit in a column's cells or header, or else in a unit column or the title."""

    def texts() -> Iterator[str]:
        if in_cells := table.unit_in_cells(column):  # "5 ct" under "Price per kWh" is 5 ct per kWh
            yield " ".join([in_cells, *re.findall(r"\b[km]wh\b", words(table.header[column]))])
        yield table.header[column]
        for other in table.matching(r"\b(units?|einheit|unite|unit of measurement)$"):
            units = set(table.cells(other)) - {""}
            if len(set(map(parse, units))) > 1:
                raise table.reading.error(f"column {table.names([other])} holds more than one unit")
            yield from sorted(units)
        titles = re.findall(r"(?i)(?:\bin |\bunit:? |[\[(])([^\s\d]{1,12})", table.title)
        titles += re.findall(r"(?i)[^\s\d]{1,8} ?(?:/|per ) ?[km]wh\b|^[km]?wh?$", table.title, re.MULTILINE)
        if len({unit[0] for unit in map(parse, titles) if unit}) == 1:
            yield from titles[::-1]

    return next(filter(None, map(parse, texts())), None)
