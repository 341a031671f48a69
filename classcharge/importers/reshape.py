"""Tables of other shapes, brought to one row for each time."""

import re
from dataclasses import replace

from classcharge.importers.numbers import parse_number
from classcharge.importers.periods import period_number
from classcharge.importers.reading import FileImport
from classcharge.importers.stamps import parse_stamp, split_range
from classcharge.importers.table import MAX_COLUMNS, Row, Table

_OMIE_COLUMNS = ("year", "month", "day", "period", "PT (EUR/MWh)", "ES (EUR/MWh)")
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
        (line, [row[0], across[index], row[index + 1]])
        for line, row in rows[at + 1 :]
        for index in columns
        if index + 1 < len(row) and row[index + 1]
    )
    return Table.of(reading, [down, wanted, "value"], cells, f"{title}\n{corner}", separator)


def table_from_named_rows(rows: list[Row], at: int, reading: FileImport, title: str, separator: str) -> Table | None:
    """If row `at` numbers the periods of the day that the title names, and each row below it is a named series."""
    line, across = rows[at]
    columns = [index for index, cell in enumerate(across[:MAX_COLUMNS]) if index and period_number(cell) is not None]
    numbers = [period_number(across[index]) or 0 for index in columns]
    if len(columns) < 23 or numbers != sorted(numbers) or numbers[0] > 1 or numbers[-1] < 22:
        return None
    days = {cell for _, cells in rows[: at + 1] for cell in cells[:MAX_COLUMNS] if _kind(cell) == "date"}
    series = [cells for _, cells in rows[at + 1 : at + MAX_COLUMNS] if any(map(parse_number, cells[1:MAX_COLUMNS]))]
    if len(days) != 1 or not series or any(not cells[0] or _kind(cells[0]) for cells in series):
        return None
    body = ((line, [*days, across[i], *("".join(cells[i : i + 1]) for cells in series)]) for i in columns)
    return Table.of(reading, ["date", "period", *(cells[0] for cells in series)], body, title, separator)


def table_from_omie(rows: list[Row], reading: FileImport, separator: str) -> Table | None:
    """OMIE's MARGINALPDBC files have their name in place of a header, and end in an asterisk."""
    if not rows or not re.fullmatch(r"MARGINALPDBC(PT)?", rows[0][1][0], re.IGNORECASE):
        return None
    body = (row for row in rows if row[1][0] not in ("*", rows[0][1][0]))
    return joined_date_parts(Table.of(reading, list(_OMIE_COLUMNS), body, rows[0][1][0], separator))


def _kind(cell: str) -> str | None:
    if period_number(cell) is not None:
        return "hour"
    stamp = parse_stamp(split_range(cell)[0])
    if stamp is None or (stamp.days and stamp.clock_s):
        return None
    return "date" if stamp.days else "time"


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
