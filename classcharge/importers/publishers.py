"""What the files of known sources leave unsaid."""

import re
from datetime import UTC, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo

from classcharge.importers.table import Table


class KnownSource(NamedTuple):
    name: str
    headers: tuple[str, ...] = ()
    """Patterns that each match a header of its files."""
    title: str = ""
    """A pattern in what stands above the header."""
    column: str | None = None
    """Matches the header of the power or energy."""
    unit: str | None = None
    """That of `column`."""
    zone: tzinfo | None = None
    date_order: str | None = None
    marks_ends: bool = False
    """A time is the end of its row."""

    def columns(self, table: Table) -> list[int]:
        return table.matching(self.column) if self.column else []


_PUBLISHERS = (
    KnownSource("NREL's PVDAQ", (r"^measured on$", r"^ac power"), column=r"^ac power", unit="W"),
    KnownSource("PVGIS", (r"^h sun$", r"^p$"), column=r"^p$", unit="W", zone=UTC),
    KnownSource(
        "Solcast",
        (r"^period (start|end)$", r"^pv (estimate|power rooftop)$"),
        column=r"^pv (estimate|power rooftop)$",
        unit="kW",
    ),
    KnownSource("Renewables.ninja", (r"^local time$", r"^electricity$"), column=r"^electricity$", unit="kW", zone=UTC),
    KnownSource("SMA", title=r"(?i)\bVersion CSV\d", column=r"tot ?wh ?out|total yield|gesamtertrag", marks_ends=True),
    KnownSource(
        "SMARD",
        (r"auflosung|resolutions|deutschland luxemburg|germany luxembourg",),
        zone=ZoneInfo("Europe/Berlin"),
    ),
    KnownSource("ENTSO-E", (r"^mtu\b",), date_order="dmy"),
    KnownSource("OMIE", title=r"(?i)^(OMIE|OMEL|MARGINALPDBC)", zone=ZoneInfo("Europe/Madrid"), date_order="dmy"),
    KnownSource("GME", (r"^data\b", r"^ora$", r"^pun\b"), zone=ZoneInfo("Europe/Rome"), date_order="dmy"),
    KnownSource(
        "Zaptec",
        (r"^start ?date ?time$", r"^(commit ?(end ?date ?time|meta ?data)|externally ?ended)$"),
        column=r"^energy$",
        unit="kWh",
        zone=UTC,
    ),
)


def publisher_of(table: Table) -> KnownSource | None:
    matching = (known for known in _PUBLISHERS if re.search(known.title, table.title))
    return next((known for known in matching if all(map(table.matching, known.headers))), None)


def usual_unit(table: Table, column: int, other: str) -> str | None:
    """The unit that the publisher gives a column without one. `other` is an example for the remark."""
    known = publisher_of(table)
    if not (known and known.unit and column in known.columns(table)):
        return None
    example = table.reading.options.spell("unit", other if known.unit.startswith("k") else f"k{other}")
    table.reading.assume(f"read in {known.unit}, the unit that {known.name} uses; if not, set {example}")
    return known.unit
