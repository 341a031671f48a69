"""Parses durations."""

import re

from classcharge.text_files import words

_UNITS = {
    r"d|days?|tage?": 86_400,
    r"h|hrs?|hours?|std|stunden?": 3600,
    r"m|min|mins|minute[ns]?": 60,
    r"s|secs?|seconds?|sek|sekunden?": 1,
}
_CLOCK = re.compile(
    r"(?:(\d{1,3})(?: days?,? |d ?|[.:](?=\d\d:\d\d:)))?(\d{1,4})[:h]([0-5]\d)(?::([0-5]\d)(?:\.\d+)?)?"
)
_PART = r"(\d{1,7}(?:[.,]\d+)?) ?([a-z]+)[.,]? ?"


def duration_s(text: str) -> float | None:
    """From "8:15", "1 day, 0:30:00", "8h 15min" or "PT8H15M"; None for a bare number."""
    text = text[:60].lower()
    if clock := _CLOCK.fullmatch(text):
        return sum(int(part or 0) * seconds for part, seconds in zip(clock.groups(), _UNITS.values(), strict=True))
    if text.startswith("p"):
        text = text[1:].replace("t", "")
    if not re.fullmatch(f"(?>{_PART})+", text):
        return None
    total_s = 0.0
    for amount, unit in re.findall(_PART, text):
        if (seconds := seconds_per_unit(unit)) is None:
            return None
        total_s += float(amount.replace(",", ".")) * seconds
    return total_s


def seconds_per_unit(text: str) -> int | None:
    return next((seconds for name, seconds in _UNITS.items() if re.search(rf"\b({name})\b", words(text))), None)
