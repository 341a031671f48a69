"""Reads the meter values of both versions. This is the hot path."""

from datetime import tzinfo
from functools import lru_cache
from operator import attrgetter
from typing import Any

from classcharge.csms.contract.events import Sample
from classcharge.csms.ocpp.times import parse_time

# A reading's slot is its quantity, plus 1 to 3 if it is for one phase.
_ENERGY, _POWER, _CURRENT, _OFFERED, _SOC = range(0, 20, 4)
_SLOTS = 20
_QUANTITIES = {
    "energy.active.import.register": (_ENERGY, {"": 1e-3, "wh": 1e-3, "kwh": 1.0}),
    # Wh is the specifications' default unit, and some firmware states it for everything.
    "power.active.import": (_POWER, {"": 1e-3, "wh": 1e-3, "w": 1e-3, "watt": 1e-3, "kw": 1.0}),
    "current.import": (_CURRENT, dict.fromkeys(("", "wh", "a", "amp", "amps", "ampere"), 1.0)),
    "current.offered": (_OFFERED, dict.fromkeys(("", "wh", "a", "amp", "amps", "ampere"), 1.0)),
    "soc": (_SOC, dict.fromkeys(("", "wh", "percent", "%"), 1.0)),
}
_PHASES = {"": 0, "l1": 1, "l2": 2, "l3": 3, "l1-n": 1, "l2-n": 2, "l3-n": 3}
_LARGEST = 1e12
_NO_READINGS = [None] * _SLOTS


def read_samples(meter_values: list[Any], zone: tzinfo, received_at: float, flags: set[str]) -> tuple[Sample, ...]:
    """Oldest first. An unreadable value is dropped without the rest, and noted in `flags`."""
    by_time: dict[float, list[float | None]] = {}
    for meter_value in meter_values:
        if type(meter_value) is not dict or type(meter_value.get("sampledValue")) is not list:
            flags.add("dropped_sample")
            continue
        at = parse_time(meter_value.get("timestamp"), zone, flags)
        readings = by_time.setdefault(received_at if at is None else at, [None] * _SLOTS)
        _read_into(readings, meter_value["sampledValue"], flags)
    samples = [_sample(at, readings) for at, readings in by_time.items() if readings != _NO_READINGS]
    return tuple(sorted(samples, key=attrgetter("at")))


def _read_into(readings: list[float | None], sampled_values: list[Any], flags: set[str]) -> None:
    for sampled in sampled_values:
        try:
            get = sampled.get
            measure = get("unitOfMeasure")
            meaning = _meaning(get("measurand"), get("phase"), measure.get("unit") if measure else get("unit"))
            if meaning is None or get("format") == "SignedData":
                continue
            slot, factor = meaning
            given = sampled["value"]
            value = float(given) * factor
            if measure and (multiplier := measure.get("multiplier")):
                value *= 10.0**multiplier
        except (AttributeError, KeyError, TypeError, ValueError, OverflowError):
            flags.add("dropped_sample")
            continue
        if type(given) is bool or not -_LARGEST < value < _LARGEST:
            flags.add("dropped_sample")
        elif readings[slot] is None or (get("location") in (None, "Outlet") and get("context") != "Transaction.Begin"):
            # Some chargers repeat the transaction's first reading beside the present one.
            readings[slot] = value


@lru_cache(maxsize=256)
def _meaning(measurand: str | None, phase: str | None, unit: str | None) -> tuple[int, float] | None:
    """The slot and the factor to our unit; None for a reading that we have no use for."""
    measurand, phase, unit = measurand or "Energy.Active.Import.Register", phase or "", unit or ""
    if len(measurand) + len(phase) + len(unit) > 100:
        raise ValueError("too long to keep in the cache")
    name = measurand.strip().lower()
    stem, _, suffix = name.rpartition(".")
    if stem and suffix in _PHASES:
        name, phase = stem, suffix
    offset = _PHASES.get(phase.strip().lower())
    if name not in _QUANTITIES or offset is None:
        return None
    quantity, factors = _QUANTITIES[name]
    return quantity + offset, factors[unit.strip().lower()]


def _sample(at: float, readings: list[float | None]) -> Sample:
    current, l1, l2, l3 = readings[_CURRENT : _CURRENT + 4]
    phased = l1 is not None or l2 is not None or l3 is not None
    offered = [reading for reading in readings[_OFFERED : _OFFERED + 4] if reading is not None]
    return Sample(
        at=at,
        energy_kwh=_total(readings, _ENERGY),
        power_kw=_total(readings, _POWER),
        # A current transformer fitted backwards reads negative, but the load on the circuit is the same.
        current_a=(abs(l1 or 0.0), abs(l2 or 0.0), abs(l3 or 0.0)) if phased else None,
        unphased_current_a=None if current is None else abs(current),
        offered_a=max(offered) if offered else None,
        soc_pct=readings[_SOC],
    )


def _total(readings: list[float | None], quantity: int) -> float | None:
    """The charger's own total, or else the sum of the phases; never both."""
    if readings[quantity] is not None:
        return readings[quantity]
    phases = [reading for reading in readings[quantity + 1 : quantity + 4] if reading is not None]
    return sum(phases) if phases else None
