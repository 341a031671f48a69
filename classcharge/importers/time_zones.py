"""The zone of times that carry no offset: what the file says about it, or else what is assumed."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from classcharge.importers.publishers import publisher_of
from classcharge.importers.reading import quoted
from classcharge.importers.stamps import parse_stamp
from classcharge.importers.table import Table
from classcharge.importers.time_columns import When

_REGIONS = {"CET|CEST|MEZ|MESZ": "Europe/Brussels", "EET|EEST": "Europe/Athens", "WET": "Europe/Lisbon"}
_OFFSET = re.compile(
    r"(?:UTC|GMT|(?<![a-z])(?:utc|gmt|[Zz]ulu)|Utc|Gmt)(?: ?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?(?!\d))?"
)
_ABOUT_THE_ZONE = re.compile(r"(?i)time ?zone|zeitzone|fuso orario|fuseau|zona horaria|tijdzone|times? (are )?in\b")
_LOCAL = re.compile(r"(?i)lo[ck]al|ortszeit")
_NAMED_BY_WINDOWS = re.compile(r"\((?:UTC|GMT)(?:[+-]\d\d:\d\d)?\) (?!Coordinated|Start|End|From|To\b)[A-Z][a-z]")
"""Such as "(UTC+01:00) Amsterdam, Berlin", which is an hour more in summer."""
_LIKE_A_ZONE = re.compile(
    r"(?<![A-Za-z])(?!LAST|PAST|EAST|TEST|POST|COST|DST)(?:[A-Z]{1,2}[SD]T|[ECMP]P?T|MSK|SGT|HKT|BRT|ICT|TRT|WIB)(?![A-Za-z])"
    r"|(?i:(?:pacific|eastern|central|mountain|standard|winter|solar) time|normalzeit|winterzeit|ora solare)"
    r"|\b(?:Africa|America|Asia|Australia|Europe|Pacific)/\w+"
)
_ZONE_COLUMN = r"(time ?zone|tz|zeitzone|(utc|gmt) offset)$"


def named_zone(text: str) -> tzinfo | None:
    """The time zone that a header or a title names."""
    for name in re.findall(r"\b[A-Za-z]+/[A-Za-z_/]+(?:[-+]\w+)*", text):
        if known := _zone_names().get(name.casefold()):
            return ZoneInfo(known)
    if _NAMED_BY_WINDOWS.search(text):
        return None
    if match := _OFFSET.search(re.sub(r"\((?=[+-]\d\d:\d\d\))", "(UTC", text.replace("\u2212", "-"))):
        return timezone(int(f"{match[1] or ''}1") * timedelta(hours=int(match[2] or 0), minutes=int(match[3] or 0)))
    regions = (region for names, region in _REGIONS.items() if re.search(rf"(?i)(?<![a-z])({names})(?![a-z])", text))
    return next(map(ZoneInfo, regions), None)


def row_zones(table: Table, when: When, first_row: int) -> list[tzinfo]:
    """For each row. `first_row` is the first whose time has no offset."""
    reading = table.reading
    if reading.options.ignore_offsets:
        return [_assumed_zone(table, when, first_row)] * len(table.rows)
    headers = [table.header[column.index] for column in (when.date, when.clock) if column]
    own = headers + re.findall(r"[A-Za-z]+/[A-Za-z_/]+", table.sample(when.date.index)[0])
    zone = _stated_zone(table, own) or _publishers_zone(table)
    if zone is None and not _LOCAL.search(headers[0]):
        zone = _titles_zone(table)
    if zone is None and (column := _zone_column(table, when)) is not None:
        cells = table.cells(column)
        zones = {cell: _cells_zone(table, cell) for cell in dict.fromkeys(cells) if cell}
        if len(zones) == 1 or "" not in cells:
            zones[""] = next(iter(zones.values()))
        return [zones.get(cell) or _assumed_zone(table, when, first_row) for cell in cells]
    return [zone or _assumed_zone(table, when, first_row)] * len(table.rows)


@cache
def _zone_names() -> dict[str, str]:
    return {name.casefold(): name for name in available_timezones()}


def _stated_zone(table: Table, texts: list[str]) -> tzinfo | None:
    for text in texts:
        if zone := named_zone(text):
            if str(zone) in _REGIONS.values() and str(zone) not in text and not re.search(r"(?i)[CEM]ES[TZ]", text):
                table.reading.assume(f"{quoted(text)} was taken to follow daylight saving, as {zone} does")
            return zone
    for text in texts:
        if unknown := _LIKE_A_ZONE.search(text) or _NAMED_BY_WINDOWS.search(text):
            _refuse_unless_settled(table, text, unknown[0])
    return None


def _refuse_unless_settled(table: Table, text: str, name: str) -> None:
    """A name that is not known passes if the options give the zone, or if the site's own clocks go by that name."""
    reading = table.reading
    year = datetime.now(UTC).year
    own = {datetime(year, month, 1, tzinfo=reading.timezone or UTC).tzname() for month in (1, 7)}
    if not reading.options.timezone and name not in own:
        raise reading.ask(f"the time zone in {quoted(text)} is not understood", "timezone", "Europe/Berlin", "UTC")


def _publishers_zone(table: Table) -> tzinfo | None:
    known, spell = publisher_of(table), table.reading.options.spell
    if known is None or known.zone is None:
        return None
    remedy = f"{spell('ignore_offsets', 'true')} and {spell('timezone', 'ZONE')}"
    table.reading.assume(f"times were read in {known.zone}, the zone that {known.name} uses; if not, set {remedy}")
    return known.zone


def _titles_zone(table: Table) -> tzinfo | None:
    """The UTC in "Exported at 12:00 UTC" is that of the export alone."""
    lines = [line[:300] for line in table.title.split("\n")]
    stated = [line for line in lines if _ABOUT_THE_ZONE.search(line)]
    if zone := _stated_zone(table, stated):
        return zone
    for line in stated:
        if (name := re.search(r"(?i)zone:? +(\S.*)", line)) and not _LOCAL.search(line):
            _refuse_unless_settled(table, line, name[1])
    if table.reading.options.timezone:
        return None
    for line in lines:
        if re.search(r"\b(UTC|GMT)\b", line) and not re.search(r"(?<![-+\d])\d\d?:\d\d", line):
            zone = _stated_zone(table, [line])
            remedy = table.reading.options.spell("timezone", "ZONE")
            table.reading.assume(f"times were read in {zone}, as {quoted(line)} suggests; if not, set {remedy}")
            return zone
    return None


def _zone_column(table: Table, when: When) -> int | None:
    sides = {"start": "start|begin", "end": "end|stop"}.get(when.date.side)
    columns = table.matching(rf"^({sides}) {_ZONE_COLUMN}") if sides else []
    return next((column for column in columns + table.matching(f"^{_ZONE_COLUMN}") if table.sample(column)), None)


def _cells_zone(table: Table, cell: str) -> tzinfo | None:
    """Beside a time, "CEST" and "+02:00" are its offset. "CET" is also what people call the zone all year."""
    stamp = parse_stamp(f"00:00 {cell}")
    if zone := _stated_zone(table, [cell]) if stamp is None or cell.upper() in ("CET", "MEZ", "EET", "WET") else None:
        return zone
    if stamp and stamp.offset_s is not None and not _is_the_sites_winter_time(table, cell):
        return timezone(timedelta(seconds=stamp.offset_s))
    if not _LOCAL.search(cell):
        _refuse_unless_settled(table, cell, cell)
    return None


def _is_the_sites_winter_time(table: Table, name: str) -> bool:
    """Exports write "PST" all year, and "CST" is another zone in China than in America."""
    zone = table.reading.timezone
    return name.endswith("ST") and zone is not None and datetime(2025, 1, 1, tzinfo=zone).tzname() == name


def _assumed_zone(table: Table, when: When, row: int) -> tzinfo:
    reading = table.reading
    if reading.timezone is None:
        question = f"{quoted(table.rows[row][when.date.index])} names no time zone"
        raise reading.ask(question, "timezone", "Europe/Berlin", "UTC", line=table.lines[row])
    if not reading.options.timezone:
        remedy = reading.options.spell("timezone", "ZONE" if str(reading.timezone) == "UTC" else "UTC")
        reading.assume(f"times without a zone were read in the site's, {reading.timezone}; if not, set {remedy}")
    return reading.timezone
