"""What comes from a charger or a user, and cannot be trusted."""

from typing import Any


def printable(text: str) -> str:
    """Control characters are spelled out, so that they neither steer a terminal nor begin a line."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def nests_deeper(document: Any, depth: int) -> bool:
    """Whether a JSON value has more than this many arrays and objects inside one another."""
    level = [document]
    for _ in range(depth):
        parents = (each.values() if isinstance(each, dict) else each for each in level if isinstance(each, dict | list))
        level = [child for parent in parents for child in parent if isinstance(child, dict | list)]
    return bool(level)
