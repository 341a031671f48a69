"""Drivers listed in a spreadsheet."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any
from zoneinfo import ZoneInfo

from classcharge.card_numbers import without_separators
from classcharge.csms.drivers.driver import DayName
from classcharge.csms.transactions.token import Token, folded
from classcharge.csms.web.driver_columns import DriverColumns, driver_columns, is_driver_title, is_name_title
from classcharge.csms.web.token_cells import TokenCells
from classcharge.csms.web.token_status import row_status
from classcharge.csms.web.token_table import MAX_TOKENS
from classcharge.importers.ditto import is_ditto, resolve_ditto
from classcharge.importers.reading import FileImport, quoted
from classcharge.importers.settings_table import refuse_rounded, settings_table
from classcharge.importers.sheet_size import RowLimit

_NOTHING = frozenset(("-", "--", "\u2013", "\u2014", "n/a"))
_BETWEEN_CARDS = re.compile(r"[,;|\n]| [/+&] |(?<=[0-9A-F]{8})(?:\s+|/)(?=[0-9A-F]{8})", re.IGNORECASE)
_WITH_THOUSANDS = re.compile(r"\d{1,3}(?:,\d{3})+(?:\.0+)?|\d+,0+")


@dataclass(frozen=True, slots=True)
class DriverRow:
    """What is empty in the file is left out."""

    line: int
    fields: dict[str, Any]
    """`name`, and perhaps `reference`, `group` and `chargers`."""
    needs: dict[tuple[DayName, str], Any]
    """By the day and the field of `UsualNeed`."""
    cards: list[str]
    card_fields: dict[str, Any]
    """The `status` and `expires_at` of those cards."""


def read_drivers(
    data: bytes, reading: FileImport, known: Mapping[str, Token], chargers: Collection[str], zone: ZoneInfo
) -> tuple[list[DriverRow], list[str]]:
    """Also returns the titles of the columns that were not used."""
    limit = RowLimit(MAX_TOKENS, f"more than {MAX_TOKENS:,} rows; import them in parts")
    table = settings_table(data, reading, is_name_title, limit, is_read=is_driver_title, key_title="name")
    columns = driver_columns(table)
    for column in columns.cards:
        refuse_rounded(table, column, "card")
    if "reference" in columns.fields:
        refuse_rounded(table, columns.fields["reference"], "reference")
    for column in (*columns.fields.values(), *columns.cards, *(each.position for each in columns.needs)):
        resolve_ditto(table, column, [row for row, cell in enumerate(table.cells(column)) if is_ditto(cell)])
        for cells in (cells for cells in table.rows if cells[column].lower() in _NOTHING):
            cells[column] = ""
    reader = _RowReader(columns, TokenCells(table, columns.fields.get("expires_at"), known, zone), known, chargers)
    rows = []
    for line, cells in zip(table.lines, table.rows, strict=True):
        try:
            rows.append(reader.row(line, cells))
        except ValueError as error:
            raise reading.error(str(error), line) from None
    if not rows:
        raise reading.error("there is no driver under the header")
    if len(cards := [card for row in rows for card in row.cards]) > MAX_TOKENS:
        raise reading.error(f"more than {MAX_TOKENS:,} cards; import them in parts")
    reader.cells.note_short_numbers(cards)
    return rows, columns.ignored


class _RowReader:
    def __init__(
        self, columns: DriverColumns, cells: TokenCells, known: Mapping[str, Token], chargers: Collection[str]
    ) -> None:
        self.cells, self._columns, self._known = cells, columns, known
        self._charger_ids = {each.casefold(): each for each in chargers} | {each: each for each in chargers}

    def row(self, line: int, cells: list[str]) -> DriverRow:
        columns = self._columns
        given = {key: cells[column] for key, column in columns.fields.items() if cells[column]}
        fields: dict[str, Any] = {"name": _name(given)}
        fields |= {
            key: " ".join(given[key].removeprefix("'").split()) for key in ("reference", "group") if key in given
        }
        if "chargers" in given:
            fields["chargers"] = self._chargers(given["chargers"])
        needs: dict[tuple[DayName, str], Any] = {}
        for position, days, field in (each for each in columns.needs if cells[each.position]):
            value = (self.cells.time_of_day if field == "departure" else self.cells.number)(cells[position])
            is_cleared = field == "energy_kwh" and not value  # 0 kWh is how people write that there is no need.
            needs |= {(day, field): None if is_cleared else value for day in days}
        card_fields: dict[str, Any] = {"status": status} if (status := row_status(cells, columns.statuses)) else {}
        if "expires_at" in given:
            card_fields["expires_at"] = self.cells.expiry(given["expires_at"])
        cards = [card for column in columns.cards for card in self._cards(cells[column])]
        return DriverRow(line, fields, needs, cards, card_fields)

    def _cards(self, cell: str) -> list[str]:
        if _WITH_THOUSANDS.fullmatch(cell):
            raise ValueError(f"the card {quoted(cell)} is written as an amount; format the column as text")
        is_one = folded(cell) in self._known or without_separators(cell) != cell
        parts = [cell] if is_one else map(str.strip, _BETWEEN_CARDS.split(cell))
        return [self.cells.identifier(part) for part in parts if part]

    def _chargers(self, cell: str) -> tuple[str, ...] | None:
        if cell not in self._charger_ids and cell.lower() in ("all", "any", "alle", "*", "none"):
            return () if cell.lower() == "none" else None
        found = []
        for part in [cell] if cell in self._charger_ids else filter(None, re.split(r"[,;|/\s]", cell)):
            if (charger_id := self._charger_ids.get(part) or self._charger_ids.get(part.casefold())) is None:
                raise ValueError(f"there is no charger {quoted(part)}; write their ids, or all, or none")
            found.append(charger_id)
        return tuple(sorted(set(found)))


def _name(given: Mapping[str, str]) -> str:
    """Beside a column of first or of last names, "Name" is either the whole name or its other part."""
    first, name, last = (given.get(key, "") for key in ("first_name", "name", "last_name"))
    is_whole = set(f"{first} {last}".split()) <= set(name.replace(",", " ").split())
    if not (name := name if is_whole else f"{first} {last}" if first and last else f"{first} {name} {last}"):
        raise ValueError("the name is empty")
    return " ".join(name.split())
