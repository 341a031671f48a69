"""PV power, measured or forecast, and a building's load: any table of times and power or energy."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from classcharge.config.energy import Pv
from classcharge.config.source import FileOptions
from classcharge.controller.series import Series
from classcharge.importers.document import as_table, parse_document
from classcharge.importers.forecasts import read_forecast
from classcharge.importers.intervals import gives_ends, note_choice, table_series, value_columns
from classcharge.importers.power_units import PowerUnit, power_unit
from classcharge.importers.publishers import publisher_of, usual_unit
from classcharge.importers.reading import FileImport, ImportResult
from classcharge.importers.running_totals import mean_power
from classcharge.importers.table import Table
from classcharge.importers.time_columns import TimeColumns
from classcharge.importers.units import find_unit
from classcharge.text_files import read_bytes

_PV = r"\bpv\b|solar|photovolt|produ[ckz]|generat|yield|erzeug|ertrag|opwek|\bac power"
_LOAD = r"load|building|consum|consom|demand|usage|verbrauch|verbruik|\blast|bezug|forbruk"
_POWER = r"power|leistung|puissance|potenza|vermogen|effekt|energ"
_NOT_POWER = r"irradia|radiation|\bm2\b|temp|price|preis|volt(age)?$|\b(soc|id|eur)\b"
_NOT_PER_PEAK = r"^(?!.*\b[km]?wh? (per )?[km]?w ?[pc]\b)"
_UNITS = ("kW", "W", "kWh", "Wh")


@dataclass(frozen=True, kw_only=True)
class Power(ImportResult):
    series: Series
    """In kW."""
    low: Series | None = None
    """The tenth percentile, where a forecast gives it."""


def read_pv(
    path: Path, options: FileOptions | None = None, *, timezone: str | ZoneInfo | None = None, arrays: Sequence[Pv] = ()
) -> Power:
    """`timezone` is for times that name none. `arrays` turn irradiance and kW per kWp into power."""
    return parse_pv(read_bytes(path), FileImport(path, options, timezone), arrays)


def parse_pv(data: bytes, reading: FileImport, arrays: Sequence[Pv] = ()) -> Power:
    document = parse_document(data, reading)
    forecast = read_forecast(document, reading, arrays) if isinstance(document, dict) else None
    scale, peak_kw = reading.options.scale, sum(array.peak_kw for array in arrays)
    series, low = forecast or (_measured_kw(as_table(document, reading), peak_kw), None)
    if not len(series):
        raise reading.nothing_found("intervals")
    if -(series.values * scale).min() > max(5 * (series.values * scale).max(), 0.1):
        raise reading.ask("the PV power is negative", "scale", f"{-scale:g}")
    series, low = _produced(series, scale), low and _produced(low, scale)
    if peak_kw and (most_kw := float(np.quantile(series.values, 0.99))) > 2 * peak_kw:
        reading.note(f"the power reaches {most_kw:,.0f} kW although peak_kw is {peak_kw:g}; check the unit")
    return Power(series=series, low=low, **reading.report())


def read_load(path: Path, options: FileOptions | None = None, *, timezone: str | ZoneInfo | None = None) -> Power:
    """`timezone` is for times that name none."""
    reading = FileImport(path, options, timezone)
    table = as_table(parse_document(read_bytes(path), reading), reading)
    column, series = _values(table, _LOAD, "the load")
    if (unit := _unit(table, column)).per_peak:
        raise reading.ask(f"column {table.names([column])} is per kW of peak power, which no load is", "unit", *_UNITS)
    series = _in_kw(series, unit, table, column)
    series = replace(series, values=series.values * reading.options.scale)
    return Power(series=series, **reading.report())


def _produced(series: Series, scale: float) -> Series:
    """An inverter's own consumption at night is not production."""
    return replace(series, values=np.maximum(series.values * scale, 0))


def _measured_kw(table: Table, peak_kw: float) -> Series:
    column, series = _values(table, _PV, "the PV power")
    if np.median(series.ends - series.starts) > 3 * 3600:
        raise table.reading.error("the rows are more than 3 hours apart, so they do not show when the sun shone")
    unit = _unit(table, column)
    if unit.per_peak:
        unit = unit._replace(kilo=unit.kilo * _array_kw(table, column, peak_kw))
    series = _in_kw(series, unit, table, column)
    _note_clock_shift(series, table)
    return series


def _array_kw(table: Table, column: int, peak_kw: float) -> float:
    """What values per kWp are multiplied by, before `scale`. A `scale` is the size of the array."""
    reading, said = table.reading, f"column {table.names([column])} is per kW of peak power"
    if abs(reading.options.scale) != 1:
        reading.assume(f"{said}; the scale of {abs(reading.options.scale):g} was taken as the array's peak kW")
        return 1
    if not peak_kw:
        raise reading.ask(f"{said}, and the site file has no [pv] with a peak_kw", "scale", "PEAK_KW")
    reading.assume(f"{said}, and was multiplied by the peak_kw of {peak_kw:g}")
    return peak_kw


def _values(table: Table, subject: str, what: str) -> tuple[int, Series]:
    column, known = table.mapped("value"), publisher_of(table)
    if column is None:
        usual = known.columns(table) if known and (subject == _PV or known.unit) else []
        column = table.only(usual or _power_columns(table, subject), "value", what)
        note_choice(table, column, what)
    return column, table_series(table, column)


def _unit(table: Table, column: int) -> PowerUnit:
    unit = find_unit(table, column, power_unit, *_UNITS) or power_unit(usual_unit(table, column, "W") or "")
    if unit is None:
        raise table.reading.ask(f"column {table.names([column])} has no unit: W, kW, Wh or kWh?", "unit", *_UNITS)
    return unit


def _in_kw(series: Series, unit: PowerUnit, table: Table, column: int) -> Series:
    if unit.is_energy:
        series = mean_power(series, table, column, read_at_ends=gives_ends(table))
    return replace(series, values=series.values * unit.kilo)


def _power_columns(table: Table, subject: str) -> list[int]:
    """Narrows the numeric columns down by what they are about, then by their unit: power before energy."""
    columns = [i for i in value_columns(table) if i not in table.matching(_NOT_POWER)]
    for pattern in (subject, _NOT_PER_PEAK, r"\b[km]?w\b", r"\b[km]?wh\b", _POWER):
        matching = table.matching(pattern)
        columns = [i for i in columns if i in matching] or columns
    return columns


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
