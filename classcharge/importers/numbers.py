"""Parses numbers, with either decimal mark."""

import math
import re
from functools import lru_cache
from typing import NamedTuple

_SYMBOL = r"(?:[€$£¢₫]|[A-Z]{3}|kr\.?|ct|p|öre|øre|Cent)"
_CELL = re.compile(
    rf"(?P<sign>[-+(]?)(?P<before>{_SYMBOL})? ?(?P<inner_sign>-?)(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?[.,]?)"
    rf"(?P<power>[eE][-+]?\d{{1,3}})? ?(?P<after>{_SYMBOL}(?: ?/ ?[kM]Wh)?|(?i:[kM]?Wh?)|%|h|min|s)?(?P<closing>[-)]?)"
)
_WITH_POINT = re.compile(r"(?:\d*|[1-9]\d{0,2}(?:[,' ]\d{3})+)(?:\.\d*)?")
_WITH_COMMA = re.compile(r"(?:\d*|[1-9]\d{0,2}(?:[.' ]\d{3})+)(?:,\d*)?")
_PLAIN = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})
_LARGEST = 1e15


class Number(NamedTuple):
    """A cell's value if the decimal mark is a point, and if it is a comma; None where that makes no number."""

    point: float | None
    comma: float | None
    unit: str

    @property
    def is_ambiguous(self) -> bool:
        return None not in (self.point, self.comma) and self.point != self.comma

    @property
    def mark(self) -> str | None:
        """The decimal mark, if the cell proves it."""
        return "comma" if self.point is None else "point" if self.comma is None else None

    def value(self, mark: str | None) -> float | None:
        return self.comma if (self.mark or mark) == "comma" else self.point


@lru_cache(maxsize=4096)
def parse_number(text: str) -> Number | None:
    match = _CELL.fullmatch(text.translate(_PLAIN)) if len(text) <= 50 else None
    if not match or (match["sign"] == "(") != (match["closing"] == ")"):
        return None
    digits, power = match["digits"], match["power"] or ""
    sign = -1 if match["sign"] == "-" or match["inner_sign"] or match["closing"] else 1
    point = comma = None
    if _WITH_POINT.fullmatch(digits) and not (power and "," in digits):
        point = sign * float(re.sub(r"[,' ]", "", digits) + power)
    if _WITH_COMMA.fullmatch(digits) and not (power and "." in digits):
        comma = sign * float(re.sub(r"[.' ]", "", digits).replace(",", ".") + power)
    if min((abs(value) for value in (point, comma) if value is not None), default=math.inf) > _LARGEST:
        return None
    return Number(point, comma, (match["before"] or "") + (match["after"] or ""))


def cell_text(value: object) -> str:
    """A typed value of a workbook or JSON as a cell, written so that 1.234 cannot pass for a thousand."""
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        return text + "0" if re.search(r"\.\d{3}$", text) else text
    return "" if value is None else str(value)
