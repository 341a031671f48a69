"""Reads signed readings from a user's file: the transparency software's XML, or OCMF records as text."""

import base64
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from classcharge.config.meter_keys import key_as_hex
from classcharge.csms.contract.events import SignedValue
from classcharge.csms.contract.ocmf import HEADER, OcmfRecord, is_ocmf
from classcharge.errors import InputError
from classcharge.text_files import decode, read_bytes

MAX_FILE_READINGS = 100_000
_MAX_TAGS = 10 * MAX_FILE_READINGS
_RECORD = re.compile(rb"(?m)^[ \t]*(?=OCMF\|)")
_DECODERS: dict[str, Callable[[str], bytes]] = {"base64": base64.b64decode, "hex": bytes.fromhex}


def read_signed_file(path: Path) -> list[SignedValue]:
    data = read_bytes(path)
    # Line ends and bytes that are not UTF-8 may be part of what was signed, so OCMF is read as it is if it can be.
    plain = data.removeprefix(b"\xef\xbb\xbf").lstrip()
    if not plain.startswith(HEADER.encode()):
        plain = decode(data, str(path)).strip().encode()
    if plain.count(HEADER.encode()) > MAX_FILE_READINGS or plain.count(b"<") > _MAX_TAGS:
        raise InputError(f"{path}: more than {MAX_FILE_READINGS:,} readings")
    if plain.startswith(b"<"):
        readings = list(_from_xml(plain.decode(), path))
    else:
        records = (each.rstrip(b" \t\r\n\x00\x1a") for each in _RECORD.split(plain)[1:])
        readings = [_reading(each, "", f"{path}, reading {number}") for number, each in enumerate(records, 1)]
    if not readings:
        raise InputError(f"{path}: no signed reading; give the transparency software's XML, or lines that begin OCMF|")
    return readings


def _from_xml(text: str, path: Path) -> Iterator[SignedValue]:
    try:
        root = ElementTree.fromstring(text)
    except (ParseError, DefusedXmlException) as error:
        raise InputError(f"{path}: not readable as XML: {str(error)[:200]}") from None
    for number, value in enumerate(root.findall("{*}value"), 1):
        where = f"{path}, value {number}"
        yield _reading(_content(value.find("{*}signedData"), where), value.findtext("{*}publicKey", ""), where)


def _content(signed: Element | None, where: str) -> bytes:
    if signed is None or not (text := signed.text or "").strip():
        raise InputError(f"{where}: signedData is missing or empty")
    encoding = signed.get("encoding", "")
    try:
        return text.encode() if is_ocmf(text) else _DECODERS.get(encoding, str.encode)(text)
    except ValueError:
        raise InputError(f"{where}: signedData is not {encoding}") from None


def _reading(data: bytes, key: str, where: str) -> SignedValue:
    if not is_ocmf(text := data.decode("latin-1")):
        return SignedValue(at=0, text=text, charset="latin-1", other_format="")
    record = OcmfRecord(data)
    key = key.strip() or record.public_key.strip()
    try:
        public_key = key_as_hex(key) if key else None
    except ValueError as error:
        raise InputError(f"{where}: {error}") from None
    return SignedValue.of_ocmf(data, at=0, place=record.place or "between", public_key=public_key)
