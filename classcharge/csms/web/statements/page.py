"""Statements as one page of HTML, which prints each driver or group on a sheet of its own."""

import calendar
from collections.abc import AsyncIterator, Iterable, Sequence
from html import escape
from pathlib import Path
from typing import Literal

from classcharge.csms.books.line import Amounts, Line
from classcharge.csms.views.sessions import FLAGS
from classcharge.csms.web.statements.statement import (
    Statement,
    StatementPart,
    names_of,
    percent,
    reason_of,
    without_controls,
)
from classcharge.tasks import Pace

SheetsBy = Literal["driver", "group"]

_STYLE = Path(__file__).parents[1] / "static" / "statement.css"
_STATIC = "../../../../static"
"""Seen from the page's address, so that it holds behind a proxy that adds a prefix."""
_LINKED = f'<link rel="stylesheet" href="{_STATIC}/statement.css"><link rel="icon" href="{_STATIC}/icon.svg">'
_TITLES = {
    **{"energy_kwh": "kWh", "energy_amount": "Energy", "session_fee": "Session fee", "idle_fee": "Idle fee"},
    **{"net": "Net", "tax": "Tax", "total": "Total", "site_cost": "Site's cost"},
}
_KINDS = {
    "late": "This session was not in the statement of its own month.",
    "reversal": "Takes back the line of {month}.",
    "corrected": "Replaces the line of {month}.",
}
_CHUNK_CHARACTERS = 32_768


async def printable_page(statement: Statement, site: str, by: SheetsBy, *, standalone: bool) -> AsyncIterator[bytes]:
    """A `standalone` page holds its style, which the content security policy allows only in a saved file."""
    style = f"<style>{_STYLE.read_text('utf-8')}</style>" if standalone else _LINKED
    title = _text(f"Charging statement, {_month_name(statement.month.name)}, {site}")
    chunk = (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{title}</title>{style}</head><body>"
    )
    pace, parts = Pace(), await statement.parts(by)
    for part in parts:
        async for html in _sheet(statement, site, by, part):
            if len(chunk := chunk + html) > _CHUNK_CHARACTERS:
                yield chunk.encode()
                chunk = ""
            await pace.rest_if_due()
    if not parts:
        why = "This month is archived, and its lines are gone." if statement.is_archived else "There are no sessions."
        chunk += f"<section>{_header(statement, site, why, '')}</section>"
    yield f"{chunk}</body></html>".encode()


async def _sheet(statement: Statement, site: str, by: SheetsBy, part: StatementPart) -> AsyncIterator[str]:
    line, is_group = part.latest, by == "group"
    if is_group:
        name, about = line.group or "No group", ""
    else:
        name, reference = _driver(line)
        about = " · ".join(filter(None, (reference, part.groups())))
    before = ["Session", *(["Driver"] if is_group else []), "Charger", "Meter, kWh", "Rates"]
    width = len(before) + len(statement.amounts)
    titles = "".join(f'<th scope="col">{title}</th>' for title in before)
    titles += "".join(f'<th scope="col" class="number">{_TITLES[name]}</th>' for name in statement.amounts)
    # The table's head is repeated on every printed page, so it says whose page that is.
    running = _text(f"{name} · {statement.month.name} · {statement.state} · amounts in {statement.month.currency}")
    yield (
        f"<section>{_header(statement, site, name, about)}<table><thead>"
        f'<tr><td class="running" colspan="{width}">{running}</td></tr><tr>{titles}</tr></thead>'
    )
    flags: set[str] = set()
    includes_tax = False
    for line in part.lines:
        flags.update(line.flags)
        includes_tax |= line.tax_included and line.tax_percent > 0
        yield _line(statement, line, width, with_driver=is_group)
    by_tax = await statement.parts("tax", part.lines)
    sums = [(f"At {percent(each.latest.tax_percent)} % tax", each.sums) for each in by_tax]
    sums.append((f"Total of {part.sums.sessions} session{'' if part.sums.sessions == 1 else 's'}", part.sums))
    rows = (
        f'<tr><th scope="row" colspan="{len(before)}">{title}</th>{_amounts(statement, each)}</tr>'
        for title, each in sums
    )
    notes = [f"{_flag(flag)}: {FLAGS[flag]}" for flag in sorted(flags) if flag in FLAGS]
    if includes_tax:
        notes.append("Where the price includes tax, so do the rates, the energy and the fees.")
    notes.append(f"Times are those of {statement.zone.key}. A session belongs to the month in which it started.")
    yield f'<tbody class="sums">{"".join(rows)}</tbody></table><footer>{_paragraphs(notes)}</footer></section>'


def _header(statement: Statement, site: str, name: str, about: str) -> str:
    if closed := statement.month.closed:
        state = f"<p>Closed on {statement.local(closed.closed_at):%Y-%m-%d}.</p>"
    else:
        state = '<p class="provisional">Provisional: the month is not closed, and its figures may change.</p>'
    return (
        f"<header><div><p>Charging statement · {_month_name(statement.month.name)}</p>"
        f"<h1>{_text(name)}</h1>{_paragraphs([about])}</div>"
        f"<div><p><strong>{_text(site)}</strong></p><p>This is not an invoice.</p>{state}</div></header>"
    )


def _line(statement: Statement, line: Line, width: int, *, with_driver: bool) -> str:
    times = (f"{statement.local(at):%Y-%m-%d %H:%M}" for at in (line.started_at, line.ended_at) if at is not None)
    readings = ("?" if kwh is None else f"{kwh:f}" for kwh in (line.start_register_kwh, line.stop_register_kwh))
    rates = statement.rates_of(line)
    if line.idle_min and (price := statement.price_of(line)):
        capped = "" if price.idle_fee_max is None else f", at most {price.idle_fee_max:f}"
        rates.append(f"idle {line.idle_min} min at {price.idle_fee_per_hour:f}/h{capped}")
    cells = [
        _cell(times, "figures"),
        _cell(_driver(line)) if with_driver else "",
        _cell([f"{line.charger_id}/{line.connector_id or '?'}", line.serial]),
        _cell(readings, "figures"),
        _cell(rates),
    ]
    remark = _remark(line)
    second = f'<tr><td class="remark" colspan="{width}">{_text(remark)}</td></tr>' if remark else ""
    return f"<tbody><tr>{''.join(cells)}{_amounts(statement, line)}</tr>{second}</tbody>"


def _remark(line: Line) -> str:
    kind = _KINDS.get(line.kind, "").format(month=line.corrects and _month_name(line.corrects))
    flags = f"Flags: {', '.join(map(_flag, line.flags))}." if line.flags else ""
    reason = reason_of(line)
    return " ".join(filter(None, (kind, flags, reason and f"Reason: {reason}")))


def _amounts(statement: Statement, amounts: Amounts) -> str:
    return "".join(f'<td class="number {name}">{getattr(amounts, name):f}</td>' for name in statement.amounts)


def _cell(texts: Iterable[str], kind: str = "words") -> str:
    return f'<td class="{kind}">{"<br>".join(_text(text) for text in texts if text)}</td>'


def _paragraphs(texts: Sequence[str]) -> str:
    return "".join(f"<p>{_text(text)}</p>" for text in texts if text)


def _text(text: str) -> str:
    return escape(without_controls(text))


def _driver(line: Line) -> tuple[str, str]:
    name, reference = names_of(line)
    return name or line.driver_id or "No driver", reference


def _flag(flag: str) -> str:
    return flag.replace("_", " ")


def _month_name(month: str) -> str:
    return f"{calendar.month_name[int(month[5:])]} {month[:4]}"
