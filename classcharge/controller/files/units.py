"""Units, as headers, cells and options write them."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

from classcharge.controller.files.reading import Reading, quoted
from classcharge.controller.files.table import Table
from classcharge.controller.files.text import words

T = TypeVar("T")

_CODES = "eur|usd|gbp|chf|sek|nok|dkk|pln|czk|huf|ron|bgn|vnd|aud|nzd|cad|jpy|inr"
_SYMBOLS = {"€": "EUR", "euro": "EUR", "£": "GBP", "₫": "VND"}
_HUNDREDTHS = r"\b(c|ct|cts|(euro ?)?cents?|centimes|p|pence|ore|øre|rp|rappen|snt|gr)( eur)?( per| pro)? [km]wh\b"
_KILO = {"": 1e-3, "k": 1.0, "m": 1e3}


class PriceUnit(NamedTuple):
    per_kwh: float
    currency: str | None


class PowerUnit(NamedTuple):
    kilo: float
    """Multiplies values into kW or kWh."""
    is_energy: bool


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


def seconds_per_unit(text: str) -> int | None:
    names = {r"h|hrs?|hours?|std|stunden": 3600, r"min|mins|minute[ns]?": 60, r"s|secs?|seconds?|sekunden": 1}
    return next((seconds for name, seconds in names.items() if re.search(rf"\b({name})\b", words(text))), None)


def chosen_unit(reading: Reading, parse: Callable[[str], T | None], *examples: str) -> T | None:
    """The unit that the options give, if they give one."""
    if reading.options.unit is None:
        return None
    unit = parse(reading.options.unit)
    if unit is None:
        raise reading.ask(f"{quoted(reading.options.unit)} is not a unit for this file", "unit", *examples)
    return unit


def stated_unit(table: Table, column: int, parse: Callable[[str], T | None]) -> T | None:
    """The unit in a column's header or cells, or else in a unit column or the title."""

    def texts() -> Iterator[str]:
        yield table.header[column]
        yield f"{table.header[column]} {table.unit_in_cells(column)}"
        for other in table.matching(r"\b(units?|einheit|unite|unit of measurement)$"):
            units = set(table.cells(other)) - {""}
            if len(set(map(parse, units))) > 1:
                raise table.reading.error(f"column {table.names([other])} holds more than one unit")
            yield from sorted(units)
        titles = re.findall(r"(?i)(?:\bin |\bunit:? |[\[(])([^\s\d]{1,12})", table.title)
        if len(set(map(parse, titles)) - {None}) == 1:
            yield from titles

    return next(filter(None, map(parse, texts())), None)
