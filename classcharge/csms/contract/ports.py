"""The interfaces between the OCPP layer and the site. On one node calls are direct; between nodes they are relayed."""

from dataclasses import field
from typing import Any, Literal, Protocol, Self, runtime_checkable

from classcharge.config.premises import Charger
from classcharge.csms.contract.commands import Command, Result
from classcharge.csms.contract.dialect import Dialect
from classcharge.csms.contract.events import Answer, Event, Version
from classcharge.csms.contract.frozen import Frozen

Direction = Literal["in", "out"]
"""From the charger, or to it."""
Feature = Literal["local_list", "cost"]
"""Something that a charger may have switched off: its local authorization list, or the display of costs."""


class Admission(Frozen):
    """What the OCPP layer needs to authenticate and serve a charger. Holds no secret in the clear."""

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
    features: tuple[Feature, ...] = ()
    """Those that the site uses. Set-up switches them on."""
    passed_on: bool = False
    """It has a backend upstream, which gets its calls and whose settings set-up respects."""
    observe_only: bool = False
    """It is not set up, and is sent nothing that would control it."""

    @classmethod
    def of(cls, charger: Charger, **others: Any) -> Self:
        return cls(
            security_profile=charger.security_profile,
            certificate_name=charger.certificate_name,
            version=charger.ocpp_version,
            connectors=charger.connectors,
            timezone=charger.timezone,
            dialect_overrides=charger.dialect,
            **others,
        )


class LoggedFrame(Frozen):
    at: float
    direction: Direction
    text: str
    """As on the wire, with secrets masked and long frames cut."""


class FrameObserver(Protocol):
    """Sees every OCPP-J frame of the chargers that are connected to this node, in the order of the wire."""

    def on_frame(self, charger_id: str, direction: Direction, frame: bytes, at: float) -> None:
        """Called before a frame is parsed or sent, so it must not block. An exception is logged and ignored.

        The frame is unchanged: it may be malformed, and it may hold a password. Only one that is larger than
        `ocpp.max_frame_kb` differs: it comes with its meter values thinned out or, if it is refused, as its beginning.
        """


@runtime_checkable
class ConnectionObserver(FrameObserver, Protocol):
    """A FrameObserver that also sees connections begin and end. A charger's old one ends before its new one begins."""

    def on_connect(self, charger_id: str, version: Version, at: float) -> None: ...

    def on_disconnect(self, charger_id: str, reason: str, at: float) -> None: ...


class Backend(Protocol):
    """The site, as the OCPP layer sees it. Both methods raise UnavailableError while they cannot answer."""

    async def admission(self, charger_id: str) -> Admission | None:
        """None for an unknown charger."""

    async def handle(self, event: Event) -> Answer:
        """Returns once the event's effects are durable. One charger's events come one at a time, in order."""


class Chargers(Protocol):
    """The OCPP layer, as the site sees it."""

    async def send(self, charger_id: str, command: Command) -> Result:
        """A charger's failure is in the result. Raises InputError for a command that its version cannot express."""

    async def frames(self, charger_id: str) -> list[LoggedFrame]:
        """Its recent frames, oldest first."""

    async def forget_frames(self) -> None:
        """Those of all chargers."""

    async def disconnect(self, charger_id: str, reason: str) -> None: ...
