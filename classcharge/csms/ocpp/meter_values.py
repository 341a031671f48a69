"""Reads the meter values of both versions. This is the hot path."""

from datetime import tzinfo
from functools import lru_cache
from operator import attrgetter
from typing import Any

from classcharge.csms.contract.events import Sample
from classcharge.csms.ocpp.times import parse_time

# A reading's slot is its quantity, plus 1 to 3 if it is for one phase, plus `_INDIRECT` if it only stands in for that.
_ENERGY, _INTERVAL, _POWER, _CURRENT, _OFFERED, _SOC = range(0, 24, 4)
_INDIRECT = 24
_UNUSABLE = 2 * _INDIRECT
"""The slot of readings that show a load, in a form that cannot be used."""
_DROPPED = _UNUSABLE + 1
_NO_READINGS: list[float | None] = [None] * (_DROPPED + 1)
_NO_INDIRECT = _NO_READINGS[_INDIRECT:_UNUSABLE]

# Wh is the specifications' default unit, and some firmware states it for everything.
_KWH = {"": 1e-3, "wh": 1e-3, "kwh": 1.0}
_KW = {"": 1e-3, "wh": 1e-3, "w": 1e-3, "watt": 1e-3, "kw": 1.0}
_AMPERES = dict.fromkeys(("", "wh", "a", "amp", "amps", "ampere"), 1.0) | {"ma": 1e-3}
_QUANTITIES = {
    "energy.active.import.register": (_ENERGY, _KWH),
    "energy.active.import.interval": (_INTERVAL, _KWH),
    "power.active.import": (_POWER, _KW),
    "current.import": (_CURRENT, _AMPERES),
    "current.offered": (_OFFERED, _AMPERES),
    "soc": (_SOC, dict.fromkeys(("", "wh", "percent", "%"), 1.0)),
    # No car is ever told to discharge, and some chargers name the direction as they see it.
    "energy.active.export.register": (_INDIRECT + _ENERGY, _KWH),
    "energy.active.net": (_INDIRECT + _ENERGY, _KWH),
    "energy.active.export.interval": (_INDIRECT + _INTERVAL, _KWH),
    "power.active.export": (_INDIRECT + _POWER, _KW),
    "current.export": (_INDIRECT + _CURRENT, _AMPERES),
}
_NO_LOAD = ("voltage", "frequency", "temperature", "rpm", "power.offered", "power.factor")
_NOT_ACTIVE = ("energy.reactive.", "energy.apparent.", "power.reactive.")
_PHASES = {"": 0, "l1": 1, "l2": 2, "l3": 3, "l1-n": 1, "l2-n": 2, "l3-n": 3}
_OTHER_PHASES = {"n": 0, "l1-l2": 1, "l2-l3": 2, "l3-l1": 3}
_IDLE = {_ENERGY: 0.0, _INTERVAL: 0.0, _POWER: 0.2, _CURRENT: 1.0}
"""Up to this a reading shows no load."""
_LARGEST = 1e12


def read_samples(meter_values: list[Any], zone: tzinfo, received_at: float, flags: set[str]) -> tuple[Sample, ...]:
    """Oldest first. An unreadable value is dropped without the rest, and noted in `flags`.

    Signed data must have been taken out.
    """
    by_time: dict[float, list[float | None]] = {}
    for meter_value in meter_values:
        if type(meter_value) is not dict or type(meter_value.get("sampledValue")) is not list:
            flags.add("dropped_sample")
            continue
        at = parse_time(meter_value.get("timestamp"), zone, flags)
        readings = by_time.setdefault(received_at if at is None else at, _NO_READINGS.copy())
        _read_into(readings, meter_value["sampledValue"])
    samples = [_sample(at, readings) for at, readings in by_time.items() if readings != _NO_READINGS]
    if any(readings[_DROPPED] for readings in by_time.values()) or (
        any(readings[_UNUSABLE] for readings in by_time.values()) and not any(map(_measures_load, samples))
    ):
        # Even a sample that is left empty is passed on, so that its session gets the flag.
        flags.add("dropped_sample")
    else:
        samples = [each for each in samples if _measures_load(each) or (each.offered_a, each.soc_pct) != (None, None)]
    return tuple(sorted(samples, key=attrgetter("at")))


def _read_into(readings: list[float | None], sampled_values: list[Any]) -> None:
    for sampled in sampled_values:
        try:
            get = sampled.get
            measure = get("unitOfMeasure")
            meaning = _meaning(get("measurand"), get("phase"), measure.get("unit") if measure else get("unit"))
            if meaning is None:
                continue
            slot, factor = meaning
            given = sampled["value"]
            if slot == _UNUSABLE:
                readings[_UNUSABLE] = readings[_UNUSABLE] or float(bool(str(given).strip("0. ")))
                continue
            value = float(given) * factor
            if measure and (multiplier := measure.get("multiplier")):
                value *= 10.0**multiplier
        except (AttributeError, KeyError, TypeError, ValueError, OverflowError):
            readings[_DROPPED] = 1.0
            continue
        if type(given) is bool or not -_LARGEST < value < _LARGEST:
            readings[_DROPPED] = 1.0
        elif readings[slot] is None or (get("location") in (None, "Outlet") and get("context") != "Transaction.Begin"):
            # Some chargers repeat the transaction's first reading beside the present one.
            readings[slot] = value


@lru_cache(maxsize=256)
def _meaning(measurand: str | None, phase: str | None, unit: str | None) -> tuple[int, float] | None:
    """The slot and the factor to our unit; None for a reading that says nothing of the load.

    Raises KeyError for a measurand, a phase or a unit that is not known.
    """
    measurand, phase, unit = measurand or "Energy.Active.Import.Register", phase or "", unit or ""
    if len(measurand) + len(phase) + len(unit) > 100:
        raise ValueError("too long to keep in the cache")
    name, phase = measurand.strip().lower(), phase.strip().lower()
    stem, _, suffix = name.rpartition(".")
    if stem and (suffix in _PHASES or suffix in _OTHER_PHASES):
        name, phase = stem, suffix
    if name in _NO_LOAD:
        return None
    if name.startswith(_NOT_ACTIVE):
        return _UNUSABLE, 1.0
    quantity, factors = _QUANTITIES[name]
    slot = quantity + _PHASES[phase] if phase in _PHASES else quantity % _INDIRECT + _INDIRECT + _OTHER_PHASES[phase]
    return slot, factors[unit.strip().lower()]


def _sample(at: float, readings: list[float | None]) -> Sample:
    indirect = readings[_INDIRECT:_UNUSABLE] != _NO_INDIRECT and _stand_in(readings)
    current, l1, l2, l3 = readings[_CURRENT : _CURRENT + 4]
    phased = l1 is not None or l2 is not None or l3 is not None
    offered = [reading for reading in readings[_OFFERED : _OFFERED + 4] if reading is not None]
    power_kw, interval_kwh = _total(readings, _POWER), _total(readings, _INTERVAL)
    # A current transformer fitted backwards reads negative, but the load on the circuit is the same.
    negative = min(current or 0.0, l1 or 0.0, l2 or 0.0, l3 or 0.0) < -_IDLE[_CURRENT]
    return Sample(
        at=at,
        energy_kwh=_total(readings, _ENERGY),
        interval_kwh=interval_kwh and abs(interval_kwh),
        power_kw=power_kw,
        current_a=(abs(l1 or 0.0), abs(l2 or 0.0), abs(l3 or 0.0)) if phased else None,
        unphased_current_a=None if current is None else abs(current),
        offered_a=max(offered) if offered else None,
        soc_pct=readings[_SOC],
        indirect=indirect or negative or (power_kw or 0.0) < -_IDLE[_POWER],
    )


def _stand_in(readings: list[float | None]) -> bool:
    """Puts indirect readings that show a load in the place of direct ones that show none. Returns whether it did."""
    used = False
    for quantity, idle in _IDLE.items():
        direct, indirect = slice(quantity, quantity + 4), slice(_INDIRECT + quantity, _INDIRECT + quantity + 4)
        if _largest(readings[direct]) <= idle < _largest(readings[indirect]):
            readings[direct], used = [reading and abs(reading) for reading in readings[indirect]], True
    return used


def _largest(readings: list[float | None]) -> float:
    return max(abs(reading or 0.0) for reading in readings)


def _measures_load(sample: Sample) -> bool:
    readings = sample.energy_kwh, sample.interval_kwh, sample.power_kw, sample.current_a, sample.unphased_current_a
    return readings != (None,) * 5


def _total(readings: list[float | None], quantity: int) -> float | None:
    """The charger's own total, or the sum of the phases where that is missing or 0; never both."""
    if total := readings[quantity]:
        return total
    phases = [reading for reading in readings[quantity + 1 : quantity + 4] if reading is not None]
    if quantity == _POWER and phases and min(phases) < 0 < max(phases):
        return sum(map(abs, phases))  # One current transformer of several is fitted backwards.
    return sum(phases) if phases else total
