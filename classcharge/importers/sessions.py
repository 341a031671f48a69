"""Session logs: ACN-Data's JSON, and any table with an arrival, a departure or a duration, and an energy."""

from dataclasses import dataclass
from pathlib import Path
from zoneinfo import ZoneInfo

from classcharge.config.source import ColumnRole, FileOptions
from classcharge.controller.policy import PastSession
from classcharge.importers.document import Document, as_table, member, objects, parse_document, records_table
from classcharge.importers.moments import Moment
from classcharge.importers.power_units import power_unit
from classcharge.importers.reading import FileImport, ImportResult
from classcharge.importers.session_energy import ENERGY, MOST_KWH, REQUESTED, delivered_kwh
from classcharge.importers.stays import stays_s
from classcharge.importers.table import Table
from classcharge.importers.time_columns import TimeColumns
from classcharge.importers.times import read_times
from classcharge.importers.units import UnclearUnitError
from classcharge.text_files import read_bytes

_LONGEST_STAY_DAYS = 60

_NAMES: dict[ColumnRole, str] = {
    "charger": (
        r"^(id )?(evse|charger|station|cp|charge ?(point|box)|charging (station|point)|wallbox|shared|ccs|loadpoint"
        r"|borne|lade(punkt|station|saule|r)|laad(paal|punt)|ladd(are|punkt)|colonnina|cargador)( ?id| name| number)?$"
    ),
    "connector": r"^(connector|port|socket|outlet|plug|anschluss)( id| number| no)?$|\bconnecteur\b",
    "driver": r"^(user|driver|customer|card|token|rfid|id ?tag|badge|vehicle|nutzer|fahrer)( id| uid| number)?$",
}
_OTHER_NAMES: dict[ColumnRole, str] = {
    "driver": (
        r"^(id )?(user|driver|customer|member|account|(charge |charging |rfid )?(card|tag|token|key)|auth\w* ?id"
        r"|e ?maid|e ?mail|vehicle|licen[cs]e plate|utilisateur|(lade)?karten?|benutzer|kunden?|(laad)?pas|gebruiker"
        r"|usuario) ?(id|uid|number|no|nummer|(full )?name|e ?mail)?$"
    ),
}
"""Tried where no column of `_NAMES` is filled."""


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
    return SessionLog(sessions=sessions, **reading.report())


def _session_table(document: Document, reading: FileImport) -> Table:
    """ACN-Data lists every edit of a driver's request; the first is what was known on arrival.

    Zaptec may list the meter readings of each session, which would outnumber the sessions.
    """
    records = [
        item | next(iter(objects(item.get("userInputs"))), {}) | {"userInputs": None}
        for item in objects(member(document, "_items") or document)
        if "connectionTime" in item
    ] or [
        {key: value for key, value in item.items() if not isinstance(value, dict | list)}
        for item in objects(member(document, "Data") or member(document, "data") or document)
        if "EnergyDetails" in item or "energyDetails" in item
    ]
    return records_table(records, reading) if records else as_table(document, reading)


def _sessions(table: Table) -> list[PastSession]:
    columns = TimeColumns(table)
    if columns.start is None or (columns.start.date.kind == "date" and not columns.start.clock):
        table.only([], "start", "the date and time of arrival")
    arrivals, departures, deadlines = read_times(table, columns.start, columns.end, columns.deadline)
    lengths_s = stays_s(table) if columns.end is None else [None] * len(table.rows)
    energies_kwh = delivered_kwh(table)
    requests_kwh = _optional_amounts(table, "requested", rf"(?=.*({ENERGY})).*({REQUESTED})")
    powers_kw = _optional_amounts(table, "max_power", r"^(p ?max|(max\w*|peak) (charging )?(power|leistung|kw))\b")
    chargers, connectors, drivers = (_labels(table, role) for role in _NAMES)
    # Where no driver claimed a session, ACN logs fill the request with what then happened.
    claims = table.matching(r"^claimed$")
    sessions: dict[object, PastSession] = {}
    for row, line in enumerate(table.lines):
        arrival, energy_kwh, deadline = arrivals[row], energies_kwh[row], deadlines[row]
        left_at = arrival and _left_at(arrival, departures[row], lengths_s[row])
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
    """In kW or kWh. A column that is not needed and has no clear unit is left out."""
    mapped, wanted = table.mapped(role), "kWh" if role == "requested" else "kW"
    for column in table.matching(pattern, but=r"\b(miles|per)\b") if mapped is None else [mapped]:
        try:
            unit = power_unit(table.unit_in_cells(column)) or power_unit(table.header[column])
        except UnclearUnitError:
            unit = None
        if unit and unit.is_energy == (wanted == "kWh") and not unit.per_peak:
            return [value * unit.kilo if value and value > 0 else None for value in table.numbers(column)]
        if mapped is not None:
            raise table.reading.error(f"column {table.names([column])} needs a unit in its header, such as {wanted}")
        table.reading.note(f"column {table.names([column])} was left out, as its header has no unit such as {wanted}")
    return [None] * len(table.rows)


def _labels(table: Table, role: ColumnRole) -> list[str]:
    mapped = table.mapped(role)
    columns = [mapped] if mapped is not None else [c for c in table.matching(_NAMES[role]) if table.sample(c)]
    if not columns and role in _OTHER_NAMES:
        columns = [column for column in table.matching(_OTHER_NAMES[role]) if table.sample(column)]
    if not columns:
        return [""] * len(table.rows)
    cells = table.cells(columns[0])
    if any(table.sample(other) and table.cells(other) != cells for other in columns[1:]):
        remedy = table.reading.options.spell(role, "HEADER")
        table.reading.assume(f"the {role} was read from column {table.names(columns[:1])}; for another, set {remedy}")
    return cells
