"""Finds the columns that say when a row starts and ends, by their headers and their content."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from typing import Literal

from classcharge.config.source import ColumnRole
from classcharge.importers.periods import period_number
from classcharge.importers.stamps import WrittenTime, parse_stamp, split_range
from classcharge.importers.table import Table
from classcharge.text_files import words

Kind = Literal["instant", "date", "clock", "hour"]
Side = Literal["start", "end", "deadline", "any", "other"]

_SIDES: tuple[tuple[Side, str], ...] = (
    ("other", r"done|modified|update|publish|fetched|issued|intraday|idle|charging time|^commit"),
    ("other", r"duration|dauer|duree|durata|duracion|duracao|\bduur|varighet|varaktighet|standzeit"),
    (
        "other",
        r"\bstay\b|dwell|(total|parking) time",
    ),
    ("deadline", r"deadline|(estimated|requested|planned|expected|declared|desired) (depart|end|leav)"),
    (
        "end",
        r"\b(end|stop|depart|abfahrt|plug ?(ged )?out|unplug|disconnect|slut|eind|vertrek|leav|salida|partenza|finish)"
        r"|(\b(to|bis|until|tot|till?|fine?|left|out)|ende)\b",
    ),
    (
        "start",
        r"start|begin|\b(arriv|ankunft|created|plug ?(ged )?in|connect|demarr|debut|ini[zc]io|anfang|aankomst|llegada)"
        r"|\b(from|von|ab|van|fra|desde|(check|time) in)\b",
    ),
)
_NAMES_A_TIME = (
    r"time|dat[eauo]|zeit|unix|epoch|fecha|^column 1$|^(ts|t|day|start|end|from|to|arrival|departure)( at| utc)?$"
)
_NAMES_AN_HOUR = (
    r"^(\w+ )?(hour|he|ora|stunde|heure|hora|uur|timme|tunti|godzina|hodina|period[oea]?|quarter( hour)?|viertelstunde)"
    r"( ending| of day| number| no)?( cet| cest| utc)*$"
)


@dataclass(frozen=True)
class TimeColumn:
    index: int
    kind: Kind
    side: Side
    is_range: bool
    has_offset: bool
    has_numbers: bool
    """Plain numbers in it count as times."""
    half: int = 0
    """Which end of a range is meant."""

    def stamps(self, table: Table) -> list[WrittenTime | None]:
        cells = table.cells(self.index)
        if self.is_range:
            cells = [split_range(cell)[self.half] for cell in cells]
        return [parse_stamp(cell, numbers=self.has_numbers) for cell in cells]


@dataclass(frozen=True)
class When:
    """A column with dates, and one with the times of day if they stand apart."""

    date: TimeColumn
    clock: TimeColumn | None = None


class TimeColumns:
    def __init__(self, table: Table) -> None:
        self._table = table
        roles: dict[ColumnRole, Side] = {"date": "any", "start": "start", "end": "end", "deadline": "deadline"}
        self._mapped = {index: side for role, side in roles.items() if (index := table.mapped(role)) is not None}
        self.all = [column for index in range(len(table.header)) if (column := self._classify(index))]
        self.start = self._find("start")
        self.end = self._find("end") or self._end_of_range()
        self.deadline = self._find("deadline")

    def _classify(self, index: int) -> TimeColumn | None:
        name, sample = words(self._table.header[index]), self._table.sample(index)
        side = self._mapped.get(index) or next((side for side, pattern in _SIDES if re.search(pattern, name)), "any")
        named = bool(re.search(_NAMES_A_TIME, name) or re.search(_NAMES_AN_HOUR, name))
        numbers = index in self._mapped or (named and not re.search(r"\b(id|s)$", name))
        halves = [split_range(cell) for cell in sample]
        stamps = [stamp for first, _ in halves if (stamp := parse_stamp(first, numbers=numbers))]
        if not stamps or 2 * len(stamps) < len(sample):
            hours = sum(period_number(cell) is not None for cell in sample)
            if 2 * hours > len(sample) and (index in self._mapped or re.search(_NAMES_AN_HOUR, name)):
                return TimeColumn(index, "hour", "any", False, False, False)
            if index in self._mapped:
                raise self._table.reading.error(f"column {self._table.names([index])} holds no dates or times")
            return None
        kind: Kind = "clock"
        if Counter(stamp.days is None for stamp in stamps).most_common(1)[0][0] is False:
            kind = "instant" if any(stamp.clock_s for stamp in stamps) else "date"
        is_range = any(second for _, second in halves)
        side = "start" if is_range and side in ("any", "end") else side
        return TimeColumn(index, kind, side, is_range, stamps[0].offset_s is not None, numbers)

    def _find(self, side: Side) -> When | None:
        """Columns named for this side come before those that just say "date" or "time"."""
        date_sides: list[Side] = [side, "any", "start"]
        for wanted in date_sides[: 2 if side == "start" else 1]:
            clock = self._best("clock", wanted, side)
            instant = self._best("instant", wanted, side)
            if instant and not (clock and clock.index in self._mapped):
                return When(instant)
            clock = clock or self._best("hour", wanted, side)
            if clock and (date := self._date(date_sides, side)):
                return When(date, clock)
        if date := self._best("date", side, side):
            return When(date)
        ends_only = any(column.side == "end" for column in self.all)
        return When(date) if side == "start" and not ends_only and (date := self._date(["any"], side)) else None

    def _date(self, sides: list[Side], role: Side) -> TimeColumn | None:
        return next((column for side in sides if (column := self._best("date", side, role))), None)

    def _best(self, kind: Kind, side: Side, role: Side) -> TimeColumn | None:
        def score(column: TimeColumn) -> tuple[bool, ...]:
            name = words(self._table.header[column.index])
            about_the_stay = re.search(r"plug|connect|arriv|depart|session", name)
            return (
                column.index in self._mapped,
                bool(about_the_stay) and (kind != "clock" or not re.search(r"(connected|connection) time", name)),
                "utc" in name.split(),
                column.has_offset,
                not re.search("lo[ck]al", name),
                kind == "hour" and len(set(self._table.cells(column.index))) > 26,  # quarters beside hours
            )

        columns = [column for column in self.all if (column.kind, column.side) == (kind, side)]
        best = [column for column in columns if score(column) == max(map(score, columns))]
        if len(best) > 1 and any(self._table.cells(c.index) != self._table.cells(best[0].index) for c in best):
            option: ColumnRole = "end" if role == "end" else "deadline" if role == "deadline" else "start"
            self._table.only([column.index for column in best], "date" if kind == "date" else option, f"the {option}")
        return best[0] if best else None

    def _end_of_range(self) -> When | None:
        start = self.start
        if start and start.clock and start.clock.is_range:
            return When(start.date, replace(start.clock, half=1))
        return When(replace(start.date, half=1)) if start and start.date.is_range else None
