"""Numbers and availability in payloads. Whatever is not plainly a finite number is None, never zero."""

import math
import re
from collections.abc import Collection
from typing import Any

import orjson

from classcharge.text import printable

MAX_PAYLOAD_BYTES = 64 * 1024
_LARGEST = 1e12
_NUMBER = re.compile(r"([-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?)\s*(\S{0,2})", re.ASCII)
_LONGEST_NUMBER = 100
_UNITS = {"W": ("kW", 0.001), "kW": ("kW", 1), "mA": ("A", 0.001), "A": ("A", 1), "%": ("%", 1)}
_NO_VALUE = {"", "null", "none", "nan", "unknown", "unavailable", "undef"}
_ONLINE = {"online", "true", "1", "on", "yes", "connected", "available", "ready"}
_OFFLINE = {"offline", "false", "0", "off", "no", "disconnected", "unavailable", "lost"}
_AVAILABILITY_KEYS = {"state", "status", "availability", "available", "online", "connected", "reachable", "value"}

ABSENT = object()
"""A JSON object says nothing about a path, as when a device sends only what has changed."""


def decode(payload: bytes) -> Any:
    """A payload's JSON value, or its text if it is not JSON. One that is too large is returned as it is."""
    if len(payload) > MAX_PAYLOAD_BYTES:
        return payload
    # Scripts on Windows begin with a byte order mark, and some firmware sends the zero that ends a C string.
    payload = payload.removeprefix(b"\xef\xbb\xbf").rstrip(b"\0")
    try:
        return orjson.loads(payload)
    except orjson.JSONDecodeError:
        return payload.decode(errors="replace")


def find(document: Any, path: str) -> Any:
    """What stands at a dotted path of keys and list positions. A key may hold dots itself, as an OBIS code does."""
    parts = path.split(".") if path else []
    while parts:
        used = 1
        if isinstance(document, dict):
            used = next((count for count in range(1, len(parts) + 1) if ".".join(parts[:count]) in document), 0)
            if not used:
                return ABSENT
            document = document[".".join(parts[:used])]
        elif isinstance(document, list) and parts[0].isdecimal() and int(parts[0]) < len(document):
            document = document[int(parts[0])]
        else:
            return None
        del parts[:used]
    return document


def number(value: Any, unit: tuple[str, float] | None = None) -> float | None:
    """A number, also in quotes. Text may name its unit if that is `unit`, such as ("kW", 0.001) for W."""
    if isinstance(value, str):
        match = _NUMBER.fullmatch(value.strip()) if len(value) <= _LONGEST_NUMBER else None
        if match is None or (match[2] and (unit is None or _UNITS.get(match[2]) != unit)):
            return None
        value = float(match[1])
    if isinstance(value, bool) or not isinstance(value, int | float):
        return None
    return float(value) if abs(value) < _LARGEST else None


def total(value: Any, unit: tuple[str, float] | None = None) -> float | None:
    """A number, or the sum of a list of them."""
    if not isinstance(value, list):
        return number(value, unit)
    numbers = [parsed for each in value if (parsed := number(each, unit)) is not None]
    return math.fsum(numbers) if value and len(numbers) == len(value) else None


def word(value: Any) -> str | None:
    """One spelling for text, a number or a boolean: `"On "` is on, `1.0` is 1 and `True` is true."""
    if (parsed := number(value)) is not None:
        return f"{parsed:.12g}"
    return str(value).strip().lower() if isinstance(value, str | bool) else None


def is_no_value(value: Any) -> bool:
    """Whether this is how a publisher says that it has no value."""
    return value is None or word(value) in _NO_VALUE


def availability(payload: bytes, also_online: Collection[str] = ()) -> bool | None:
    """Whether a payload says online. None if it says neither that nor offline, or both."""
    document, own = decode(payload), [decode(each.encode()) for each in also_online]
    if document in own:
        return True
    values = [document]
    if isinstance(document, dict):
        values = [value for key, value in document.items() if key.lower() in _AVAILABILITY_KEYS]
    words, online = set(map(word, values)), _ONLINE | set(filter(None, map(word, own)))
    if words and words <= online:
        return True
    return False if words and words <= _OFFLINE else None


def quoted(payload: bytes) -> str:
    """The start of a payload, for a message."""
    if len(payload) > MAX_PAYLOAD_BYTES:
        return f"more than {MAX_PAYLOAD_BYTES >> 10} KiB"
    text = printable(payload[:100].decode(errors="replace"))
    return f"'{text}{'...' if len(payload) > 100 else ''}'" if payload else "an empty payload"


def encode(value: float | None, path: str) -> bytes:
    """A payload with a value at a dotted path of keys."""
    document: Any = round(value) if value is not None and value == round(value) else value
    for key in reversed(path.split(".")) if path else ():
        document = {key: document}
    return orjson.dumps(document)
