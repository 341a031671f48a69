"""Tokens listed in a spreadsheet."""

import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from typing import Any
from zoneinfo import ZoneInfo

from pydantic import ValidationError

from classcharge.config.problems import explain
from classcharge.csms.transactions.tokens import Token, folded
from classcharge.importers.layout import settings_table
from classcharge.importers.numbers import parse_number
from classcharge.importers.reading import FileImport, quoted
from classcharge.importers.stamps import parse_stamp
from classcharge.importers.table import Table
from classcharge.importers.times import local_moment
from classcharge.text_files import words

MAX_TOKENS = 20_000
_TITLES = {
    "id": ("id", "token", "uid", "rfid", "id tag", "idtag", "tag", "card", "card id", "card number", "token id"),
    "label": ("label", "name", "driver", "holder", "owner", "user"),
    "status": ("status", "state"),
    "group": ("group", "parent id tag", "parent"),
    "expires_at": ("expires at", "expires", "expiry", "expiry date", "valid until"),
    "priority": ("priority",),
    "energy_kwh": ("energy kwh", "energy", "kwh", "need kwh"),
    "departure": ("departure", "leaves", "leaves at"),
}
_STATUSES = {
    **dict.fromkeys(("accepted", "active", "enabled", "allowed", "valid", "ok"), "accepted"),
    **dict.fromkeys(("blocked", "inactive", "disabled", "invalid", "lost", "expired"), "blocked"),
}
_SUMS = ("total", "totals", "grand total", "sum", "summe", "gesamt", "totale", "totaal")
_ROUNDED_BY_A_SPREADSHEET = re.compile(r"\d(?:[.,]\d+)?E\+\d+", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class TokenTable:
    tokens: list[Token]
    ignored_columns: list[str]


def read_tokens(data: bytes, name: str, known: Mapping[str, Token], zone: ZoneInfo) -> TokenTable:
    """An empty cell keeps what is `known` of a token, so no import unblocks a card by saying nothing."""
    reading = FileImport(name)
    table = settings_table(data, reading, *_TITLES["id"])
    if len(table.rows) > MAX_TOKENS:
        raise reading.error(f"more than {MAX_TOKENS:,} tokens; import them in parts")
    columns = _columns(table)
    order = _date_order(table.cells(columns["expires_at"])) if "expires_at" in columns else None
    readers: dict[str, Callable[[str], Any]] = {
        "id": _identifier,
        "status": _status,
        "expires_at": lambda cell: _expiry(cell, order, zone),
        "priority": _number,
        "energy_kwh": _number,
        "departure": _time_of_day,
    }
    tokens: dict[str, Token] = {}
    lines: dict[str, int] = {}
    for line, row in zip(table.lines, table.rows, strict=True):
        try:
            given = {key: readers.get(key, str)(row[column]) for key, column in columns.items() if row[column]}
            key = folded(given.get("id", ""))
            token = Token.model_validate((known[key].model_dump() if key in known else {}) | given)
        except ValidationError as error:
            raise reading.error(explain(error, Token, given), line) from None
        except ValueError as error:
            raise reading.error(str(error), line) from None
        if line == table.lines[-1] and words(token.id) in _SUMS:
            continue
        if tokens.setdefault(key, token) != token:
            raise reading.error(f"{quoted(token.id)} differs from {reading.row_word} {lines[key]}", line)
        lines.setdefault(key, line)
    if not tokens:
        raise reading.error("there is no token under the header")
    ignored = [title for column, title in enumerate(table.header) if title and column not in columns.values()]
    return TokenTable(list(tokens.values()), ignored)


def _columns(table: Table) -> dict[str, int]:
    columns = {}
    for key, titles in _TITLES.items():
        found = [column for column, title in enumerate(table.header) if words(title) in titles]
        if len(found) > 1 and key != "label":
            raise table.reading.error(f"the columns {table.names(found)} could each be the {key}; rename all but one")
        if found:
            columns[key] = min(found, key=lambda column: titles.index(words(table.header[column])))
    return columns


def _identifier(cell: str) -> str:
    if _ROUNDED_BY_A_SPREADSHEET.fullmatch(cell):
        raise ValueError(f"a spreadsheet has rounded the token to {cell}; format the column as text and enter it again")
    return cell.removeprefix("'")


def _status(cell: str) -> str:
    if words(cell) not in _STATUSES:
        raise ValueError(f"the status {quoted(cell)} is neither accepted nor blocked")
    return _STATUSES[words(cell)]


def _number(cell: str) -> float:
    number = parse_number(unicodedata.normalize("NFKC", cell))
    is_plain = number is not None and not number.is_ambiguous and number.unit.lower() in ("", "kwh")
    value = number.value(None) if number and is_plain else None
    if value is None:
        raise ValueError(f"{quoted(cell)} is not a plain number")
    return value


def _time_of_day(cell: str) -> time:
    stamp = parse_stamp(cell)
    if stamp is None or stamp.clock_s is None:
        raise ValueError(f"the departure {quoted(cell)} is not a time of day, such as 17:30")
    return (datetime.min + timedelta(seconds=round(stamp.clock_s))).time()  # noqa: DTZ901


def _date_order(cells: list[str]) -> str | None:
    """The one order of day and month in which all of them are dates."""
    orders = {"dmy", "mdy", "ymd"}
    for stamp in map(parse_stamp, cells):
        if stamp is not None and stamp.days and "" not in stamp.days:
            orders &= stamp.days.keys()
    return orders.pop() if len(orders) == 1 else None


def _expiry(cell: str, order: str | None, zone: ZoneInfo) -> float:
    """A token with a date alone is good until that day ends."""
    stamp = parse_stamp(cell, numbers=True)
    if stamp is None or not stamp.days:
        raise ValueError(f"the expiry {quoted(cell)} is not a date")
    days = {stamp.days[order]} if order in stamp.days else set(stamp.days.values())
    if len(days) > 1:
        raise ValueError(f"in {quoted(cell)} the day and the month cannot be told apart; write it as YYYY-MM-DD")
    # A workbook's dates come with a time of 00:00.
    wall_s = days.pop() * 86_400 + (stamp.clock_s or (86_400 if stamp.offset_s is None else 0))
    return local_moment(wall_s, zone).early if stamp.offset_s is None else wall_s - stamp.offset_s
