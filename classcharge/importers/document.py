"""Tells workbooks, XML, JSON and text tables apart by their content, and finds the table in a JSON value."""

import gzip
import io
import json
import re
import zipfile
import zlib
from collections import defaultdict
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from classcharge.importers.layout import text_table, workbook_table
from classcharge.importers.numbers import cell_text
from classcharge.importers.reading import FileImport, quoted
from classcharge.importers.stamps import parse_stamp
from classcharge.importers.table import Table
from classcharge.importers.workbook import is_workbook
from classcharge.text_files import MAX_BYTES, decode, words

JsonObject = dict[str, Any]
Document = Table | Element | JsonObject | list[Any]

_MAX_DEPTH = 8
_INHERITED = re.compile(r"\b(unit|currency|area|zone|timezone)$")


def parse_document(data: bytes, reading: FileImport) -> Document:
    data = unpacked(data, reading)
    if is_workbook(data):
        return workbook_table(data, reading)
    doubt = f"read as Windows-1252, which may garble names; if so, set {reading.options.spell('encoding', 'cp1251')}"
    text = decode(data, reading.name, reading.options.encoding, lambda: reading.note(f"{doubt} or the like"))
    if re.match(r"\s*<[?!\w]", text):
        return _xml(text, reading)
    if re.match(r'\s*(//.*\s*)?(\{|\[\s*[\[\]{"\d])', text):
        return _json(text, reading)
    return text_table(text, reading)


def as_table(document: Document, reading: FileImport) -> Table:
    """In JSON, the table is the largest set of records with the same keys, wherever they are."""
    if isinstance(document, Table):
        return document
    if isinstance(document, Element):
        raise reading.error("XML is read only for ENTSO-E prices; use CSV, xlsx or JSON")
    groups: dict[frozenset[str], list[JsonObject]] = defaultdict(list)
    for records in _record_lists(document, {}, 0):
        groups[frozenset(key for record in records for key in record)] += records
    return records_table(max(groups.values(), key=len, default=[]), reading)


def records_table(records: list[JsonObject], reading: FileImport) -> Table:
    reading.row_word = "record"
    header = list(dict.fromkeys(key for record in records for key in record))
    rows = ([cell_text(record.get(key)).strip() for key in header] for record in records)
    return Table.of(reading, header, enumerate(rows, 1))


def objects(value: Any) -> list[JsonObject]:
    """The objects in a JSON list; none if it is anything else."""
    return [item for item in value if isinstance(item, dict)] if isinstance(value, list) else []


def member(value: Any, *keys: str) -> Any:
    """What lies at a path of keys, or None."""
    for key in keys:
        value = value.get(key) if isinstance(value, dict) else None
    return value


def json_mistake(error: json.JSONDecodeError) -> str:
    before, after = error.doc[: error.pos].rstrip(), error.doc[error.pos :]
    if (before.endswith(",") and after.startswith(("]", "}"))) or "trailing comma" in error.msg:
        return "there is a comma after the last entry"
    return "JSON has no comments" if after.startswith(("//", "/*", "#")) else error.msg


def _xml(text: str, reading: FileImport) -> Element:
    if re.match(r"\s*<(!doctype html|html)", text, re.IGNORECASE):
        raise reading.error("this is a web page, not data")
    try:
        root: Element = ElementTree.fromstring(text.lstrip(), forbid_dtd=True)
    except ParseError as error:
        raise reading.error(f"not valid XML: {error}") from None
    except DefusedXmlException:
        raise reading.error("XML with a document type or entities is not read") from None
    return root


def _json(text: str, reading: FileImport) -> JsonObject | list[Any]:
    def one_value_each(pairs: list[tuple[str, Any]]) -> JsonObject:
        members = dict(pairs)
        for key, value in pairs if len(members) < len(pairs) else ():
            if members[key] != value:
                raise reading.error(f"the key {quoted(key)} is given twice, with different values")
        return members

    try:
        if re.match(r"\s*\{.*\}[ \t]*\n\s*\{", text):
            return [json.loads(line, object_pairs_hook=one_value_each) for line in text.split("\n") if line.strip()]
        value: JsonObject | list[Any] = json.loads(text, object_pairs_hook=one_value_each)
    except json.JSONDecodeError as error:
        raise reading.error(f"not valid JSON: {json_mistake(error)}", error.lineno) from None
    except (RecursionError, ValueError):
        raise reading.error("JSON that is nested too deeply or has a number of absurd length") from None
    return value


def _is_scalar(value: Any) -> bool:
    return not isinstance(value, dict | list)


def _record_lists(value: Any, inherited: JsonObject, depth: int) -> Iterator[list[JsonObject]]:
    """Lists of objects or of pairs, parallel arrays, and times mapped to values; each with the units around it."""
    if depth > _MAX_DEPTH or _is_scalar(value) or not value:
        return
    if isinstance(value, list):
        records = [_flat(item) for item in objects(value) or _rows_as_records(value)]
    else:
        inherited = inherited | {k: v for k, v in value.items() if _is_scalar(v) and _INHERITED.search(words(k))}
        arrays = {key: column for key, item in value.items() if (column := _as_column(item))}
        if parse_stamp(next(iter(value)), numbers=True):
            records = [_flat({"time": key, "value": item}) for key, item in value.items()]
        else:
            longest = max(map(len, arrays.values()), default=0)
            arrays = {key: item for key, item in arrays.items() if len(item) == longest}
            rows = zip(*arrays.values(), strict=True) if len(arrays) > 1 else ()
            records = [dict(zip(arrays, row, strict=True)) for row in rows]
    if records:
        yield [inherited | record for record in records]
    for key, child in enumerate(value) if isinstance(value, list) else value.items():
        if not _is_scalar(child):
            unit = {"unit": key} if re.search(r"\b[km]?wh?\b", words(str(key))) else {}
            yield from _record_lists(child, inherited | unit, depth + 1)


def _rows_as_records(value: list[Any]) -> list[JsonObject]:
    """Rows under a row of names, or else pairs of a time and a value."""
    rows = [item for item in value if isinstance(item, list)]
    if rows and all(isinstance(name, str) and not parse_stamp(name) for name in rows[0]):
        return [dict(zip(rows[0], row, strict=False)) for row in rows[1:]]
    return [{"time": row[0], "value": row[1]} for row in rows if len(row) == 2]


def _as_column(value: Any) -> list[Any]:
    """A list of plain values, or the same under their row numbers, as pandas writes it."""
    if isinstance(value, dict) and "0" in value:
        value = list(value.values())
    return value if isinstance(value, list) and all(map(_is_scalar, value)) else []


def _flat(record: JsonObject) -> JsonObject:
    flat = {key: value for key, value in record.items() if _is_scalar(value)}
    for key, inner in record.items():
        if isinstance(inner, dict):
            flat |= {f"{key}.{name}": value for name, value in inner.items() if _is_scalar(value)}
    return flat


def unpacked(data: bytes, reading: FileImport) -> bytes:
    """The content of a gzip file or of a zip file with one member. Anything else stays as it is."""
    try:
        if data.startswith(b"\x1f\x8b"):
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_BYTES + 1)
        elif data.startswith(b"PK\x03\x04"):
            archive = zipfile.ZipFile(io.BytesIO(data))
            names = [name for name in archive.namelist() if not (name.endswith("/") or name.startswith("__MACOSX/"))]
            if len(names) == 1:
                data = archive.open(names[0]).read(MAX_BYTES + 1)
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile):
        raise reading.error("a compressed file or workbook that is damaged or needs a password") from None
    if len(data) > MAX_BYTES:
        raise reading.error(f"unpacks to more than the limit of {MAX_BYTES >> 20} MB")
    return data
