"""What comes from a charger or a user, and cannot be trusted."""

import re
from collections.abc import Sequence
from typing import Any

import orjson

_FORMULA = re.compile('(^|[,;\t\r\n])(?=[\\s"]*[-=+@\uff1d\uff0b\uff0d\uff20])')
"""Also after anything that a spreadsheet of another locale would take for the end of a cell."""


def printable(text: str) -> str:
    """Control characters are spelled out, so that they neither steer a terminal nor begin a line."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def without_formulas(text: str) -> str:
    """With an apostrophe before whatever a spreadsheet would run."""
    return _FORMULA.sub(r"\1'", text)


def nests_deeper(document: Any, depth: int) -> bool:
    """Whether a JSON value has more than this many arrays and objects inside one another."""
    level = [document]
    for _ in range(depth):
        parents = (each.values() if isinstance(each, dict) else each for each in level if isinstance(each, dict | list))
        level = [child for parent in parents for child in parent if isinstance(child, dict | list)]
    return bool(level)


def as_json(value: Any) -> Any:
    """A copy in JSON's own types, so with dates as text. Raises ValueError."""
    try:
        return orjson.loads(orjson.dumps(value, option=orjson.OPT_UTC_Z))
    except TypeError as error:
        raise ValueError(f"cannot be sent as JSON: {error}") from None


def first_few(names: Sequence[str], most: int = 3) -> str:
    """As in a sentence: "A", "A and B", or "A, B, C and 2 more"."""
    shown = [*names[:most], f"{len(names) - most:,} more"] if len(names) > most + 1 else list(names)
    return " and ".join(filter(None, (", ".join(shown[:-1]), *shown[-1:])))
