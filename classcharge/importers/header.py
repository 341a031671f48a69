"""Finds the table among rows of cells: its header, which may take several rows, and what stands above that."""

import re
from itertools import islice

from classcharge.importers.numbers import parse_number
from classcharge.importers.reading import FileImport
from classcharge.importers.reshape import joined_date_parts, table_from_grid, table_from_named_rows, table_from_omie
from classcharge.importers.stamps import parse_stamp, split_range
from classcharge.importers.table import MAX_COLUMNS, Row, Table
from classcharge.text_files import words

HEAD_ROWS = 100
_ABOUT_TIME = re.compile(r"dat[eauo]|time|start|zeit|mtu|arriv|hour|period")
_CHANNEL_KINDS = frozenset(("analog", "counter", "status"))
"""SMA puts a row of these between the names and the units."""
_BARE_UNIT = re.compile(r"[\[(]?(?:[kM]?(?:Wh?|VA|var)|[VA%]|Hz|°C|)[\])]?", re.IGNORECASE)


def is_data(cell: str) -> bool:
    return bool(parse_number(cell) or parse_stamp(split_range(cell)[0]))


def find_table(rows: list[Row], reading: FileImport, separator: str) -> Table:
    """The header is a row of names right above rows of data; titles and notes above it are fewer cells wide."""
    if table := table_from_omie(rows, reading, separator):
        return table
    rows = [row for row in rows[:HEAD_ROWS] if not _names_channel_kinds(row[1])] + rows[HEAD_ROWS:]
    head = [cells[:MAX_COLUMNS] for _, cells in rows[:HEAD_ROWS]]
    for at in range(len(head)):
        for reshape in (table_from_grid, table_from_named_rows):
            if table := reshape(rows, at, reading, _joined(head[:at]), separator):
                return table
    widths = [sum(map(bool, cells)) for cells in head]
    has_data = [any(map(is_data, cells)) for cells in head]
    if not any(data and width > 1 for data, width in zip(has_data, widths, strict=True)):
        if any(has_data):
            raise reading.error("only one column is filled; times and values must stand side by side")
        raise reading.error("no rows with dates or numbers found" if rows else "the file is empty")

    def score(index: int) -> tuple[bool, int, int]:
        about_time = any(_ABOUT_TIME.search(words(cell)) for cell in head[index])
        return about_time and not head[index][0].startswith("#"), widths[index], sum(has_data[index + 1 : index + 4])

    def is_named(index: int) -> bool:
        """pandas leaves the column of its index untitled."""
        wide = widths[index] > 1 or (len(head[index]) == 2 and not head[index][0])
        return wide and not has_data[index] and any(has_data[index + 1 : index + 4])

    def has_odd_name(index: int) -> bool:
        """A header with a title such as "2025" among its names, and one name that is surely about time."""
        cells = head[index]
        first_is_name = index == has_data.index(True) and _ABOUT_TIME.search(words(cells[0])) and not is_data(cells[0])
        return bool(first_is_name) and widths[index] > 1 and any(has_data[index + 1 : index + 2])

    named = list(filter(is_named, range(len(head)))) or list(filter(has_odd_name, range(len(head))))
    if not named:
        first = next(index for index, width in enumerate(widths) if has_data[index] and width > 1)
        header = [f"column {number + 1}" for number in range(max(map(len, head[first:])))]
        return Table.of(reading, header, rows[first:], _joined(head[:first]), separator)
    at = max(named, key=score)
    if at and not has_data[at - 1] and _has_units_only(head[at]) and _are_names_for(head[at], head[at - 1]):
        at -= 1
    header, first = rows[at][1], at + 1
    if not has_data[first] and _is_unit_row(head[first]):
        header, first = _stacked(header, head[first]), first + 1
    header = _told_apart(header, head[:at])
    return joined_date_parts(Table.of(reading, header, islice(rows, first, None), _joined(head[:at]), separator))


def _names_channel_kinds(cells: list[str]) -> bool:
    kinds = [cell.lower() for cell in cells[:MAX_COLUMNS] if cell.lower() in _CHANNEL_KINDS]
    return bool(set(kinds) - {"status"}) and 2 * len(kinds) > sum(map(bool, cells))


def _has_units_only(cells: list[str]) -> bool:
    """But for the time's column, and at most one more that someone added."""
    names = sum(not _BARE_UNIT.fullmatch(cell) for cell in cells)
    return _is_unit_row(cells) and names <= 1 + (len(cells) > 3)


def _are_names_for(units: list[str], above: list[str]) -> bool:
    """As opposed to a title, names stand over every unit, and leave the time's column empty."""
    pairs = list(zip(units, above + [""] * len(units), strict=False))
    return all(name for unit, name in pairs if unit and _BARE_UNIT.fullmatch(unit)) and not all(
        name for _, name in pairs
    )


def _stacked(upper: list[str], lower: list[str]) -> list[str]:
    return [f"{name} {unit}".strip() for name, unit in zip(upper, lower + [""] * len(upper), strict=False)]


def _told_apart(header: list[str], above: list[list[str]]) -> list[str]:
    """Columns of one name get what stands above them, such as their inverter. A merged cell reaches to the right."""
    for cells in above[:-6:-1] if len(header) <= MAX_COLUMNS else ():
        groups = (cells + [""] * len(header))[: len(header)]
        for column in range(1, len(groups)):
            groups[column] = groups[column] or groups[column - 1]
        alike = [bool(name) and header.count(name) > 1 for name in header]
        longer = _stacked([group if same else "" for group, same in zip(groups, alike, strict=True)], header)
        if len(set(longer)) > len(set(header)):
            header = longer
    return header


def _is_unit_row(cells: list[str]) -> bool:
    return any(re.search(r"\b[km]?wh?\b", words(cell)) for cell in cells)


def _joined(rows: list[list[str]]) -> str:
    return "\n".join(" ".join(filter(None, cells)) for cells in rows)
