"""Tables of other shapes, brought to one row for each time."""

import re
from dataclasses import replace

from classcharge.importers.numbers import parse_number
from classcharge.importers.reading import FileImport
from classcharge.importers.stamps import parse_stamp, split_range
from classcharge.importers.table import MAX_COLUMNS, Row, Table

_HOUR = re.compile(r"(?:h|he|hour|stunde|ora|heure)?[ _]?(\d\d?)", re.IGNORECASE)
_DATE_PARTS = ("year|yyyy|jahr|annee|anno|ano|jaar", "month|monat|mois|mese|mes|maand", "day|tag|jour|giorno|dia|dag")
_CLOCK_PARTS = ("hour|stunde|heure|ora|hora|uur", "minute|min|minuto|minuut")


def table_from_grid(rows: list[Row], at: int, reading: FileImport, title: str, separator: str) -> Table | None:
    """If row `at` heads a grid, with the days down and the times of day across or the other way round."""
    if at + 1 >= len(rows):
        return None
    corner, *across = rows[at][1][:MAX_COLUMNS]
    down = _kind(rows[at + 1][1][0])
    if down is None or _kind(corner) or not any(map(parse_number, rows[at + 1][1][1:MAX_COLUMNS])):
        return None
    kinds = [_kind(cell) for cell in across]
    wanted = "time" if "time" in kinds else "hour" if "hour" in kinds else "date"
    columns = [index for index, kind in enumerate(kinds) if kind == wanted]
    if [down, wanted].count("date") != 1 or len(columns) < (23 if wanted == "hour" else 2):
        return None
    cells = (
        (line, [_label(row[0]), _label(across[index]), row[index + 1]])
        for line, row in rows[at + 1 :]
        for index in columns
        if index + 1 < len(row) and row[index + 1]
    )
    return Table.of(reading, [down, wanted, "value"], cells, f"{title}\n{corner}", separator)


def _kind(cell: str) -> str | None:
    if _HOUR.fullmatch(cell):
        return "hour"
    stamp = parse_stamp(split_range(cell)[0])
    if stamp is None or (stamp.days and stamp.clock_s):
        return None
    return "date" if stamp.days else "time"


def _label(cell: str) -> str:
    return match[1] if (match := _HOUR.fullmatch(cell)) else cell


def joined_date_parts(table: Table) -> Table:
    """Columns for the year, month and day become one, as do those for the hour and minute."""
    if table.matching(r"dat[eu]|time|zeit|start"):
        return table
    for name, parts, form in (("date", _DATE_PARTS, "{}-{}-{}"), ("time", _CLOCK_PARTS, "{}:{:0>2}")):
        columns = [column for part in parts for column in table.matching(f"^({part})$")[:1]]
        if len(columns) == len(parts):
            kept = [index for index in range(len(table.header)) if index not in columns]
            rows = [[*(row[i] for i in kept), form.format(*(row[i] for i in columns))] for row in table.rows]
            table = replace(table, header=[*(table.header[i] for i in kept), name], rows=rows)
    return table
