"""Compares what came with the part of it that a test expects."""

import math
from typing import Any

import orjson


def mismatch(expected: Any, actual: Any, place: str = "") -> str | None:
    """The first difference, if there is one.

    A table expects only the keys that it has, and a list a match for each of its items, in any order. A table of `min`
    and `max` is a range.
    """
    where = place or "the value"
    if isinstance(expected, dict) and expected and expected.keys() <= {"min", "max"} and _is_number(actual):
        least, most = expected.get("min", -math.inf), expected.get("max", math.inf)
        if _is_number(least) and _is_number(most) and least <= actual <= most:
            return None
    elif isinstance(expected, dict) and isinstance(actual, dict):
        return _table_mismatch(expected, actual, place)
    elif isinstance(expected, list) and isinstance(actual, list):
        return _list_mismatch(expected, actual, place)
    elif _is_number(expected) and _is_number(actual):
        if math.isclose(expected, actual, abs_tol=1e-6):
            return None
    elif type(expected) is type(actual) and expected == actual:
        return None
    return f"{where} is {_shown(actual)}, not {_shown(expected)}"


def _table_mismatch(expected: dict[Any, Any], actual: dict[Any, Any], place: str) -> str | None:
    for key, value in expected.items():
        inner = f"{place}.{key}".removeprefix(".")
        if difference := (mismatch(value, actual[key], inner) if key in actual else f"{inner} is missing"):
            return difference
    return None


def _list_mismatch(expected: list[Any], actual: list[Any], place: str) -> str | None:
    """An item that nothing matches is compared with the one in its position."""
    for index, item in enumerate(expected):
        if all(mismatch(item, each) for each in actual):
            return _table_mismatch({index: item}, dict(enumerate(actual)), place)
    return None


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _shown(value: Any) -> str:
    text = orjson.dumps(value, default=str).decode()
    return text if len(text) <= 80 else text[:77] + "..."
