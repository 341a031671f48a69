"""Parses dates and times. `times` resolves the ambiguous ones, from their whole column."""

import re
from datetime import date, timedelta
from functools import lru_cache
from typing import NamedTuple

from classcharge.text_files import words

_EPOCH = date(1970, 1, 1)
_SPREADSHEET_EPOCH_DAYS = 25_569

_MONTH_NAMES = (
    "jan|gen|ene",
    "feb|fev",
    "mar|maa|mrt|mrz",
    "apr|avr|abr",
    "ma[yijg]|mei",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|aou|ago",
    "se[pt]",
    "o[ckut]t",
    "nov",
    "d[ei][czs]",
)
_OFFSET_HOURS = {
    **dict.fromkeys(("Z", "UTC", "GMT", "WET"), 0),
    **dict.fromkeys(("CET", "MEZ", "BST", "WEST"), 1),
    **dict.fromkeys(("CEST", "MESZ", "EET"), 2),
    **{"EEST": 3, "EDT": -4, "EST": -5, "CDT": -5, "CST": -6, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8},
}

_NAME = r"[^\W\d_]{3,10}"
_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.] ?\d\d?[-/.] ?(?:\d{4}|\d\d(?!\d))|(?:19|20)\d{6}"
    rf"|\d\d?(?:st|nd|rd|th)?[-./ ]*{_NAME}[-./, ]*(?:\d{{4}}|\d\d(?!\d))|{_NAME}\.? \d\d?(?:st|nd|rd|th)?,? \d{{4}}"
)
_ZONE = (
    rf"\(?(?P<zone>{'|'.join(_OFFSET_HOURS)})? ?"
    r"(?:(?P<sign>[-+])(?P<zone_h>0?\d|1[0-4])(?::?(?P<zone_m>[0-5]\d))?)?\)?(?:\[[\w/+-]+\])?"
)
_HALF = r"(?: ?(?P<half>[ap])\.?m\.?| Uhr)?"
_DATED = re.compile(
    rf"(?:[^\W\d_]{{2,10}}\.?,? )??(?P<date>{_DATE})(?:(?:T|_|,? |(?<=\d{{8}}):?)"
    rf"(?P<h>\d\d?)(?:[:.h]?(?P<m>[0-5]\d)(?:[:.]?(?P<s>[0-5]\d(?:[.,]\d+)?))?)?{_HALF} ?{_ZONE})?",
    re.IGNORECASE,
)
_CLOCK = re.compile(
    rf"(?P<date>)(?P<h>\d\d?)(?:[:h](?P<m>[0-5]\d)(?::(?P<s>[0-5]\d(?:[.,]\d+)?))?|(?= ?[ap]\.?m)){_HALF} ?{_ZONE}",
    re.IGNORECASE,
)
_TIME = r"\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?"
_RESPELLINGS = tuple(
    (re.compile(pattern, re.IGNORECASE), plain)
    for pattern, plain in (
        (r" ?\([a-z ]{8,}\)$| [a-z]+/[a-z_/]+$|(?<=[-+]\d{4}) [a-z]{3,4}$| ?(?:h|hrs|uur)$", ""),
        (r"(\d{4})(?:\. |[年년] ?)(\d\d?)(?:\. |[月월] ?)(\d\d?)[.日일]? ?", r"\1-\2-\3 "),
        (r",? (?:de|of|at|um|om|à|alle|ore|a las|kl\.?|klo|[-\u2013/@])(?= )", ""),
        (rf"^(?:\w{{3}} )?(\w{{3}} \d\d?) ({_TIME})( \w{{3,4}})? (\d{{4}})$", r"\1 \4 \2\3"),
        (rf"^({_TIME}),? (.{{6,}})", r"\2 \1"),
    )
)
"""Rarer spellings, each turned into a usual one. A zone's name is dropped here, and read once for its column."""
_RANGE = re.compile(r"(.+?) (?:[-\u2013]|to) (.+)|(\d\d?:\d\d)[-\u2013](\d\d?:\d\d)|(\d.+T\d.+)/(\d.+T\d.+)")
_HOUR_RANGE = re.compile(r"(\d\d) ?[-\u2013] ?(\d\d)")
_PLAIN_NUMBER = re.compile(r"\d+(?:[.,]\d+)?")


class WrittenTime(NamedTuple):
    days: dict[str, int] | None
    """Days since 1970, for each order ("dmy", "mdy", "ymd") that makes it a date; the key is "" if none is needed."""
    clock_s: float | None
    offset_s: int | None


def parse_stamp(text: str, *, numbers: bool = False) -> WrittenTime | None:
    """A date, a time of day or both. With `numbers`, also Unix times, spreadsheet days and dates without separators."""
    if len(text) > 80:
        return None
    if _PLAIN_NUMBER.fullmatch(text):
        if not numbers:
            return None
        if stamp := _from_number(float(text.replace(",", "."))):
            return stamp
    match = _DATED.fullmatch(text) or _CLOCK.fullmatch(text)
    if not match and re.search(r"\d{4}|:\d", text):
        for pattern, plain in _RESPELLINGS:
            text = pattern.sub(plain, text).strip()
        match = _DATED.fullmatch(text) or _CLOCK.fullmatch(text)
    if not match:
        return None
    days = _days(match["date"]) if match["date"] else None
    clock_s = _clock_s(match) if match["h"] else None
    if days == {} or (clock_s or 0) > 86_400:
        return None
    return WrittenTime(days, clock_s, _offset_s(match))


def split_range(text: str) -> tuple[str, str]:
    """The two ends of "from - to"; the second is empty if it is no range."""
    if match := _HOUR_RANGE.fullmatch(text):
        return f"{match[1]}:00", f"{match[2]}:00"
    if len(text) <= 120 and (match := _RANGE.fullmatch(text)):
        first, second = filter(None, match.groups())
        if ":" in first or not re.fullmatch(_TIME, second, re.IGNORECASE):  # not "14.06.2025 - 08:00"
            return first, second
    return text, ""


def with_day_and_month_swapped(day: int) -> int:
    written = _EPOCH + timedelta(day)
    return (date(written.year, written.day, written.month) - _EPOCH).days if written.day <= 12 else day


def _from_number(number: float) -> WrittenTime | None:
    if 30_000 < number < 80_000:
        days, clock_s = divmod(round(number * 86_400), 86_400)
        return WrittenTime({"": days - _SPREADSHEET_EPOCH_DAYS}, clock_s, None)
    for per_second in (1, 1e3, 1e6, 1e9):
        if 9e8 < number / per_second < 4e9:
            whole_days, rest_s = divmod(number / per_second, 86_400)
            return WrittenTime({"": int(whole_days)}, rest_s, 0)
    return None


@lru_cache(maxsize=8192)
def _days(text: str) -> dict[str, int]:
    parts = re.findall(r"\d+", text)
    if name := re.search(_NAME, re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", text)):
        month = next((n for n, names in enumerate(_MONTH_NAMES, 1) if re.match(names, words(name[0]))), 0)
        orders = {"": (parts[1], str(month), parts[0])}
    elif len(parts) == 1:
        orders = {"": (text[:4], text[4:6], text[6:])}
    elif len(parts[0]) == 4:
        orders = {"": (parts[0], parts[1], parts[2])}
    else:
        first, second, third = parts
        orders = {"dmy": (third, second, first), "mdy": (third, first, second)}
        if len(third) == 2:
            orders["ymd"] = (first, second, third)
    days = {order: _day_number(*map(int, numbers)) for order, numbers in orders.items()}
    return {order: day for order, day in days.items() if day is not None}


def _day_number(year: int, month: int, day: int) -> int | None:
    year += 2000 if year < 100 else 0
    try:
        return (date(year, month, day) - _EPOCH).days if 1970 <= year < 2200 else None
    except ValueError:
        return None


def _clock_s(match: re.Match[str]) -> float:
    hour = int(match["h"])
    if match["half"] and hour <= 12:
        hour = hour % 12 + (12 if match["half"] in "pP" else 0)
    return hour * 3600 + int(match["m"] or 0) * 60 + float((match["s"] or "0").replace(",", "."))


def _offset_s(match: re.Match[str]) -> int | None:
    if match["sign"]:
        return int(match["sign"] + "1") * (int(match["zone_h"]) * 3600 + int(match["zone_m"] or 0) * 60)
    return _OFFSET_HOURS[match["zone"].upper()] * 3600 if match["zone"] else None
