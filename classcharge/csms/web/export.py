"""Sessions, totals and other records as CSV that a spreadsheet opens safely."""

import csv
import io
from collections.abc import AsyncIterator, Sequence
from datetime import datetime
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

from fastapi import Query
from fastapi.responses import StreamingResponse

from classcharge.csms.contract.session import Session
from classcharge.csms.store import Store
from classcharge.csms.store.sessions import Total
from classcharge.csms.transactions.tokens import Tokens
from classcharge.csms.views.cards import shown_card, shown_label
from classcharge.text import without_formulas

Separator = Literal["comma", "semicolon"]
SeparatorQuery = Annotated[Separator, Query(description="`semicolon` also writes decimal commas.")]
Cell = str | int | float | None
CSV_ROUTE: dict[str, Any] = {"response_class": StreamingResponse, "responses": {200: {"content": {"text/csv": {}}}}}

SESSION_COLUMNS = (
    *("id", "charger_id", "connector_id", "token", "label", "started_at", "ended_at"),
    *("energy_kwh", "solar_kwh", "cost", "flags", "stop_reason"),
)
TOTAL_COLUMNS = ("month", "token", "label", "sessions", "energy_kwh", "solar_kwh", "cost")
_CHUNK_CHARACTERS = 32_768


def label_of(tokens: Tokens, token_id: str | None) -> str:
    token = None if token_id is None else tokens.get(token_id)
    return "" if token is None else shown_label(token.label)


def local_time(at: float | None, zone: ZoneInfo) -> str | None:
    return None if at is None else datetime.fromtimestamp(int(at), zone).isoformat(" ")


def session_row(tokens: Tokens, zone: ZoneInfo, session: Session) -> Sequence[Cell]:
    started_at, ended_at = local_time(session.started_at, zone), local_time(session.ended_at, zone)
    who = (
        session.id,
        session.charger_id,
        session.connector_id,
        shown_card(session.token),
        label_of(tokens, session.token),
    )
    amounts = float(session.energy_kwh), float(session.solar_kwh), float(session.cost)
    return *who, started_at, ended_at, *amounts, " ".join(session.flags), session.stop_reason


def total_row(tokens: Tokens, total: Total) -> Sequence[Cell]:
    who = total.month, shown_card(total.token), label_of(tokens, total.token)
    return *who, total.sessions, total.energy_kwh, total.solar_kwh, total.cost


async def csv_chunks(
    header: Sequence[str], rows: AsyncIterator[Sequence[Cell]], separator: Separator
) -> AsyncIterator[bytes]:
    """UTF-8 with a byte-order mark, which Excel needs. Semicolons go with decimal commas."""
    delimiter, mark = (",", ".") if separator == "comma" else (";", ",")
    buffer = io.StringIO()
    buffer.write("\ufeff")
    writer = csv.writer(buffer, delimiter=delimiter)
    writer.writerow(header)
    async for row in rows:
        writer.writerow([_spelled(cell, mark) for cell in row])
        if buffer.tell() > _CHUNK_CHARACTERS:
            yield buffer.getvalue().encode()
            buffer.seek(0)
            buffer.truncate()
    yield buffer.getvalue().encode()


async def download(store: Store, name: str, chunks: AsyncIterator[bytes]) -> StreamingResponse:
    await store.last_session_id()  # a store that is down is a 503, and not an empty file
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    return StreamingResponse(chunks, media_type="text/csv", headers=headers)


def _spelled(cell: Cell, mark: str) -> Cell:
    if isinstance(cell, float):
        return f"{cell:.4f}".replace(".", mark)
    return without_formulas(cell) if isinstance(cell, str) else cell
