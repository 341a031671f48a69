"""Writes tables as an xlsx workbook (ECMA-376), a row at a time between turns of the event loop.

openpyxl would spool the rows to temporary files, which would put drivers' names on the disk outside the data folder.
"""

import io
import re
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal
from html import escape
from string import ascii_uppercase
from zipfile import ZIP_DEFLATED, ZipFile

from classcharge.csms.web.export import Cell

XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
_HEAD = '<?xml version="1.0" encoding="UTF-8" standalone="yes"?>\n'
_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN, _RELATIONS = f"{_SCHEMAS}/spreadsheetml/2006/main", f"{_SCHEMAS}/officeDocument/2006/relationships"
_LETTERS = [first + second for first in ("", *ascii_uppercase) for second in ascii_uppercase]
_DAY_ZERO, _DAY = datetime(1899, 12, 30), timedelta(days=1)  # noqa: DTZ001
_LIKE_AN_ESCAPE = re.compile("_(?=x[0-9a-fA-F]{4}_)")
"""A spreadsheet reads _x0041_ as A."""

_MOST_DECIMALS = 6
_FORMATS = [*(f"0.{'0' * count}".rstrip(".") for count in range(_MOST_DECIMALS + 1)), "yyyy-mm-dd hh:mm:ss", "@"]
_WHOLE, _TIME, _TEXT, _TITLE = 1, len(_FORMATS) - 1, len(_FORMATS), len(_FORMATS) + 1
"""Indexes of cell styles. That of a number with n decimals is `_WHOLE + n`."""
_FIRST_OWN_FORMAT = 164


@dataclass(frozen=True, slots=True)
class ExportTable:
    name: str
    columns: dict[str, int]
    """Each title, with its width in characters."""
    rows: AsyncIterator[Sequence[Cell]]
    """Their text has no control characters, which XML cannot hold."""


async def workbook(tables: Sequence[ExportTable]) -> bytes:
    """A sheet for each table. A time is written as its own clock shows it, since a cell has no time zone."""
    file = io.BytesIO()
    with ZipFile(file, "w", ZIP_DEFLATED, compresslevel=3) as archive:
        for name, xml in _frame([table.name for table in tables]).items():
            with archive.open(name, "w") as part:
                part.write((_HEAD + xml).encode())
        for number, table in enumerate(tables, 1):
            with archive.open(f"xl/worksheets/sheet{number}.xml", "w") as part:
                async for xml in _sheet(table):
                    part.write(xml.encode())
    return file.getvalue()


async def _sheet(table: ExportTable) -> AsyncIterator[str]:
    widths = "".join(
        f'<col min="{number}" max="{number}" width="{max(width, len(title)) + 2}" customWidth="1"/>'
        for number, (title, width) in enumerate(table.columns.items(), 1)
    )
    yield (
        f'{_HEAD}<worksheet xmlns="{_MAIN}"><sheetViews><sheetView workbookViewId="0">'
        '<pane ySplit="1" topLeftCell="A2" activePane="bottomLeft" state="frozen"/>'
        f"</sheetView></sheetViews><cols>{widths}</cols><sheetData>{_row(1, list(table.columns), _TITLE)}"
    )
    number = 1
    async for row in table.rows:
        yield _row(number := number + 1, row, _TEXT)
    yield "</sheetData></worksheet>"


def _row(number: int, cells: Sequence[Cell], text_style: int) -> str:
    parts = []
    for letter, cell in zip(_LETTERS, cells, strict=False):
        if cell is None or cell == "":
            continue
        if isinstance(cell, str):
            text = _LIKE_AN_ESCAPE.sub("_x005F_", escape(cell, quote=False))
            rest = f's="{text_style}" t="inlineStr"><is><t xml:space="preserve">{text}</t></is>'
        elif isinstance(cell, datetime):
            rest = f's="{_TIME}"><v>{(cell.replace(tzinfo=None) - _DAY_ZERO) / _DAY}</v>'
        else:
            digits = f"{cell:f}" if isinstance(cell, Decimal) else str(cell)
            rest = f's="{_WHOLE + min(len(digits.partition(".")[2]), _MOST_DECIMALS)}"><v>{digits}</v>'
        parts.append(f'<c r="{letter}{number}" {rest}</c>')
    return f'<row r="{number}">{"".join(parts)}</row>'


def _frame(names: Sequence[str]) -> dict[str, str]:
    """Every part but the sheets, by its path."""
    parts = [*(("worksheet", f"worksheets/sheet{n}.xml") for n in range(1, len(names) + 1)), ("styles", "styles.xml")]
    types = "".join(
        f'<Override PartName="/xl/{path}" ContentType="{XLSX.removesuffix("sheet")}{kind}+xml"/>'
        for kind, path in [("sheet.main", "workbook.xml"), *parts]
    )
    sheets = "".join(f'<sheet name="{escape(name)}" sheetId="{n}" r:id="rId{n}"/>' for n, name in enumerate(names, 1))
    return {
        "[Content_Types].xml": f'<Types xmlns="{_SCHEMAS}/package/2006/content-types">'
        '<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>'
        f'<Default Extension="xml" ContentType="application/xml"/>{types}</Types>',
        "_rels/.rels": _relationships([("officeDocument", "xl/workbook.xml")]),
        "xl/workbook.xml": f'<workbook xmlns="{_MAIN}" xmlns:r="{_RELATIONS}">'
        f"<bookViews><workbookView/></bookViews><sheets>{sheets}</sheets></workbook>",
        "xl/_rels/workbook.xml.rels": _relationships(parts),
        "xl/styles.xml": _styles(),
    }


def _relationships(parts: Sequence[tuple[str, str]]) -> str:
    each = (
        f'<Relationship Id="rId{number}" Type="{_RELATIONS}/{kind}" Target="{path}"/>'
        for number, (kind, path) in enumerate(parts, 1)
    )
    return f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">{"".join(each)}</Relationships>'


def _styles() -> str:
    def style(format_id: int = 0, font: int = 0) -> str:
        applied = 'applyNumberFormat="1" applyFont="1"'
        return f'<xf numFmtId="{format_id}" fontId="{font}" fillId="0" borderId="0" xfId="0" {applied}/>'

    formats = dict(enumerate(_FORMATS, _FIRST_OWN_FORMAT))
    lists = {
        "numFmts": [f'<numFmt numFmtId="{number}" formatCode="{code}"/>' for number, code in formats.items()],
        "fonts": [f'<font>{bold}<sz val="11"/><name val="Calibri"/></font>' for bold in ("", "<b/>")],
        "fills": [f'<fill><patternFill patternType="{kind}"/></fill>' for kind in ("none", "gray125")],
        "borders": ["<border><left/><right/><top/><bottom/><diagonal/></border>"],
        "cellStyleXfs": ['<xf numFmtId="0" fontId="0" fillId="0" borderId="0"/>'],
        "cellXfs": [style(), *map(style, formats), style(font=1)],
        "cellStyles": ['<cellStyle name="Normal" xfId="0" builtinId="0"/>'],
    }
    content = "".join(f'<{tag} count="{len(items)}">{"".join(items)}</{tag}>' for tag, items in lists.items())
    return f'<styleSheet xmlns="{_MAIN}">{content}</styleSheet>'
