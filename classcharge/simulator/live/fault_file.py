"""Reads faults from a TOML file."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from classcharge.config import Site
from classcharge.config.problems import validated
from classcharge.config.section import Section
from classcharge.errors import InputError
from classcharge.importers.site_file import read_toml
from classcharge.simulator.live.faults import SITE_FAULTS, Fault, FaultKind

Seconds = Annotated[float, Field(ge=0, le=1e8)]


class _Entry(Section):
    after_s: Seconds
    kind: FaultKind
    charger: str | None = None
    duration_s: Seconds = 60
    value: Annotated[float, Field(ge=-1e8, le=1e8)] | None = None

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        if self.charger is not None and self.kind in SITE_FAULTS:
            raise ValueError(f"{self.kind} strikes the site, not a charger")
        if self.value is not None and self.kind not in ("late_replies", "clock_skew"):
            raise ValueError("only late_replies and clock_skew take a value")
        return self


class _File(Section):
    faults: Annotated[tuple[_Entry, ...], Field(max_length=100_000)]


def read_faults(path: Path, site: Site, start: float) -> list[Fault]:
    """Each `[[faults]]` table begins `after_s` seconds after `start`. Raises InputError."""
    entries = validated(_File, read_toml(path), path).faults
    known = {None, *(charger.id for charger in site.chargers if charger.enabled)}
    for number, entry in enumerate(entries, start=1):
        if entry.charger not in known:
            raise InputError(f"{path}: faults[{number}].charger: {entry.charger!r} is not a simulated charger")
    return [Fault(start + e.after_s, e.kind, e.charger, e.duration_s, e.value) for e in entries]
