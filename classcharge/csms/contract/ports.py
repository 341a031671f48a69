"""The two sides of the OCPP layer. On one node they call each other; between nodes a relay stands for each."""

from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

from classcharge.csms.contract.commands import Command, Result
from classcharge.csms.contract.dialect import Dialect
from classcharge.csms.contract.events import Answer, Event, Version


@dataclass(frozen=True, slots=True, kw_only=True)
class Admission:
    """What the OCPP layer needs to know of a charger before it lets it in. Holds no secret in the clear."""

    security_profile: int
    password_hashes: tuple[str, ...] = ()
    """Two while a rotation is unconfirmed."""
    certificate_name: str | None = None
    """The common name in its client certificate, where that is not its id."""
    version: Version | None = None
    connectors: int = 1
    timezone: str = "UTC"
    voltage_v: float = 230
    vendor: str = ""
    model: str = ""
    firmware: str = ""
    """From its last boot, for a charger that reconnects without one."""
    known_dialect: Dialect | None = None
    """From its last set-up; None for a charger that has never been commissioned."""
    dialect_overrides: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, slots=True, kw_only=True)
class LoggedFrame:
    at: float
    direction: Literal["in", "out"]
    text: str
    """As on the wire, with secrets masked and long frames cut."""


class Backend(Protocol):
    """The site, as the OCPP layer sees it. Both methods raise UnavailableError while they cannot answer."""

    async def admission(self, charger_id: str) -> Admission | None:
        """None for an unknown charger."""

    async def handle(self, event: Event) -> Answer:
        """Returns once whatever must be durable is. One charger's events come one at a time, in order."""


class Chargers(Protocol):
    """The OCPP layer, as the site sees it."""

    async def send(self, charger_id: str, command: Command) -> Result:
        """Never raises for what a charger does. Raises InputError for a command that cannot be expressed."""

    async def frames(self, charger_id: str) -> list[LoggedFrame]:
        """Its recent frames, oldest first."""

    async def disconnect(self, charger_id: str, reason: str) -> None: ...
