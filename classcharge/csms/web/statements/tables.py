"""A statement's lines and totals as tables, for CSV and xlsx. Programs import them: only add columns, at the end."""

from collections.abc import AsyncIterator, Iterable, Iterator, Sequence
from operator import attrgetter

from classcharge.csms.books.line import Sums
from classcharge.csms.web.export import Cell
from classcharge.csms.web.statements.statement import (
    Statement,
    StatementPart,
    TotalsBy,
    names_of,
    percent,
    reason_of,
    without_controls,
)
from classcharge.csms.web.xlsx import ExportTable
from classcharge.tasks import Pace

_DRIVER = {"driver_id": 13, "driver": 24, "reference": 12, "group": 16}
_SESSION = {
    **{"session_id": 8, "kind": 9, **_DRIVER, "started_at": 19, "ended_at": 19},
    **{"charger_id": 12, "connector_id": 4, "serial": 16, "start_register_kwh": 12, "stop_register_kwh": 12},
    **{"rates": 36, "idle_min": 5, "tax_percent": 5, "tax_included": 4},
}
_REMARKS = {"flags": 20, "corrects": 8, "reason": 40}
_TOTALS: dict[TotalsBy, tuple[str, dict[str, int]]] = {
    "driver": ("Drivers", _DRIVER),
    "group": ("Groups", {"group": 24}),
    "tax": ("Tax", {"tax_percent": 5}),
    "month": ("Month", {}),
}


def lines_table(statement: Statement, decimal_mark: str = ".") -> ExportTable:
    statement.expect_lines()
    return _table(statement, "Lines", _SESSION, _REMARKS, _line_rows(statement, decimal_mark))


async def totals_table(statement: Statement, by: TotalsBy) -> ExportTable:
    (name, columns), amounts = _TOTALS[by], attrgetter(*statement.amounts)
    totals: Iterable[tuple[Sequence[Cell], Sums]]
    if statement.is_archived:
        totals = _archived_totals(statement, by)
    else:
        totals = ((_subject(part, by), part.sums) for part in await statement.parts(by))
    if by == "month":
        totals = [((), statement.added([sums for _, sums in totals]))]
    rows = (((*subject, sums.sessions), amounts(sums), ()) for subject, sums in totals)
    return _table(statement, name, columns | {"sessions": 6}, {}, rows)


_Row = tuple[Sequence[Cell], Sequence[Cell], Sequence[Cell]]
"""The cells before the amounts, the amounts, and the cells after them."""


def _table(
    statement: Statement, name: str, before: dict[str, int], after: dict[str, int], rows: Iterable[_Row]
) -> ExportTable:
    month = statement.month

    async def paced() -> AsyncIterator[Sequence[Cell]]:
        pace = Pace()
        for first, amounts, last in rows:
            row = month.name, statement.state, *first, *amounts, month.currency, *last
            yield [without_controls(cell) if isinstance(cell, str) else cell for cell in row]
            await pace.rest_if_due()

    columns = {"month": 7, "state": 11, **before, **dict.fromkeys(statement.amounts, 10), "currency": 3, **after}
    return ExportTable(name, columns, paced())


def _line_rows(statement: Statement, decimal_mark: str) -> Iterator[_Row]:
    amounts = attrgetter(*statement.amounts)
    for line in statement.lines:
        session = (
            *(line.session_id, line.kind, line.driver_id, *names_of(line), line.group),
            *(statement.local(line.started_at), None if line.ended_at is None else statement.local(line.ended_at)),
            *(line.charger_id, line.connector_id, line.serial, line.start_register_kwh, line.stop_register_kwh),
            *(" + ".join(statement.rates_of(line, decimal_mark)), line.idle_min, percent(line.tax_percent)),
            "yes" if line.tax_included else "no",
        )
        yield session, amounts(line), (" ".join(line.flags), line.corrects, reason_of(line))


def _subject(part: StatementPart, by: TotalsBy) -> Sequence[Cell]:
    line = part.latest
    if by == "driver":
        return line.driver_id, *names_of(line), part.groups()
    return [line.group if by == "group" else percent(line.tax_percent)]


def _archived_totals(statement: Statement, by: TotalsBy) -> list[tuple[Sequence[Cell], Sums]]:
    if by not in ("group", "month") or statement.driver_id is not None:
        statement.expect_lines()
    return [([group], sums) for group, sums in statement.month.groups() if statement.group in (None, group or "")]
