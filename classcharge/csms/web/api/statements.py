"""A month's statements and totals, as files and as a page to print."""

import re
import unicodedata
from typing import Annotated, Any, get_args
from zoneinfo import ZoneInfo

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.responses import StreamingResponse

from classcharge.csms.web import export
from classcharge.csms.web.api.months import LineFilter, MonthName
from classcharge.csms.web.context import LedgerDep, RegistryDep
from classcharge.csms.web.statements.page import SheetsBy, printable_page
from classcharge.csms.web.statements.statement import Statement, TotalsBy, names_of
from classcharge.csms.web.statements.tables import lines_table, totals_table
from classcharge.csms.web.xlsx import XLSX, ExportTable, workbook

router = APIRouter(tags=["books"])

_XLSX_ROUTE: dict[str, Any] = {"response_class": Response, "responses": {200: {"content": {XLSX: {}}}}}
_HTML_ROUTE: dict[str, Any] = {"response_class": StreamingResponse, "responses": {200: {"content": {"text/html": {}}}}}
_TotalsQuery = Annotated[TotalsBy, Query(description="A row for each driver, group or tax rate, or one for the month.")]


async def _statement(
    month: MonthName,
    request: Request,
    wanted: LineFilter,
    ledger: LedgerDep,
    registry: RegistryDep,
    site_cost: Annotated[bool, Query(description="False leaves out what the energy cost the site.")] = True,
) -> Statement:
    found = await (await ledger.reader()).month(month)
    return Statement(
        month=found,
        lines=list(filter(wanted, found.lines)),
        driver_id=request.query_params.get("driver_id"),
        group=request.query_params.get("group"),
        zone=ZoneInfo(found.closed.timezone) if found.closed else registry.site.zone,
        prices=ledger.prices.all,
        with_site_cost=site_cost,
    )


_Asked = Annotated[Statement, Depends(_statement)]


@router.get("/months/{month}/statement.csv", **export.CSV_ROUTE)
async def export_statement_csv(statement: _Asked, separator: export.SeparatorQuery = "comma") -> StreamingResponse:
    """The month's lines, oldest first."""
    table = lines_table(statement, export.DECIMAL_MARKS[separator])
    return _csv(table, separator, _file_name("statement", statement, "csv"))


@router.get("/months/{month}/statement.xlsx", **_XLSX_ROUTE)
async def export_statement_xlsx(statement: _Asked) -> Response:
    """The month's lines, and a sheet for each kind of totals."""
    tables = [lines_table(statement), *[await totals_table(statement, by) for by in get_args(TotalsBy)]]
    return await _xlsx(tables, _file_name("statement", statement, "xlsx"))


@router.get("/months/{month}/statement.html", **_HTML_ROUTE)
async def print_statement(
    statement: _Asked,
    registry: RegistryDep,
    by: Annotated[SheetsBy | None, Query(description="Who gets a sheet: each driver, unless `group` is given.")] = None,
    download: Annotated[bool, Query(description="As a file that holds its own style.")] = False,
) -> StreamingResponse:
    """A page to print, with each driver or group on a sheet of its own."""
    by = by or ("group" if statement.group is not None and statement.driver_id is None else "driver")
    page = printable_page(statement, registry.site.premises.name, by, standalone=download)
    headers = export.attachment(_file_name("statement", statement, "html")) if download else None
    return StreamingResponse(page, media_type="text/html", headers=headers)


@router.get("/months/{month}/totals.csv", **export.CSV_ROUTE)
async def export_month_totals_csv(
    statement: _Asked, by: _TotalsQuery = "driver", separator: export.SeparatorQuery = "comma"
) -> StreamingResponse:
    """What the month's lines add up to."""
    return _csv(await totals_table(statement, by), separator, _file_name(f"totals-by-{by}", statement, "csv"))


@router.get("/months/{month}/totals.xlsx", **_XLSX_ROUTE)
async def export_month_totals_xlsx(statement: _Asked, by: _TotalsQuery = "driver") -> Response:
    """What the month's lines add up to, on one sheet."""
    return await _xlsx([await totals_table(statement, by)], _file_name(f"totals-by-{by}", statement, "xlsx"))


def _csv(table: ExportTable, separator: export.Separator, name: str) -> StreamingResponse:
    chunks = export.csv_chunks(list(table.columns), table.rows, separator)
    return StreamingResponse(chunks, media_type="text/csv", headers=export.attachment(name))


async def _xlsx(tables: list[ExportTable], name: str) -> Response:
    return Response(await workbook(tables), media_type=XLSX, headers=export.attachment(name))


def _file_name(kind: str, statement: Statement, suffix: str) -> str:
    """Such as statement-2030-03-sales-provisional.csv."""
    driver, group = statement.driver_id, statement.group
    if driver and statement.lines:
        driver = _slug(names_of(statement.lines[-1])[0]) or driver
    words = (
        *(kind, statement.month.name),
        "" if group is None else _slug(group or "no group") or "group",
        "" if driver is None else _slug(driver or "no driver"),
        "" if statement.month.closed else statement.state,
    )
    return f"{'-'.join(filter(None, words))}.{suffix}"


def _slug(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.casefold()).encode("ascii", "ignore").decode()
    return "-".join(re.findall("[a-z0-9]+", letters))[:40]
