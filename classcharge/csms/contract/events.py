"""Events from chargers, independent of the OCPP version.

A connector is what charges one car: a connector on 1.6, an EVSE on 2.0.1. Connector 0 is the charger as a whole.
Instants are UTC seconds since the epoch. `at` is what the charger's clock said, or the time of receipt if that was
unreadable; the receiver decides whether to trust it.
"""

from typing import Any, Literal, Self

from classcharge.csms.contract.dialect import Dialect
from classcharge.csms.contract.frozen import Frozen

Version = Literal["1.6", "2.0.1"]
Status = Literal[
    "available",
    "preparing",
    "charging",
    "suspended_ev",
    "suspended_evse",
    "finishing",
    "occupied",
    "reserved",
    "unavailable",
    "faulted",
]
IN_TRANSACTION = ("charging", "suspended_ev", "suspended_evse")
"""The statuses of a connector whose transaction is running and authorised."""
TokenStatus = Literal["accepted", "blocked", "expired", "invalid"]
TokenType = Literal["Central", "eMAID", "ISO14443", "ISO15693", "KeyCode", "Local", "MacAddress"]
"""A 2.0.1 charger tells tokens apart by type as well as by value."""
MAX_TOKEN_CHARS: dict[Version, int] = {"1.6": 20, "2.0.1": 36}
RefusalCause = Literal["unknown", "credentials", "security", "version"]
"""`unknown`: the id is not listed, or was never looked up. `version`: it speaks no HTTP, WebSocket or OCPP of ours."""


class Sample(Frozen):
    """The readings of one meter value. None is "not reported"."""

    at: float
    energy_kwh: float | None = None
    """The import register."""
    power_kw: float | None = None
    current_a: tuple[float, float, float] | None = None
    """On L1, L2 and L3 as the charger names them; a phase that is missing beside others is 0."""
    unphased_current_a: float | None = None
    """A current that named no phase."""
    offered_a: float | None = None
    soc_pct: float | None = None
    interval_kwh: float | None = None
    """The energy since the meter value before."""
    indirect: bool = False
    """The load is known only from a reading of something else, such as an export or the neutral's current."""


SignedPlace = Literal["begin", "between", "end"]


class SignedValue(Frozen):
    """Data that a meter has signed. It is stored as it is, so a field added later needs a default."""

    at: float
    text: str
    """OCMF as it was signed, and another format as it came. Empty for one that was lost before it got here."""
    charset: Literal["utf-8", "latin-1"] = "utf-8"
    """Latin-1 carries any bytes that are not UTF-8."""
    other_format: str | None = None
    """None for OCMF. Otherwise the charger's name for the format, which may be empty."""
    place: SignedPlace = "between"
    public_key: str | None = None
    """The one that came with it, in hex."""

    @classmethod
    def of_ocmf(cls, data: bytes, **fields: Any) -> Self:
        try:
            return cls(text=data.decode(), **fields)
        except UnicodeError:
            return cls(text=data.decode("latin-1"), charset="latin-1", **fields)

    @property
    def data(self) -> bytes:
        return self.text.encode(self.charset)


class Event(Frozen):
    charger_id: str
    received_at: float


class Connected(Event):
    link_id: str
    """Unique to this socket, across nodes and restarts."""
    version: Version
    password_index: int | None = None
    """Which of its admission's password hashes it matched. None without a password, and in a replay."""
    observe_only: bool = False
    """That of its admission."""


class Disconnected(Event):
    link_id: str
    reason: str = ""


class Refused(Event):
    """A connection was refused. `charger_id` is the unverified id from its URL, or empty."""

    cause: RefusalCause
    detail: str = ""
    address: str = ""


class Booted(Event):
    vendor: str
    model: str
    firmware: str = ""
    serial: str = ""


class Ready(Event):
    """Set-up is over on this socket and profiles may be sent. Sent again after each boot and change of dialect."""

    link_id: str
    dialect: Dialect
    cleared_profiles: bool = False
    """Only a node of the first release sets this: its set-up cleared the charger's profiles."""
    max_stack_level: int | None = None
    """None if the charger does not say."""


class StatusChanged(Event):
    connector_id: int
    status: Status
    at: float
    error: str | None = None


class TokenPresented(Event):
    token: str
    token_type: TokenType | None = None


class TransactionReport(Event):
    """A start, a meter value inside a transaction, or a stop. It is acknowledged once `Backend.handle` returns."""

    kind: Literal["started", "updated", "ended"]
    at: float
    transaction_id: str | None = None
    """None on a 1.6 start, which is told its id in the answer, and where 1.6 sends 0 or -1 for "none"."""
    assigned_id: bool = False
    """Transaction ids are the central system's (1.6), not the charger's."""
    connector_id: int | None = None
    token: str | None = None
    token_type: TokenType | None = None
    register_kwh: float | None = None
    """The register at the start or at the stop."""
    samples: tuple[Sample, ...] = ()
    """Oldest first."""
    signed: tuple[SignedValue, ...] = ()
    sequence: int | None = None
    offline: bool = False
    status: Status | None = None
    plugged_in: bool = False
    """A car's arrival, and no token, caused the message."""
    reason: str | None = None
    flags: tuple[str, ...] = ()
    """Problems found while parsing, such as `no_time_zone`."""


class Metered(Event):
    """Meter values that name no transaction."""

    connector_id: int
    samples: tuple[Sample, ...]
    signed: tuple[SignedValue, ...] = ()


class NeedsDeclared(Event):
    """The charging needs, or else the schedule, that a car sent over ISO 15118."""

    connector_id: int
    energy_kwh: float | None = None
    leaves_at: float | None = None
    min_current_a: float | None = None
    max_current_a: float | None = None
    phases: int | None = None
    schedule_a: tuple[tuple[float, float], ...] | None = None
    """From each instant on, the amperes per phase that it means to draw."""


class ExternalLimit(Event):
    """Something other than the central system limits a connector."""

    connector_id: int
    source: str
    limit_a: tuple[tuple[float, float | None], ...] = ()
    """From each instant on, amperes per phase or None for no limit. Empty: the source's limit is lifted."""


class Notice(Event):
    """Anything else that an operator may want to know: firmware and log progress, security events, data transfers."""

    kind: str
    detail: str
    alarming: bool = False
    fault_id: str | None = None
    """Set if it tells of a fault, which begins with an alarming notice and ends with one that is not."""
    connector_id: int = 0
    """Where that fault is."""


class ChargerCall(Event):
    """A call of a charger that is passed on. It follows the call's other events, and the call is answered after it."""

    action: str
    payload: str
    """JSON, as the charger wrote it."""
    reply: dict[str, Any]
    """What the charger is told unless the answer has another reply."""


class SettingsFound(Event):
    """Settings of a charger that is passed on, as they were before set-up."""

    values: dict[str, str]


class Answer(Frozen):
    """The site's answer to an event, from which the OCPP reply is built."""

    token_status: TokenStatus = "accepted"
    token_group: str | None = None
    token_expires_at: float | None = None
    transaction_id: int | None = None
    accepted: bool = True
    """False for needs declared on a connector that has no session, and for a schedule above the limit."""
    cost: float | None = None
    """Of a transaction that has ended, for the charger's display."""
    reply: dict[str, Any] | None = None
    """To a ChargerCall."""
