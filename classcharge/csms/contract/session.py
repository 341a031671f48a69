"""A charging session, as it is stored."""

from dataclasses import dataclass, field

Booked = tuple[float, float, float]
"""A part of a session: its energy in kWh, its cost, and its solar energy in kWh."""


@dataclass(slots=True, kw_only=True)
class Session:
    """Instants are UTC seconds since the epoch. A field added later needs a default, so that old records open."""

    id: int
    """Positive and unique within the site. On OCPP 1.6 it is the transaction id too."""
    key: str
    """The deduplication key, equal for a message and its repeats. A lookup finds the newest session with it."""
    charger_id: str
    connector_id: int | None
    transaction_id: str
    started_at: float
    ended_at: float | None = None
    token: str | None = None
    token_status: str = "accepted"
    erased_holder: tuple[str, str | None] | None = None
    """In place of the token, once its driver is erased: a pseudonym, and the group."""
    energy_kwh: float = 0.0
    cost: float = 0.0
    solar_kwh: float = 0.0
    flags: list[str] = field(default_factory=list)
    stop_reason: str | None = None
    stopped: bool = False
    """The charger's own stop has been booked. An end without it is provisional."""
    serial: str = ""
    """The charger's serial number at the time."""
    quarters_kwh: dict[int, float] = field(default_factory=dict)
    """When the energy flowed, by quarter hours since the epoch. Only their proportions count."""
    drew_until: float | None = None
    """The last instant at which the car is known to have been charging. An idle fee counts from it."""
    held_at: float | None = None
    """When the site or the charger last kept the car from charging, unless it has charged since."""
    assumed_start: float | None = None
    """What `started_at` was until a late start, or a clock that proved wrong, moved it."""
    signed: bool = False
    """Signed readings were stored for it."""

    reported_start: float | None = None
    """The start by the charger's own clock, whether that was trusted or not. So are the other times in this group."""
    reported_stop: float | None = None
    start_register_kwh: float | None = None
    stop_register_kwh: float | None = None
    register_kwh: float | None = None
    """The last reading that was accepted."""
    register_at: float | None = None
    still_since: float | None = None
    """When that reading first came, if it has come again since."""
    first_step: Booked | None = None
    """The register's first and last steps, kept until the end so that either can be taken back at its own price."""
    last_step: Booked | None = None
    start_doubted: bool = False
    """The samples began too far above the start's reading to follow from it."""
    doubted_kwh: float | None = None
    """An implausible reading, held until the next one shows whether the register really moved."""
    doubted_at: float | None = None
    power_kw: float | None = None
    """By the last sample that gave a power or a current."""
    power_at: float | None = None
    integrated_kwh: float = 0.0
    """What those powers add up to."""
    intervals_kwh: float = 0.0
    """The sum of the energies that were reported for single intervals."""
    interval_at: float | None = None
    sequences: list[int] = field(default_factory=list)
    """The sequence numbers seen, as the first and last of each run."""

    need_kwh: float | None = None
    guaranteed_kwh: float | None = None
    """The part of `need_kwh` that is a promise, counted from the start like it. None for all of it."""
    leaves_at: float | None = None
    priority: int | None = None
    """Overrides the charger's priority."""
    mode: str = "smart"
    """`smart`, `now` or `paused`."""
    max_kw: float | None = None
    full: bool = False

    @property
    def deadline(self) -> float | None:
        """Its departure, unless all that was guaranteed has been charged. The departure is then only an estimate."""
        return None if self.left_of(self.guaranteed_kwh) == 0 else self.leaves_at

    def left_of(self, kwh: float | None) -> float | None:
        """What the car still lacks of an energy that is counted from the start."""
        return None if kwh is None else max(0.0, kwh - self.energy_kwh)


@dataclass(slots=True, kw_only=True)
class SessionSummary:
    """What totals need of a session. In `Session` these fields lie from `started_at` up to `stopped`: see page.lua."""

    started_at: float
    token: str | None = None
    erased_holder: tuple[str, str | None] | None = None
    energy_kwh: float = 0.0
    cost: float = 0.0
    solar_kwh: float = 0.0
