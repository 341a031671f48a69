"""Numbers in payloads. Whatever is not plainly a finite number is None, never zero."""

import math
from typing import Any

import orjson

MAX_PAYLOAD_BYTES = 64 * 1024
_LARGEST = 1e12

ABSENT = object()
"""A JSON object says nothing about a path, as when a device sends only what has changed."""


def decode(payload: bytes) -> Any:
    """A payload's JSON value, or its text if it is not JSON. None if it is too large."""
    if len(payload) > MAX_PAYLOAD_BYTES:
        return None
    try:
        return orjson.loads(payload)
    except orjson.JSONDecodeError:
        return payload.decode(errors="replace")


def find(document: Any, path: str) -> Any:
    """What stands at a dotted path of keys and list positions."""
    for key in path.split(".") if path else ():
        if isinstance(document, dict):
            if key not in document:
                return ABSENT
            document = document[key]
        elif isinstance(document, list) and key.isdecimal() and int(key) < len(document):
            document = document[int(key)]
        else:
            return None
    return document


def number(value: Any) -> float | None:
    """A number, also in quotes."""
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        return None
    try:
        parsed = float(value)
    except ValueError:
        return None
    return parsed if abs(parsed) < _LARGEST else None


def total(value: Any) -> float | None:
    """A number, or the sum of a list of them."""
    if not isinstance(value, list):
        return number(value)
    numbers = [parsed for parsed in map(number, value) if parsed is not None]
    return math.fsum(numbers) if value and len(numbers) == len(value) else None


def encode(value: float | None, path: str) -> bytes:
    """A payload with a value at a dotted path of keys."""
    document: Any = round(value) if value is not None and value == round(value) else value
    for key in reversed(path.split(".")) if path else ():
        document = {key: document}
    return orjson.dumps(document)
