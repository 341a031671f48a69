"""Energy becomes power: either each row holds its own energy, or it holds a counter's reading."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from classcharge.controller.series import Floats, Series
from classcharge.importers.table import Table
from classcharge.text_files import words

_SINCE = re.compile(
    r"today|to date|so far|since|daily|\bday\b(?! ahead)|[ck]umul|running|lifetime|\b[dmy]td\b|heute|\btages|oggi"
    r"|giornalier|\bhoy\b|\bhoje\b|diari[oa]|aujourd|\bjour\b|journali|vandaag|\bdag|\bi ?dag\b|\b[ed] ?day\b"
)
_A_COUNTER = re.compile(
    r"\btot\b|tota+l|gesamt|meter|zahler|counter|register|reading|\bindex|stand\b|contatore|contador|compteur|teller"
    r"|lettura|lectura|month|year|monat|jahr"
)
"""Such a header may also stand over each row's energy: a total of several inverters, or what a meter measured."""
_NIGHT_S = 3 * 3600


def mean_power(energy: Series, table: Table, column: int, *, read_at_ends: bool) -> Series:
    """Per hour. `read_at_ends` says that a counter was read at the end of each row."""
    readings = _without_dropouts(energy.ends if read_at_ends else energy.starts, energy.values)
    if _is_running_total(*readings, table, column):
        instants, values = readings
        used = np.where(_resets(instants, values), values[1:], np.maximum(np.diff(values), 0))
        energy = Series(instants[:-1], instants[1:], used)
    return replace(energy, values=energy.values * 3600 / (energy.ends - energy.starts))


def _without_dropouts(instants: Floats, values: Floats) -> tuple[Floats, Floats]:
    """A logger writes 0 while it cannot reach the meter, and afterwards goes on where it was."""
    filled = np.flatnonzero(values)
    if not len(filled):
        return instants, values
    kept = np.ones(len(values), dtype=bool)
    usual_step = np.abs(np.diff(values[filled])).max(initial=0)
    kept[: filled[0]] = values[filled[0]] <= 50 * usual_step or len(filled) < 3
    for at in np.flatnonzero(np.diff(filled) > 1):
        before, after = filled[at], filled[at + 1]
        kept[before + 1 : after] = values[after] < values[before]
    return instants[kept], values[kept]


def _resets(instants: Floats, values: Floats) -> NDArray[np.bool_]:
    """A counter starts again near 0, or at any lower value after a night without rows."""
    near_zero = values[1:] <= 0.1 * values[:-1]
    return (np.diff(values) < 0) & (near_zero | (np.diff(instants) > max(_NIGHT_S, 2 * _usual_gap_s(instants))))


def _usual_gap_s(instants: Floats) -> float:
    return float(np.median(np.diff(instants))) if len(instants) > 1 else 0


def _is_running_total(instants: Floats, values: Floats, table: Table, column: int) -> bool:
    reading, name = table.reading, table.names([column])
    option = words(reading.options.unit or "")
    if re.search(r"\b(total|row)$", option):
        return option.endswith("total")
    header, steps = words(table.header[column]), np.diff(values)
    rises, falls = int(np.sum(steps > 0)), int(np.sum(steps < 0))
    rounding = steps >= -1e-4 * np.abs(values[:-1])
    only_resets = bool(np.all(rounding | _resets(instants, values)))
    keeps_rising = rises >= max(3, 6 * falls)
    # A row for each day holds that day's energy, although its header says "daily".
    says_since = bool(_SINCE.search(header)) and _usual_gap_s(instants) <= _NIGHT_S
    starts_high = rises > falls and values[0] > 50 * steps.max()
    spans_a_day = instants[-1] - instants[0] + _usual_gap_s(instants) >= 86_400
    says_counter = _A_COUNTER.search(header) is not None
    unit = re.sub(r"(?i) total$", "", reading.options.unit or "") or _written_unit(header)
    as_total, per_row = f"{unit} total", f"{unit} per row"
    if only_resets and (
        says_since or (starts_high and says_counter) or (keeps_rising and (spans_a_day or starts_high))
    ):
        reading.note(f"column {name} was read as a running total; if not, set {reading.options.spell('unit', per_row)}")
        return True
    if says_since or keeps_rising or (says_counter and rises and not falls):
        raise reading.ask(f"column {name} may be a running total, or the energy of each row", "unit", as_total, per_row)
    reading.assume(f"column {name} was read as the energy of each row, not as a running total")
    return False


def _written_unit(header: str) -> str:
    found = re.findall(r"\b([km]?)wh\b", header)
    return {"": "Wh", "k": "kWh", "m": "MWh"}[found[-1]] if found else "kWh"
