"""Tokens listed in a spreadsheet."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any
from zoneinfo import ZoneInfo

from pydantic import ValidationError

from classcharge.config.problems import explain
from classcharge.csms.contract.guarantee import with_changes
from classcharge.csms.transactions.tokens import Token, folded
from classcharge.csms.web.token_cells import TokenCells
from classcharge.csms.web.token_columns import is_id_title, is_read_title, token_columns
from classcharge.csms.web.token_status import row_status
from classcharge.importers.ditto import is_ditto, resolve_ditto
from classcharge.importers.reading import FileImport, listed, quoted
from classcharge.importers.settings_table import refuse_rounded, settings_table
from classcharge.importers.sheet_size import RowLimit

MAX_TOKENS = 20_000


@dataclass(frozen=True, slots=True)
class TokenTable:
    tokens: list[Token]
    ignored_columns: list[str]
    remarks: list[str]


def read_tokens(data: bytes, name: str, known: Mapping[str, Token], zone: ZoneInfo) -> TokenTable:
    """An empty cell keeps what is `known` of a token, so no import unblocks a card by saying nothing."""
    reading = FileImport(name)
    limit = RowLimit(MAX_TOKENS, f"more than {MAX_TOKENS:,} tokens; import them in parts")
    table = settings_table(data, reading, is_id_title, limit, is_read=is_read_title)
    columns, statuses, ignored = token_columns(table)
    refuse_rounded(table, columns["id"], "token")
    for column in (column for key, column in columns.items() if key != "id"):
        resolve_ditto(table, column, [row for row, cell in enumerate(table.cells(column)) if is_ditto(cell)])
    cells = TokenCells(table, columns.get("expires_at"), known, zone)
    readers: dict[str, Callable[[str], Any]] = {
        "id": cells.identifier,
        "expires_at": cells.expiry,
        "priority": cells.number,
        "energy_kwh": cells.number,
        "guaranteed_kwh": cells.number,
        "departure": cells.time_of_day,
    }
    tokens: dict[str, Token] = {}
    lines: dict[str, int] = {}
    for line, row in zip(table.lines, table.rows, strict=True):
        try:
            given = {key: readers.get(key, str)(row[column]) for key, column in columns.items() if row[column]}
            given |= {"status": status} if (status := row_status(row, statuses)) else {}
            key = folded(given.get("id", ""))
            token = Token.model_validate(with_changes(known[key].model_dump() if key in known else {}, given))
        except ValidationError as error:
            raise reading.error(explain(error, Token, given), line) from None
        except ValueError as error:
            raise reading.error(str(error), line) from None
        if tokens.setdefault(key, token) != token:
            raise reading.error(f"{quoted(token.id)} differs from {reading.row_word} {lines[key]}", line)
        lines.setdefault(key, line)
    if not tokens:
        raise reading.error("there is no token under the header")
    cells.note_short_numbers([token.id for token in tokens.values()])
    was_blocked = {key for key, token in known.items() if token.status == "blocked"}
    if freed := [token.id for key, token in tokens.items() if key in was_blocked and token.status == "accepted"]:
        reading.note(f"no longer blocked: {listed(freed)}")
    return TokenTable(list(tokens.values()), ignored, reading.remarks())
