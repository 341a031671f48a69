"""Sessions, totals and other records as CSV that a spreadsheet opens safely."""

import csv
import io
from collections.abc import AsyncIterator, Sequence
from datetime import datetime
from decimal import Decimal
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo

from fastapi import Query
from fastapi.responses import StreamingResponse

from classcharge.csms.contract.session import Session
from classcharge.csms.drivers.driver import Holder
from classcharge.csms.drivers.totals import Total
from classcharge.csms.store import Store
from classcharge.csms.views.cards import shown_card, shown_label
from classcharge.csms.views.sessions import held_by
from classcharge.text import without_formulas

Separator = Literal["comma", "semicolon"]
SeparatorQuery = Annotated[Separator, Query(description="`semicolon` also writes decimal commas.")]
Cell = str | int | float | Decimal | datetime | None
CSV_ROUTE: dict[str, Any] = {"response_class": StreamingResponse, "responses": {200: {"content": {"text/csv": {}}}}}

SESSION_COLUMNS = (
    *("id", "charger_id", "connector_id", "token", "label", "started_at", "ended_at"),
    *("energy_kwh", "solar_kwh", "cost", "flags", "stop_reason", "driver_id", "group"),
)
TOTAL_COLUMNS = ("month", "token", "label", "sessions", "energy_kwh", "solar_kwh", "cost", "driver_id", "group")
DECIMAL_MARKS: dict[Separator, str] = {"comma": ".", "semicolon": ","}
_CHUNK_CHARACTERS = 32_768


def local_time(at: float | None, zone: ZoneInfo) -> str | None:
    return None if at is None else datetime.fromtimestamp(int(at), zone).isoformat(" ")


def session_row(holder: Holder | None, zone: ZoneInfo, session: Session) -> Sequence[Cell]:
    label, *held = held_by(holder).values()
    who = session.id, session.charger_id, session.connector_id, shown_card(session.token), shown_label(label)
    times = local_time(session.started_at, zone), local_time(session.ended_at, zone)
    amounts = float(session.energy_kwh), float(session.solar_kwh), float(session.cost)
    return *who, *times, *amounts, " ".join(session.flags), session.stop_reason, *held


def total_row(total: Total) -> Sequence[Cell]:
    label, *held = held_by(total.holder).values()
    who = total.month, shown_card(total.token), shown_label(label)
    return *who, total.sessions, total.energy_kwh, total.solar_kwh, total.cost, *held


async def csv_chunks(
    header: Sequence[str], rows: AsyncIterator[Sequence[Cell]], separator: Separator
) -> AsyncIterator[bytes]:
    """UTF-8 with a byte-order mark, which Excel needs. Semicolons go with decimal commas."""
    delimiter, mark = "," if separator == "comma" else ";", DECIMAL_MARKS[separator]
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
    return StreamingResponse(chunks, media_type="text/csv", headers=attachment(name))


def attachment(name: str) -> dict[str, str]:
    """The header that makes a browser save an answer. `name` is ASCII, without quotes."""
    return {"Content-Disposition": f'attachment; filename="{name}"'}


def _spelled(cell: Cell, mark: str) -> Cell:
    if isinstance(cell, float):
        return f"{cell:.4f}".replace(".", mark)
    if isinstance(cell, Decimal):
        return f"{cell:f}".replace(".", mark)
    return without_formulas(cell) if isinstance(cell, str) else cell
