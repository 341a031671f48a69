"""The energy that each row of a session log delivered."""

from contextlib import suppress
from statistics import median

from classcharge.importers.intervals import value_columns
from classcharge.importers.power_units import PowerUnit, power_unit
from classcharge.importers.publishers import usual_unit
from classcharge.importers.table import Table
from classcharge.importers.units import UnclearUnitError, find_unit

MOST_KWH = 2000
_LEAST_TYPICAL_KWH = 0.1

ENERGY = r"\b[km]?wh\b|energ|consum|consom|verbrauch|verbruik|forbruk|lademenge|geladen|charged|delivered"
REQUESTED = r"request|need|demand|wanted|target"
_NOT_DELIVERED = (
    rf"{REQUESTED}|capacit|saving|price|preis|prix|cost|kosten|tarif|fee|\b(per|soc|id|eur|usd|gbp|start|stop|end)\b"
    r"|meter|zahler"
)
_A_PART = r"solar|green|grid|netz|batter|peak|\bpv\b"
_CUMULATIVE = r"[ck]umul|running|lifetime|to date|register|reading|counter|stand\b"
_METER = r"meter|zahler|reading|register|value|\b[km]?wh\b"


def delivered_kwh(table: Table) -> list[float | None]:
    reading = table.reading
    column, before = _columns(table)
    unit = find_unit(table, column, _energy_unit, "kWh", "Wh") or _energy_unit(usual_unit(table, column, "Wh") or "")
    if unit is None:
        raise reading.ask(f"column {table.names([column])} has no unit: Wh or kWh?", "unit", "kWh", "Wh")
    amounts = table.numbers(column)
    if before is not None:
        if find_unit(table, before, _energy_unit, "kWh", "Wh") not in (unit, None):
            raise reading.error(f"the meter readings {table.names([before, column])} have different units")
        pairs = zip(table.numbers(before), amounts, strict=True)
        amounts = [None if first is None or last is None else last - first for first, last in pairs]
    energies = [amount and round(amount * unit.kilo * reading.options.scale, 9) for amount in amounts]
    typical = median([energy for energy in energies if energy and energy > 0] or [1])
    if typical > MOST_KWH or (typical < _LEAST_TYPICAL_KWH and unit.kilo < 1 and not reading.options.unit):
        other = "Wh" if typical > MOST_KWH else "kWh"
        question = f"column {table.names([column])} gives a typical session {typical:,g} kWh: is it in {other}?"
        raise reading.ask(question, "unit", other)
    if before is None and not reading.options.unit and table.mapped("value") is None:
        _refuse_running_total(table, column, [energy for energy in energies if energy])
    return energies


def _refuse_running_total(table: Table, column: int, energies: list[float]) -> None:
    """A log that is sorted by its energy rises as well, so the options can overrule this."""
    if column in table.matching(_CUMULATIVE) and len(energies) > 2 and energies == sorted(energies):
        question = f"column {table.names([column])} may be a running total; which holds the energy of each session?"
        raise table.reading.ask(question, "value", "HEADER")


def _columns(table: Table) -> tuple[int, int | None]:
    """The energy column and None, or the columns of the meter readings at the end and at the start."""
    if (mapped := table.mapped("value")) is not None:
        return mapped, None
    numeric = value_columns(table)
    columns = [i for i in numeric if i in table.matching(ENERGY, but=_NOT_DELIVERED)]
    whole = [i for i in columns if i not in table.matching(_A_PART)]
    meters = [i for i in numeric if i in table.matching(_METER, but=r"\bsoc\b|batter")]
    first, last = ([i for i in meters if i in table.matching(side)] for side in ("start|begin|anfang", r"stop|\bend"))
    if not whole and len(first) == len(last) == 1:
        return last[0], first[0]
    columns = [i for i in whole if _names_energy(table.header[i])] or whole
    return table.only(columns, "value", "the energy"), None


def _names_energy(header: str) -> bool:
    with suppress(UnclearUnitError):
        return _energy_unit(header) is not None
    return False


def _energy_unit(text: str) -> PowerUnit | None:
    unit = power_unit(text)
    return unit if unit and unit.is_energy and not unit.per_peak else None
