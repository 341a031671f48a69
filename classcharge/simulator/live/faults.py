"""The kinds of fault that can be injected, and schedules of them: random, or from a TOML file."""

import random
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal, Self, get_args

from pydantic import Field, model_validator

from classcharge.config import Site
from classcharge.config.problems import validated
from classcharge.config.section import Section
from classcharge.errors import InputError
from classcharge.importers.site_file import read_toml

ChargerFault = Literal[
    "dropped_socket",
    "half_open_socket",
    "offline",
    "lost_replies",
    "late_replies",
    "rejected_profiles",
    "ignored_profiles",
    "reboot",
    "clock_skew",
]
SiteFault = Literal["meter_outage", "broker_outage", "pv_loss"]
FaultKind = Literal[ChargerFault, SiteFault]
FAULT_KINDS: tuple[FaultKind, ...] = get_args(FaultKind)
SITE_FAULTS: tuple[FaultKind, ...] = get_args(SiteFault)

_DURATIONS_S: dict[FaultKind, tuple[int, int]] = {
    "dropped_socket": (0, 20),
    "offline": (600, 3600),
    "reboot": (20, 90),
    "clock_skew": (600, 3600),
}
_USUAL_DURATION_S = (60, 600)
_PER_CHARGER_HOUR = 0.3
_PER_SITE_HOUR = 0.4
Seconds = Annotated[float, Field(ge=0, le=1e8)]


@dataclass(frozen=True, slots=True)
class Fault:
    at: float
    kind: FaultKind
    charger: str | None = None
    """None means every charger."""
    duration_s: float = 60
    value: float | None = None
    """In seconds: how late the replies are (40 unless given), or how far ahead the clock is (10)."""

    def __post_init__(self) -> None:
        fault_kind(self.kind)


def fault_kind(name: str) -> FaultKind:
    """Raises InputError for an unknown name."""
    if name not in FAULT_KINDS:
        raise InputError(f"{name!r} is not a fault; choose from {', '.join(FAULT_KINDS)}")
    return name


def random_faults(
    site: Site,
    start: float,
    end: float,
    seed: int,
    kinds: Collection[FaultKind] = FAULT_KINDS,
    per_hour: float | None = None,
) -> list[Fault]:
    """`per_hour` faults of chargers, by default 0.3 for each, and 0.4 an hour of each kind of site fault.

    Clocks are skewed by no more than the site's `clock_skew_s`: no central system can allow for an unbounded jump.
    """
    rng = random.Random(f"{seed} faults")
    chargers = [charger.id for charger in site.enabled_chargers]
    per_hour = _PER_CHARGER_HOUR * len(chargers) if per_hour is None else per_hour
    chosen = [kind for kind in FAULT_KINDS if kind in kinds]
    of_chargers = [kind for kind in chosen if kind not in SITE_FAULTS]
    faults = []
    for kind in chosen:
        rate = _PER_SITE_HOUR if kind in SITE_FAULTS else per_hour / len(of_chargers)
        at = start
        while rate and (at := at + round(rng.expovariate(rate / 3600))) < end:
            faults.append(_draw(at, kind, chargers, site.safety.clock_skew_s, rng))
    return sorted(faults, key=lambda fault: fault.at)


def _draw(at: float, kind: FaultKind, chargers: Sequence[str], skew_s: float, rng: random.Random) -> Fault:
    values = {"late_replies": rng.randint(5, 90), "clock_skew": rng.randint(-int(skew_s), int(skew_s))}
    charger = None if kind in SITE_FAULTS else rng.choice(chargers)
    return Fault(at, kind, charger, rng.randint(*_DURATIONS_S.get(kind, _USUAL_DURATION_S)), values.get(kind))


class FaultSettings(Section):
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


class _Entry(FaultSettings):
    after_s: Seconds


class _File(Section):
    faults: Annotated[tuple[_Entry, ...], Field(max_length=100_000)]


def read_faults(path: Path, site: Site, start: float) -> list[Fault]:
    """Each `[[faults]]` table begins `after_s` seconds after `start`. Raises InputError."""
    entries = validated(_File, read_toml(path), path).faults
    known = {None, *(charger.id for charger in site.enabled_chargers)}
    for number, entry in enumerate(entries, start=1):
        if entry.charger not in known:
            raise InputError(f"{path}: faults[{number}].charger: {entry.charger!r} is not a simulated charger")
    return [Fault(start + e.after_s, e.kind, e.charger, e.duration_s, e.value) for e in entries]
