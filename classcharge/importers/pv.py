"""PV power, measured or forecast, and a building's load: any table of times and power or energy."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from classcharge.config.energy import Pv
from classcharge.config.source import FileOptions
from classcharge.controller.series import Series
from classcharge.importers.document import as_table, parse_document
from classcharge.importers.forecasts import read_forecast
from classcharge.importers.intervals import table_series, value_columns
from classcharge.importers.reading import FileImport, ImportResult
from classcharge.importers.table import Table
from classcharge.importers.time_columns import TimeColumns
from classcharge.importers.units import chosen_unit, power_unit, stated_unit
from classcharge.text_files import read_bytes

_PV = r"\bpv\b|solar|photovolt|produ[ckz]|generat|yield|erzeug|ertrag|opwek|\bac power"
_LOAD = r"load|building|consum|consom|demand|usage|verbrauch|verbruik|\blast|bezug|forbruk"
_POWER = r"power|leistung|puissance|potenza|vermogen|effekt|energ"
_NOT_POWER = r"irradia|radiation|\bm2\b|temp|price|preis|volt(age)?$|\b(soc|id|eur)\b"
_UNITS = ("kW", "W", "kWh", "Wh")


class _Publisher(NamedTuple):
    """A source whose headers give no unit. `sign` matches a header that identifies its files."""

    name: str
    sign: str
    column: str
    unit: str
    zone: tzinfo | None = None


_PUBLISHERS = (
    _Publisher("NREL's PVDAQ files", r"^measured on$", r"^ac power", "W"),
    _Publisher("PVGIS", r"^h sun$", r"^p$", "W", UTC),
    _Publisher("Solcast", r"^period (start|end)$", r"^pv (estimate|power rooftop)$", "kW"),
    _Publisher("Renewables.ninja", r"^local time$", r"^electricity$", "kW", UTC),
)


@dataclass(frozen=True, kw_only=True)
class Power(ImportResult):
    series: Series
    """In kW."""
    low: Series | None = None
    """The tenth percentile, where a forecast gives it."""


def read_pv(
    path: Path, options: FileOptions | None = None, *, timezone: str | ZoneInfo | None = None, arrays: Sequence[Pv] = ()
) -> Power:
    """`timezone` is for times that name none. `arrays` turn irradiance into power."""
    return parse_pv(read_bytes(path), FileImport(path, options, timezone), arrays)


def parse_pv(data: bytes, reading: FileImport, arrays: Sequence[Pv] = ()) -> Power:
    document = parse_document(data, reading)
    forecast = read_forecast(document, reading, arrays) if isinstance(document, dict) else None
    series, low = forecast or (_measured_kw(as_table(document, reading)), None)
    if not len(series):
        raise reading.nothing_found("intervals")
    scale, peak_kw = reading.options.scale, sum(array.peak_kw for array in arrays)
    if -(series.values * scale).min() > max(5 * (series.values * scale).max(), 0.1):
        raise reading.ask("the PV power is negative", "scale", f"{-scale:g}")
    series, low = _produced(series, scale), low and _produced(low, scale)
    if peak_kw and (most_kw := float(np.quantile(series.values, 0.99))) > 2 * peak_kw:
        reading.note(f"the power reaches {most_kw:,.0f} kW although peak_kw is {peak_kw:g}; check the unit")
    return Power(series=series, low=low, skipped=dict(reading.skipped), remarks=reading.remarks())


def read_load(path: Path, options: FileOptions | None = None, *, timezone: str | ZoneInfo | None = None) -> Power:
    """`timezone` is for times that name none."""
    reading = FileImport(path, options, timezone)
    series = _power_kw(as_table(parse_document(read_bytes(path), reading), reading), _LOAD, "the load")
    series = replace(series, values=series.values * reading.options.scale)
    return Power(series=series, skipped=dict(reading.skipped), remarks=reading.remarks())


def _produced(series: Series, scale: float) -> Series:
    """An inverter's own consumption at night is not production."""
    return replace(series, values=np.maximum(series.values * scale, 0))


def _measured_kw(table: Table) -> Series:
    series = _power_kw(table, _PV, "the PV power")
    if np.median(series.ends - series.starts) > 3 * 3600:
        raise table.reading.error("the rows are more than 3 hours apart, so they do not show when the sun shone")
    _note_clock_shift(series, table)
    return series


def _power_kw(table: Table, subject: str, what: str) -> Series:
    reading, column = table.reading, table.mapped("value")
    known = next((known for known in _PUBLISHERS if table.matching(known.sign) and table.matching(known.column)), None)
    if column is None:
        column = table.only(table.matching(known.column) if known else _power_columns(table, subject), "value", what)
    series = table_series(table, column, zone=known.zone if known else None)
    unit = chosen_unit(reading, power_unit, *_UNITS) or stated_unit(table, column, power_unit)
    if unit is None and known and column in table.matching(known.column):
        other = reading.options.spell("unit", "kW" if known.unit == "W" else "W")
        reading.note(f"read in {known.unit}, the unit of {known.name}; if not, set {other}")
        unit = power_unit(known.unit)
    if unit is None:
        raise reading.ask(f"column {table.names([column])} has no unit: W, kW, Wh or kWh?", "unit", *_UNITS)
    if not unit.is_energy:
        return replace(series, values=series.values * unit.kilo)
    if _is_meter_reading(series):
        reading.note(f"column {table.names([column])} keeps rising, so it was read as a meter's running total")
        steps = np.diff(series.values)
        series = Series(series.starts[:-1], series.starts[1:], np.where(steps < 0, series.values[1:], steps))
    return replace(series, values=series.values * unit.kilo * 3600 / (series.ends - series.starts))


def _power_columns(table: Table, subject: str) -> list[int]:
    """Narrows the numeric columns down by what they are about, then by their unit: power before energy."""
    columns = [i for i in value_columns(table) if i not in table.matching(_NOT_POWER)]
    for pattern in (subject, r"\b[km]?w\b", r"\b[km]?wh\b", _POWER):
        columns = [i for i in columns if i in table.matching(pattern)] or columns
    return columns


def _is_meter_reading(series: Series) -> bool:
    """A running total falls only at a reset, and either spans a day or starts far above its increments."""
    values, steps = series.values, np.diff(series.values)
    falls = steps < 0
    if int(np.sum(steps > 0)) < max(3, 6 * int(np.sum(falls))) or np.any(values[1:][falls] > 0.1 * values[:-1][falls]):
        return False
    return bool(series.ends[-1] - series.starts[0] >= 86_400 or values[0] > 50 * steps.max())


def _note_clock_shift(series: Series, table: Table) -> None:
    """Warns if solar noon shifts by an hour, which shows that the times mishandle daylight saving."""
    first, days = series.starts[0] // 86_400 * 86_400, int((series.ends[-1] - series.starts[0]) // 86_400)
    if not 60 <= days <= 4000 or np.median(series.ends - series.starts) > 1800:
        return
    power_kw = np.nan_to_num(series.means(first, 900, days * 96)).reshape(days, 96)
    lit = power_kw > 0.02 * np.quantile(power_kw, 0.99)
    noons = lit @ np.exp(2j * np.pi * np.arange(96) / 96)
    fortnights = np.convolve(noons, np.ones(14), "valid")
    clear = np.minimum(abs(fortnights[14:]), abs(fortnights[:-14])) > 200
    jumps_h = np.angle(fortnights[14:] * fortnights[:-14].conj())[clear] * 12 / np.pi
    start, options = TimeColumns(table).start, table.reading.options
    if not (start and len(jumps_h) and abs(jumps_h).max() > 0.75):
        return
    offsets = {stamp.offset_s for stamp in start.date.stamps(table) if stamp}
    if offsets == {None} or options.ignore_offsets:
        remedy = f"ignored daylight saving; if so, set {options.spell('timezone', 'Etc/GMT-1')} (UTC+1) or the like"
    elif len(offsets) == 1:
        remedy = f"followed daylight saving but its times do not; if so, set {options.spell('ignore_offsets', 'true')}"
    else:
        return
    table.reading.note(f"midday leaps by about an hour, as if the logger {remedy}")
