"""Parses durations."""

import re

from classcharge.text_files import words

DAY_S, HOUR_S, MINUTE_S = 86_400, 3600, 60
_UNITS = {
    r"dd?|days?|tage?n?|j|jours?|giorn[oi]|gg|dias?|dag(en|ar|er)?": DAY_S,
    r"hh?|hrs?|hours?|std|stunden?|heures?|or[ae]|horas?|u|uur|uren|tim(me|mar|er)?|godz|hod": HOUR_S,
    r"mm?|mn|mins?|minut(e[nrs]?|[oi]|os)?|minuut": MINUTE_S,
    r"ss?|se[ckg]s?|second(e[ns]?|[sio])?|sekunde[nr]?|segundos?": 1,
    r"ms|msecs?|millis|millise[ck][ou]nd\w*": 0.001,
}
_CLOCK = re.compile(
    r"(?:(\d{1,3})(?: days?,? |d ?|[.:](?=\d\d:\d\d:)))?(\d{1,4})(?::| ?h ?)([0-5]\d)(?::([0-5]\d)(?:[.,]\d+)?)?"
)
_FIELDS = re.compile(r"\d{1,5}(?:[:.,]\d\d){1,3}")
_PART = r"(\d{1,9}(?:[.,]\d+)?) ?([a-z]+)[.,]? ?"
_THOUSANDS = re.compile(r"(?<![\d.,])[1-9]\d{0,2}[.,]\d{3} ?[ms]")


def duration_s(text: str) -> float | None:
    """From "8:15" (hours and minutes), "1 day, 0:30:00", "8h 15min", "45'30''" or "PT8H15M"; None for a bare number."""
    text = text[:60].lower().replace("í", "i")
    if clock := _CLOCK.fullmatch(text):
        sizes_s = (DAY_S, HOUR_S, MINUTE_S, 1)
        return sum(int(part or 0) * size_s for part, size_s in zip(clock.groups(), sizes_s, strict=True))
    if text.startswith("p"):
        if "m" in text.partition("t")[0]:  # months
            return None
        text = text[1:].replace("t", "")
    elif _THOUSANDS.search(text):
        return None
    text = re.sub(r"['\u2032\u2019]", "min", re.sub(r"\"|['\u2032\u2019]{2}|[\u2033\u201d]", "s", text))
    text = re.sub(r" (?:and|und|et|e|y|en|och|og) (?=\d)", " ", text)
    if not re.fullmatch(f"(?>{_PART})+", text):
        return None
    total_s = 0.0
    for amount, unit in re.findall(_PART, text):
        if (seconds := _seconds_in(unit)) is None:
            return None
        total_s += float(amount.replace(",", ".")) * seconds
    return total_s


def units_s(header: str) -> list[float]:
    """The seconds in each unit that a header names: [60, 1] for "Duration (mm:ss)"."""
    in_brackets = " ".join(re.findall(r"[\[(]([^\[\]()]*)[\])]", header[:300]))
    for text in (in_brackets, header):
        names = re.sub(r"\b(hh|mm)(mm|ss)(ss)?\b", r"\1 \2 \3", words(text)).split()
        if found := list(dict.fromkeys(filter(None, map(_seconds_in, names)))):
            return found
    return []


def fields_s(text: str, sizes_s: list[float]) -> float | None:
    """From "45:30" or "45.30", if it has one field for each of `sizes_s`."""
    fields = [int(field) for field in re.split(r"[:.,]", text)] if _FIELDS.fullmatch(text) else []
    if len(fields) != len(sizes_s) or any(field > 59 for field in fields[1:]):
        return None
    return sum(field * size_s for field, size_s in zip(fields, sizes_s, strict=True))


def _seconds_in(unit: str) -> float | None:
    return next((seconds for names, seconds in _UNITS.items() if re.fullmatch(names, unit)), None)
