"""Session logs: ACN-Data's JSON, and any table with an arrival, a departure or a duration, and an energy."""

from dataclasses import dataclass
from pathlib import Path
from zoneinfo import ZoneInfo

from classcharge.config.source import ColumnRole, FileOptions
from classcharge.controller.policy import PastSession
from classcharge.importers.document import Document, as_table, member, objects, parse_document, records_table
from classcharge.importers.durations import duration_s, seconds_per_unit
from classcharge.importers.reading import FileImport, ImportResult
from classcharge.importers.session_energy import ENERGY, MOST_KWH, REQUESTED, delivered_kwh
from classcharge.importers.table import Table
from classcharge.importers.time_columns import TimeColumns
from classcharge.importers.times import Moment, read_times
from classcharge.importers.units import power_unit
from classcharge.text_files import read_bytes

_LONGEST_STAY_DAYS = 60

_DURATION = r"duration|dauer|duree|durata|duracion|duur|\bstay\b|dwell|(connected|connection|parking|total) time"
_NAMES: dict[ColumnRole, str] = {
    "charger": (
        r"^(id )?(evse|charger|station|cp|charge ?(point|box)|charging (station|point)|wallbox|shared|ccs|loadpoint"
        r"|borne|lade(punkt|station|saule|r)|laad(paal|punt)|ladd(are|punkt)|colonnina|cargador)( ?id| name| number)?$"
    ),
    "connector": r"^(connector|port|socket|outlet|plug|anschluss)( id| number| no)?$|\bconnecteur\b",
    "driver": r"^(user|driver|customer|card|token|rfid|id ?tag|badge|vehicle|nutzer|fahrer)( id| uid| number)?$",
}


@dataclass(frozen=True, kw_only=True)
class SessionLog(ImportResult):
    sessions: list[PastSession]
    """In order of arrival."""


def read_sessions(
    path: Path, options: FileOptions | None = None, *, timezone: str | ZoneInfo | None = None
) -> SessionLog:
    """`timezone` is for times that name none."""
    reading = FileImport(path, options, timezone)
    sessions = _sessions(_session_table(parse_document(read_bytes(path), reading), reading))
    if not sessions:
        raise reading.nothing_found("sessions")
    sessions.sort(key=lambda session: session.arrived_at)
    return SessionLog(sessions=sessions, skipped=dict(reading.skipped), remarks=reading.remarks())


def _session_table(document: Document, reading: FileImport) -> Table:
    """ACN-Data lists every edit of a driver's request; the first is what was known on arrival."""
    records = [
        item | next(iter(objects(item.get("userInputs"))), {}) | {"userInputs": None}
        for item in objects(member(document, "_items") or document)
        if "connectionTime" in item
    ]
    return records_table(records, reading) if records else as_table(document, reading)


def _sessions(table: Table) -> list[PastSession]:
    columns = TimeColumns(table)
    if columns.start is None or (columns.start.date.kind == "date" and not columns.start.clock):
        table.only([], "start", "the date and time of arrival")
    arrivals, departures, deadlines = read_times(table, columns.start, columns.end, columns.deadline)
    stays_s = _stays_s(table) if columns.end is None else [None] * len(table.rows)
    energies_kwh = delivered_kwh(table)
    requests_kwh = _optional_amounts(table, "requested", rf"(?=.*({ENERGY})).*({REQUESTED})")
    powers_kw = _optional_amounts(table, "max_power", r"^(p ?max|(max\w*|peak) (charging )?(power|leistung|kw))\b")
    chargers, connectors, drivers = (_labels(table, role) for role in _NAMES)
    # Where no driver claimed a session, ACN logs fill the request with what then happened.
    claims = table.matching(r"^claimed$")
    sessions: dict[object, PastSession] = {}
    for row, line in enumerate(table.lines):
        arrival, energy_kwh, deadline = arrivals[row], energies_kwh[row], deadlines[row]
        left_at = arrival and _left_at(arrival, departures[row], stays_s[row])
        if arrival is None or left_at is None or energy_kwh is None:
            missing = "arrival time" if arrival is None else "departure time" if left_at is None else "energy"
            table.reading.skip(line, f"no readable {missing}")
            continue
        declared = not claims or table.rows[row][claims[0]].lower() in ("true", "1", "yes")
        session = PastSession(
            arrived_at=arrival.early,
            left_at=left_at,
            energy_kwh=energy_kwh,
            connector="/".join(filter(None, (chargers[row], connectors[row]))) if chargers[row] else None,
            driver=drivers[row] or None,
            max_kw=powers_kw[row],
            requested_kwh=requests_kwh[row] if declared else None,
            declared_departure=deadline.late if declared and deadline and deadline.late > arrival.early else None,
        )
        identity = session if session.connector else line
        if fault := _fault(session) or (identity in sessions and "a repeat of an earlier row"):
            table.reading.skip(line, fault)
        else:
            sessions[identity] = session
    return list(sessions.values())


def _left_at(arrival: Moment, departure: Moment | None, stay_s: float | None) -> float | None:
    if departure is None:
        return None if stay_s is None else arrival.early + stay_s
    return departure.early if departure.early >= arrival.early else departure.late


def _fault(session: PastSession) -> str | None:
    if session.energy_kwh <= 0:
        return "no energy delivered"
    if session.energy_kwh > MOST_KWH:
        return f"more than {MOST_KWH} kWh"
    if session.left_at <= session.arrived_at:
        return "departure not after arrival"
    if session.left_at - session.arrived_at > _LONGEST_STAY_DAYS * 86_400:
        return f"a stay of more than {_LONGEST_STAY_DAYS} days"
    return None


def _optional_amounts(table: Table, role: ColumnRole, pattern: str) -> list[float | None]:
    """In kW or kWh. A column that is not needed and has no unit is left out."""
    mapped = table.mapped(role)
    for column in table.matching(pattern, but=r"\b(miles|per)\b") if mapped is None else [mapped]:
        if unit := power_unit(f"{table.header[column]} {table.unit_in_cells(column)}"):
            return [value * unit.kilo if value and value > 0 else None for value in table.numbers(column)]
        if mapped is not None:
            raise table.reading.error(f"column {table.names([column])} needs a unit in its header, such as kW or kWh")
        table.reading.note(f"column {table.names([column])} was left out, as its header has no unit")
    return [None] * len(table.rows)


def _labels(table: Table, role: ColumnRole) -> list[str]:
    mapped = table.mapped(role)
    columns = table.matching(_NAMES[role]) if mapped is None else [mapped]
    return table.cells(columns[0]) if columns else [""] * len(table.rows)


def _stays_s(table: Table) -> list[float | None]:
    column = table.mapped("duration")
    if column is None:
        columns = table.matching(_DURATION, but=r"inactiv|idle")
        if not columns:
            table.only([], "end", "the departure or the length of the stay")
        whole = [i for i in columns if i not in table.matching(r"charg|lade")]
        column = table.only(whole or columns, "duration", "the length of the stay")
    spelled = [duration_s(cell) for cell in table.cells(column)]
    if any(spelled):
        return spelled
    seconds = seconds_per_unit(table.header[column])
    if seconds is None:
        raise table.reading.error(f"column {table.names([column])} needs a unit in its header: h, min or s")
    return [value and value * seconds for value in table.numbers(column)]
