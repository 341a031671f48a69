"""The grid connection, the circuits and the chargers on them."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from classcharge.config.countries import known_country
from classcharge.config.meter_keys import MeterKeySetting
from classcharge.config.section import NonNegative, Positive, Secret, Section, SitePath, ZoneName
from classcharge.config.tariff import weekdays_of
from classcharge.config.upstream import ChargerUpstream

MIN_CURRENT_A = 6.0
"""The control pilot cannot signal less (IEC 61851-1)."""
RELIABLE_START_A = 8.0
"""Some cars do not start on less."""
MAX_CONNECTORS = 64
"""On one charger."""

Rotation = Literal["L1L2L3", "L2L3L1", "L3L1L2", "L1L3L2", "L2L1L3", "L3L2L1"]
SiteKind = Literal["workplace", "residential", "depot", "public"]
ChargerId = Annotated[str, Field(pattern=r"^[^\s/:?#\x00-\x1f\x7f]{1,64}$")]


def _weekdays(value: Any) -> frozenset[int]:
    return weekdays_of(value) if value else frozenset()


class Premises(Section):
    id: Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]{1,40}$")] = "site"
    """Keeps this site's keys and topics apart from other sites' on a shared Redis or broker."""
    name: str = "Charging site"
    """Shown in the console."""
    timezone: ZoneName
    """The zone of tariffs, days and months."""
    kind: SiteKind | None = None
    """Which stays and arrivals to expect until the site's own sessions tell. Without it, cars at first do not wait."""
    country: Annotated[str, Field(max_length=40), AfterValidator(known_country)] | None = None
    """Whose public holidays the forecasts know, such as "DE", "DE-BY" or "none". By default that of `timezone`."""
    weekend: Annotated[frozenset[int], BeforeValidator(_weekdays)] = frozenset()
    """The days that the forecasts take as days off, such as "Fri, Sat". By default the country's."""
    grid_limit_kw: Positive
    """The contracted import."""
    phase_limit_a: Positive | None = None
    """What each phase of the grid connection may carry, if a meter gives its currents. By default a third of it."""
    voltage_v: Annotated[float, Field(ge=100, le=280)] = 230
    """Between a phase and neutral."""
    building_reserve_kw: NonNegative = 0
    """The most that other loads behind the grid meter draw. Kept free whenever the meter cannot be read."""
    fallback_current_a: NonNegative = 0
    """What each connector offers once it has lost the central system: 0, or at least 6."""
    partial_fallback: bool = False
    """Where the fallback currents do not all fit, give as many as do: to cars that are there, by their deadlines."""
    chargers_file: SitePath | None = None
    """A CSV or xlsx table of more chargers, with the keys of `[[chargers]]` as its columns. `none` is no circuit."""


class Circuit(Section):
    id: Annotated[str, Field(min_length=1, max_length=64)]
    """What chargers, meters and other circuits call it."""
    limit_a: Positive
    """The continuous current that each phase may carry."""
    parent: str | None = None
    """The circuit that feeds it; none for one that hangs on the grid connection."""
    reserve_a: NonNegative = 0
    """Kept free on each phase, here and in the circuits above, for loads other than chargers."""


class Charger(Section):
    id: ChargerId
    """The last part of the charger's URL, and its user name."""
    password: Secret | None = None
    """For Basic authentication, in security profiles 1 and 2."""
    password_hash: str | None = None
    """In place of `password`: what `classcharge hash-password` prints."""
    security_profile: Literal[0, 1, 2, 3] = 1
    """0: no credentials. 1: password. 2: password over TLS. 3: client certificate."""
    certificate_name: str | None = None
    """The common name in its client certificate, if that is not its id."""
    connectors: Annotated[int, Field(ge=1, le=MAX_CONNECTORS)] = 1
    """How many cars it charges at once: connectors on OCPP 1.6, EVSEs on 2.0.1."""
    max_current_a: Annotated[float, Field(ge=MIN_CURRENT_A, le=80)] = 32
    """The most that the hardware of one connector allows."""
    min_current_a: Annotated[float, Field(ge=MIN_CURRENT_A)] = MIN_CURRENT_A
    """The least that it is ever told, other than 0."""
    phases: Literal[1, 2, 3] = 3
    """How many phases are wired to it."""
    circuit: str | None = None
    """The circuit that feeds it; none for the grid connection itself."""
    rotation: Rotation | tuple[Rotation, ...] = "L1L2L3"
    """The grid phases on its terminals L1, L2 and L3; a list gives one per connector."""
    reports_grid_phases: bool = False
    """Its meter values already name grid phases, not its own terminals."""
    fallback_current_a: NonNegative | None = None
    """In place of the site's."""
    priority: int = 0
    """Higher is served first."""
    never_pause: bool = False
    """Keep its cars at the minimum current rather than at 0 A, while the circuits allow."""
    enabled: bool = True
    """False: it may not connect. What it may still hold stays reserved, unless it has never connected."""
    installed: bool = True
    """False: it has no power yet. It may connect, and nothing is kept free for it until it first does."""
    ocpp_version: Literal["1.6", "2.0.1"] | None = None
    """Accept only this version."""
    timezone: ZoneName = "UTC"
    """The zone of timestamps that it sends without one."""
    energy_scale: Positive = 1
    """Multiplies its energy readings: 1000 for a charger that labels kWh as Wh."""
    meter_key: MeterKeySetting = None
    """The public key that its signed readings are checked by, as hex, base64 or PEM; a list gives one per connector."""
    dialect: dict[str, Any] = Field(default_factory=dict)
    """Dialect settings that override what was found by asking it."""
    upstream: ChargerUpstream | None = None
    """Its own address and credentials at the backend that it is passed on to. Only the site file can give them."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.min_current_a > self.max_current_a:
            raise ValueError("min_current_a is above max_current_a")
        for name, entries in ("rotation", self.rotation), ("meter_key", self.meter_key):
            if isinstance(entries, tuple) and len(entries) != self.connectors:
                raise ValueError(f"{name} lists {len(entries)} entries for {self.connectors} connectors")
        return self

    def grid_phases(self, connector_id: int) -> tuple[int, ...]:
        """Those of its `terminals` that are wired."""
        return self.terminals(connector_id)[: self.phases]

    def terminals(self, connector_id: int) -> tuple[int, ...]:
        """The grid phase, counted from 0, on each terminal of a connector, counted from 1."""
        rotation = self.rotation if isinstance(self.rotation, str) else self.rotation[connector_id - 1]
        return tuple(int(digit) - 1 for digit in rotation[1::2])
