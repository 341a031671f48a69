"""Units of power and energy. Whatever divides or multiplies one has to be known."""

import re
from typing import NamedTuple

from classcharge.importers.durations import duration_s
from classcharge.importers.price_units import is_about_money
from classcharge.importers.units import KILO, UnclearUnitError, refuse_factor, unit_words

_UNIT = re.compile(r"([kmg]?)w(h?)")
_PEAK = re.compile(r"([kmg]?) ?w ?(?:p|c|peak|dc)?(?: |$)")
_OF_A_ROW = re.compile(r"(row|interval\w*|period\w*|step|slot|session|charge|ladevorgang)\b")
_RELATIVE = re.compile(r"specifi\w+|spezifisch\w*|spez|especific[oa]|normali[sz]\w+|normiert\w*|kwp|wp|kwc")
_A_MULTIPLE = re.compile(r"(?<![\w.,])(?:10+|0[.,]0*1) ?[kM]?Wh?\b", re.IGNORECASE)


class PowerUnit(NamedTuple):
    kilo: float
    """Multiplies values into kW or kWh."""
    is_energy: bool
    per_peak: bool = False
    """The values are for each kW of the array's peak power."""


def power_unit(text: str) -> PowerUnit | None:
    """None if no power or energy is named. Raises UnclearUnitError."""
    found = [word for word in unit_words(text) if word.text != "installed"]
    names = [word.text for word in found]
    places = [at for at, name in enumerate(names) if _UNIT.fullmatch(name) and not _is_a_peak(names, at)]
    # A unit after a slash divides another unit or money, but "Power / kW" is a way to write "Power (kW)".
    is_a_rate = len(places) > 1 or "/" not in text or is_about_money(text)
    places = [at for at in places if not (is_a_rate and "per" in names[:at][-1:])]
    # In "Roof W 10 kW (Wh)" the unit is the last: the others are a compass point and a rating.
    places = [at for at in places if not (at and names[at - 1].isdigit())] or places
    places = [at for at in places if found[at].bracket] or places
    places = [at for at in places if names[at] != "w"] or places
    if not places:
        return None
    refuse_factor(text)
    units = {_unit_of(names[at], " ".join(names[at + 1 :])) for at in places}
    if len(units) > 1:
        raise UnclearUnitError(" and ".join(names[at] for at in places))
    unit, at = units.pop(), places[0]
    if at and names[at - 1].isdigit() and (multiple := _A_MULTIPLE.search(text)):
        raise UnclearUnitError(multiple[0])
    if names[at].startswith("m") and (not_mega := re.search(r"(?<![A-Za-z])(mW|M W)h?", text)):
        raise UnclearUnitError(not_mega[0])
    if not unit.per_peak and (relative := _relative(names)):
        raise UnclearUnitError(relative)
    return unit


def _is_a_peak(names: list[str], at: int) -> bool:
    """Whether the unit is kWp, which `words` has split."""
    return names[at + 1 : at + 2] in (["p"], ["c"], ["peak"])


def _unit_of(name: str, rest: str) -> PowerUnit:
    kilo, is_energy = KILO[name.partition("w")[0]], name.endswith("h")
    divisor = rest.removeprefix("per ")
    if rest.startswith("per ") or re.match(r"[km]?w ?[pc]\b|m ?2\b", rest):  # a key has no slash: "kwh_kwp"
        if peak := _PEAK.match(divisor):
            return PowerUnit(kilo / KILO[peak[1]], is_energy, per_peak=True)
        span = re.match(r"(\d+)? ?([a-z]+)\b", divisor)
        if span and span[2] != "m" and (span_s := duration_s(f"{span[1] or 1}{span[2]}")):
            return PowerUnit(kilo * 3600 / span_s if is_energy else kilo, False)
        if not _OF_A_ROW.match(divisor):
            raise UnclearUnitError(f"per {divisor}")
    return PowerUnit(kilo, is_energy)


def _relative(names: list[str]) -> str | None:
    """A word which says that the values are relative to the array's size. "10 kWp" only says what that size is."""
    text = re.sub(r"\d ?[km]?w ?[pc]\b", "", re.sub(r"\b([km]?w) ([pc])\b", r"\1\2", " ".join(names)))
    return next(filter(_RELATIVE.fullmatch, text.split()), None)
