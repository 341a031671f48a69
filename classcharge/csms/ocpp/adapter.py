"""The interface of an OCPP version's adapter, and the parts that 1.6 and 2.0.1 share."""

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from typing import Any, Protocol, TypedDict, TypeVar

import orjson

from classcharge.csms.contract import commands
from classcharge.csms.contract.commands import Command, Result, SetProfile
from classcharge.csms.contract.events import (
    Answer,
    Booted,
    Event,
    Metered,
    Notice,
    Sample,
    SignedValue,
    Status,
    Version,
)
from classcharge.csms.contract.ports import Feature
from classcharge.csms.ocpp.caller import Caller
from classcharge.csms.ocpp.meter_values import read_samples
from classcharge.csms.ocpp.registration import PENDING_INTERVAL_S
from classcharge.csms.ocpp.rpc.messages import Payload, present
from classcharge.csms.ocpp.signed_values import take_signed
from classcharge.csms.ocpp.times import format_optional_time, format_time, parse_time
from classcharge.csms.ocpp.transport.frame_log import masked

MAX_TEXT_CHARS = 500
"""A charger's text is cut to this length in an event."""
REGISTER = "Energy.Active.Import.Register"
PURPOSES = {"transaction": "TxProfile", "default": "TxDefaultProfile"}
INSPECTED_S = 86_400
"""How far ahead a composite schedule is searched for profiles of others."""
TRIGGERS = {
    "boot": "BootNotification",
    "heartbeat": "Heartbeat",
    "status": "StatusNotification",
    "meter_values": "MeterValues",
    "firmware_status": "FirmwareStatusNotification",
}
_ALARMING_SECURITY_EVENTS = ("Tamper", "Invalid", "Failed", "MemoryExhaustion", "SecurityLogWasCleared", "Replay")
_FAILURES = ("Fail", "Invalid", "Denied", "Bad", "NotSupported")


class EventHeader(TypedDict):
    charger_id: str
    received_at: float


class CallContext(Protocol):
    """The link, as the handler of a charger's call sees it."""

    zone: tzinfo
    voltage_v: float
    heartbeat_interval_s: int
    plugs: dict[tuple[int, int], Status]
    """The last status of each plug of each 2.0.1 EVSE."""

    def now(self) -> float: ...
    async def tell(self, event: Event) -> Answer: ...

    async def register(self, boot: Booted) -> bool:
        """Tells the site of a boot. Returns whether it is accepted, and not pending."""

    def collect(self, action: str, part: Payload) -> bool:
        """Passes on one part of a multi-part report. False if nobody waits for it."""


@dataclass(slots=True)
class Incoming:
    """A charger's call. Every field of its payload has the type that its schema gives, meter values apart."""

    action: str
    payload: Payload
    stamp: EventHeader
    peer: CallContext
    flags: set[str] = field(default_factory=set)
    dropped: list[str] = field(default_factory=list)
    """The parts of it that were left out, for the log."""
    signed: tuple[SignedValue, ...] = ()

    def take_signed(self, *, lost_some: bool) -> None:
        """Moves signed data from its meter values to `signed`."""
        received_at = self.stamp["received_at"]
        meter_values = self.payload.get("transactionData" if self.action == "StopTransaction" else "meterValue")
        if type(meter_values) is list:
            found = tuple(take_signed(meter_values, self.peer.zone, received_at))
            self.signed = (SignedValue(at=found[0].at if found else received_at, text=""),) * lost_some + found

    def at_most(self, most: int, items: list[Any], name: str) -> list[Any]:
        if len(items) > most:
            self.dropped.append(f"all but the first {most} of {len(items)} items of {name}")
        return items[:most]

    def time(self, text: object) -> float:
        """Parses a timestamp. Gives the time of receipt if it is absent or unreadable."""
        instant = None if text is None else parse_time(text, self.peer.zone, self.flags)
        return self.stamp["received_at"] if instant is None else instant

    def samples(self, meter_values: list[Any]) -> tuple[Sample, ...]:
        """Parses meter values and empties the list, which is slower to free after the wait for the store."""
        samples = read_samples(meter_values, self.peer.zone, self.stamp["received_at"], self.flags)
        meter_values.clear()
        return samples

    async def notice(self, kind: str, *details: object, alarming: bool = False) -> None:
        await self.peer.tell(Notice(**self.stamp, kind=kind, detail=describe(*details), alarming=alarming))

    async def metered(self, connector_id: int) -> None:
        if (samples := self.samples(self.payload["meterValue"])) or self.signed:
            await self.peer.tell(Metered(**self.stamp, connector_id=connector_id, samples=samples, signed=self.signed))


Handler = Callable[[Incoming], Awaitable[Payload]]
C = TypeVar("C", bound=Command)
Sender = Callable[[Caller, Any], Awaitable[Result]]


@dataclass(frozen=True, slots=True)
class SizeKeys:
    """The settings in which a charger states the most items and bytes of one kind of request."""

    items: str
    bytes: str | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return (self.items, self.bytes) if self.bytes else (self.items,)


@dataclass(frozen=True, slots=True, kw_only=True)
class ConfigurationKeys:
    """A version's names for the settings that set-up reads and writes."""

    rate_unit: str
    max_periods: str
    max_stack_level: str
    measurands: str
    max_measurands: str | None
    meter_interval: str
    heartbeat_interval: str
    ping_interval: str
    attempts: str
    """How often a transaction message is sent before it is dropped."""
    ignored_offline: str
    """EVerest's list of the purposes whose profiles do not apply while it is offline."""
    read_size: SizeKeys
    list_size: SizeKeys
    repeated_samples: Mapping[str, tuple[str, ...]]
    """What makes a transaction's last message repeat its samples, each with the values to try against that."""
    switches: Mapping[Feature, str]
    signing: tuple[str, str] | None = None
    """The switch for signed readings, and the list among `repeated_samples` that they need the register in."""
    supply_phases: str | None = None
    start_point: str | None = None
    stop_point: str | None = None
    register_at: tuple[str, ...] = ()
    """Lists of measurands for the start and the end of a transaction."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Adapter:
    version: Version
    handlers: Mapping[str, Handler]
    operations: Mapping[type[Command], Sender]
    set_profile: Callable[[Caller, SetProfile, Payload, Payload], Awaitable[Result]]
    """Wraps the fields of a profile and of its schedule that are alike in both versions."""
    keys: ConfigurationKeys
    served_while_pending: frozenset[str] | None = None
    """Any other call that a pending charger was not asked for is refused. None refuses nothing."""

    def is_only_from_chargers(self, action: str) -> bool:
        return action != "DataTransfer" and (action == "Heartbeat" or action in self.handlers)


def sends(kind: type[C], operation: Callable[[Caller, C], Awaitable[Result]]) -> tuple[type[Command], Sender]:
    """A row of an adapter's `operations`, checked for the type of its command."""
    return kind, operation


def profile_id(connector_id: int, purpose: str) -> int:
    """Fixed for each connector and purpose, so that a new profile replaces the last."""
    return connector_id + (100 if purpose == "transaction" else 200)


def read_schedule(result: Result, voltage_v: float) -> Result:
    """Turns a composite schedule into seconds from now and amperes. Many chargers send nonsense, which gives none."""
    schedule = result.data.get("schedule", {}) if result.outcome == "accepted" else {}
    periods, in_watts = schedule.get("chargingSchedulePeriod", []), schedule.get("chargingRateUnit") == "W"
    starts = [period["startPeriod"] for period in periods]
    if starts[:1] != [0] or starts != sorted(set(starts)) or starts[-1] > INSPECTED_S:
        return replace(result, data={})
    divisors = (voltage_v * max(1, period.get("numberPhases", 3)) if in_watts else 1 for period in periods)
    amperes = (period["limit"] / divisor for period, divisor in zip(periods, divisors, strict=True))
    return replace(result, data={"schedule": list(zip(starts, amperes, strict=True))})


def text(value: str | None) -> str:
    return (value or "").strip()[:MAX_TEXT_CHARS]


def describe(*details: object) -> str:
    shown = (masked(detail) for detail in details if detail is not None and detail != "")
    return text(": ".join(item if isinstance(item, str) else orjson.dumps(item).decode() for item in shown))


async def booted(call: Incoming, *identity: str | None) -> Payload:
    """`identity` is its vendor, model, firmware and serial number."""
    vendor, model, firmware, serial = map(text, identity)
    boot = Booted(**call.stamp, vendor=vendor, model=model, firmware=firmware, serial=serial)
    accepted = await call.peer.register(boot)
    status, interval_s = ("Accepted", call.peer.heartbeat_interval_s) if accepted else ("Pending", PENDING_INTERVAL_S)
    return {"status": status, "currentTime": format_time(call.peer.now()), "interval": interval_s}


def progress(kind: str) -> Handler:
    async def handle(call: Incoming) -> Payload:
        status = call.payload["status"]
        await call.notice(kind, status, alarming=any(word in status for word in _FAILURES))
        return {}

    return handle


def declined(kind: str, detail: str, **reply: Any) -> Handler:
    async def handle(call: Incoming) -> Payload:
        await call.notice(kind, detail)
        return reply

    return handle


async def _data_transfer(call: Incoming) -> Payload:
    payload = masked(call.payload)
    await call.notice("data_transfer", payload["vendorId"], payload.get("messageId"), payload.get("data"))
    return {"status": "UnknownVendorId"}


async def _security_event(call: Incoming) -> Payload:
    kind = call.payload["type"]
    alarming = any(word in kind for word in _ALARMING_SECURITY_EVENTS)
    await call.notice("security", kind, call.payload.get("techInfo"), alarming=alarming)
    return {}


COMMON_HANDLERS: dict[str, Handler] = {
    "DataTransfer": _data_transfer,
    "FirmwareStatusNotification": progress("firmware"),
    "LogStatusNotification": progress("log"),
    "SecurityEventNotification": _security_event,
    "SignCertificate": declined("certificate", "it asked for a certificate; none is signed here", status="Rejected"),
}


def operations(*own: tuple[type[Command], Sender]) -> dict[type[Command], Sender]:
    """A version's own rows, and those that are the same in both."""
    cancel = sends(
        commands.CancelReservation, lambda call, it: call("CancelReservation", reservationId=it.reservation_id)
    )
    return dict([cancel, sends(commands.ClearCache, lambda call, _: call("ClearCache")), *own])


def firmware(call: Caller, command: commands.UpdateFirmware) -> Payload:
    """The fields of UpdateFirmware on 2.0.1, and of SignedUpdateFirmware on 1.6."""
    signed = present(signingCertificate=command.signing_certificate, signature=command.signature)
    file = {"location": command.url, "retrieveDateTime": format_time(command.retrieve_at or call.clock.now()), **signed}
    return present(requestId=call.request_id(), firmware=file, retries=command.retries)


async def get_log(call: Caller, command: commands.GetLog) -> Result:
    since, until = format_optional_time(command.since), format_optional_time(command.until)
    log = present(remoteLocation=command.url, oldestTimestamp=since, latestTimestamp=until)
    return await call("GetLog", logType=f"{command.kind.capitalize()}Log", requestId=call.request_id(), log=log)
