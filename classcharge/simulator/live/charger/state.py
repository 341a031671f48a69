"""The data that the parts of a simulated charger share."""

import math
from collections.abc import Sequence
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass, field
from typing import Protocol, TypeVar

from classcharge.clock import Clock
from classcharge.config.premises import Charger
from classcharge.simulator.live.cars import PluggedCar
from classcharge.simulator.live.charger.frames import OcppFrame, Receipt
from classcharge.simulator.live.charger.keys import KEYS, RATE_UNIT
from classcharge.simulator.live.charger.local_list import StoredTokens
from classcharge.simulator.live.charger.personality import Personality, Unit, Version
from classcharge.simulator.live.charger.profiles import Payload, Profile
from classcharge.simulator.live.charger.times import ChargerClock, format_time

CARD = "ISO14443"
"""The type of a token, unless another is given."""
_UNITS = {"A": "A", "Current": "A", "W": "W", "Power": "W"}


@dataclass(slots=True)
class Session:
    """The ground truth of one transaction."""

    charger_id: str
    connector_id: int
    token: str
    started_at: float
    ended_at: float | None = None
    energy_kwh: float = 0.0


@dataclass(frozen=True, slots=True)
class Start:
    """A request to charge, by a driver's token or from the central system."""

    token: str
    remote_id: int | None = None
    profile: Payload | None = None
    token_type: str = CARD


NO_TOKEN = Start("")


@dataclass(frozen=True, slots=True)
class Reservation:
    id: int
    token: str
    expires_at: float


@dataclass(frozen=True, slots=True)
class HardwareFault:
    tech_code: str
    """The maker's own code."""
    error_code: str
    """A ChargePointErrorCode of OCPP 1.6."""
    info: str | None
    stops_charging: bool


@dataclass(slots=True)
class ShownCosts:
    """What the driver is shown of one transaction."""

    running_cost: float | None = None
    final_cost: float | None = None


@dataclass(slots=True, eq=False)
class Transaction:
    """The OCPP state of a running session."""

    start: Start
    """`NO_TOKEN` while one that began at plug-in waits for a token."""
    reservation_id: int | None
    first_defaults: list[Profile]
    """The default profiles that were stored when it began."""
    id: int | str | None = None
    """On 1.6, None until the central system has given one."""
    events: int = 0
    had_offer: bool = False
    display: ShownCosts = field(default_factory=ShownCosts)
    awaiting_id: list[Payload] = field(default_factory=list)


class Turns(Protocol):
    """Decides when each charger of a fleet connects, calls, and acts on a frame."""

    def connecting(self) -> AbstractAsyncContextManager[None]: ...
    def may_call(self, charger_id: str) -> bool: ...
    def defer(self, frame: OcppFrame, receipt: Receipt) -> None: ...


class StationState:
    """The part of a station that its components may use. It refers to none of them, so imports have no cycle."""

    def __init__(self, wiring: Charger, clock: Clock, version: Version, personality: Personality, voltage_v: float):
        self.id, self.wiring, self.voltage_v = wiring.id, wiring, voltage_v
        self.version, self.personality = version, personality
        self.clock = clock
        self.time = ChargerClock(clock, is_set=personality.syncs_clock)
        self.seed = 0
        self.powered = True
        self.connected = self.heard_boot_reply = False
        self.registered = False
        """Its BootNotification has been accepted."""
        self.pending = False
        """Its BootNotification has been answered with Pending."""
        self.turns: Turns | None = None
        self.reply_after_s = 0.0
        """Real seconds. A charger that replied at once would never see a second call overlap the first."""
        self.sample_phase: float | None = None
        """The point in each sample interval, from 0 to 1, at which it samples. Else it counts from the start."""
        self.fixed_sample_interval_s: int | None = None
        """It holds whatever the central system configures."""
        self.faults: dict[int, HardwareFault] = {}
        """By connector, with 0 for the whole charger."""
        self.local_list = StoredTokens()
        self.invalid_messages = self.tokens_refused = 0
        self.sessions: list[Session] = []

    @property
    def online(self) -> bool:
        return self.registered and self.connected

    @property
    def boot_status(self) -> str | None:
        """The answer to its BootNotification."""
        if not self.heard_boot_reply:
            return None
        return "Accepted" if self.registered else "Pending" if self.pending else "Rejected"

    @property
    def units(self) -> tuple[Unit, ...]:
        """Those in which it takes limits."""
        stated = self.personality.settings.get(RATE_UNIT if self.version == "1.6" else KEYS[RATE_UNIT].variable)
        if stated is None:
            return self.personality.units
        return tuple(unit for unit in self.personality.units if unit in map(_UNITS.get, stated.split(",")))

    def is_faulted(self, connector_id: int) -> bool:
        """Whether this connector, or for 0 the whole charger, has a fault of its own that stops charging."""
        return connector_id in self.faults and self.faults[connector_id].stops_charging

    def timestamp(self) -> str:
        return format_time(int(self.time.now()), self.personality.timestamps)


@dataclass(eq=False)
class EvseState:
    """What profiles and the meter need to know of a connector."""

    station: StationState
    id: int
    register_kwh: float
    session: Session | None = None
    transaction: Transaction | None = None
    offered_a: float = 0.0
    """What the control pilot signals."""
    current_a: float = 0.0
    """What flows on each phase that the car uses."""
    power_kw: float = 0.0
    phases_used: int = 0
    plugged: PluggedCar | None = None
    unlimited_until: float = -math.inf
    """A faulty charger offers its rating until then."""

    @property
    def authorized(self) -> bool:
        """Whether a transaction is running that may deliver energy."""
        return self.transaction is not None and self.transaction.start is not NO_TOKEN


C = TypeVar("C", bound=EvseState)


def select(connectors: Sequence[C], connector_id: int) -> list[C]:
    """The connector with this id, all of them for 0, or none."""
    return [connector for connector in connectors if connector_id in (0, connector.id)]
