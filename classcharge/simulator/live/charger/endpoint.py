"""A charger's end of OCPP-J, on the `ocpp` library's ChargePoint.

The library reads and routes the frames. Calls in both directions take a shorter way than its own: payloads keep their
wire names, schemas are checked in place, and time-outs run on the injected clock.
"""

import itertools
import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Coroutine
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar, cast

import orjson
from ocpp.charge_point import ChargePoint
from ocpp.messages import Call, CallError, CallResult
from ocpp.routing import on
from websockets.asyncio.client import ClientConnection

from classcharge.simulator.live.charger import schemas
from classcharge.simulator.live.charger.connector import Connector, Reservation, Transaction
from classcharge.simulator.live.charger.outbox import Message
from classcharge.simulator.live.charger.personality import Version
from classcharge.simulator.live.charger.profiles import Payload, RefusedError
from classcharge.simulator.live.timers import at_least_real

if TYPE_CHECKING:
    from classcharge.simulator.live.charger.station import Station

log = logging.getLogger(__name__)

Handler = TypeVar("Handler", bound=Callable[..., Payload])

_TIMEOUT_S = 30
_MIN_REAL_TIMEOUT_S = 3
_SILENCES_BEFORE_RECONNECTING = 2


def handles(action: str) -> Callable[[Handler], Handler]:
    """Routes an action to a method that takes the call's payload and returns the reply's."""
    return cast(Callable[[Handler], Handler], on(action))


class CallRefusedError(Exception):
    """Answer with a CALLERROR of this code and description."""


class Endpoint(ChargePoint, ABC):  # type: ignore[misc]
    version: ClassVar[Version]
    format_violation: ClassVar[str]

    def __init__(self, station: "Station") -> None:
        super().__init__(station.id, None, at_least_real(station.clock, _TIMEOUT_S, _MIN_REAL_TIMEOUT_S), log)
        self.station = station
        self.sent_at = -math.inf
        """When its latest call went out."""
        self.loses_replies_until = self.late_until = -math.inf
        self.late_s = 0.0
        self._ids = itertools.count(1)

    @abstractmethod
    def identity(self) -> Payload:
        """The payload of BootNotification."""

    @abstractmethod
    def ask_about(self, token: str, decide: Callable[[str | None], None]) -> None:
        """`decide` gets the token's status, or None if no answer comes."""

    @abstractmethod
    def report_status(self, connector_id: int = 0) -> None:
        """Of one connector, or of all."""

    @abstractmethod
    def report_change(self, connector: Connector, before: str) -> None: ...

    @abstractmethod
    def report_start(self, connector: Connector, transaction: Transaction) -> None: ...

    @abstractmethod
    def report_sample(self, connector: Connector, context: str) -> None: ...

    @abstractmethod
    def report_stop(self, connector: Connector, transaction: Transaction, reason: str) -> None: ...

    @abstractmethod
    def report_expiry(self, reservation: Reservation) -> None: ...

    @abstractmethod
    def report_upload(self, status: str) -> None: ...

    def report_firmware(self, status: str) -> None:
        self.post(
            "FirmwareStatusNotification", present(status=status, requestId=self.station.upkeep.firmware_request_id)
        )

    def post(self, action: str, payload: Payload) -> None:
        """Send a message that matters only now: it is lost if the link is down."""
        self.station.outbox.add(Message(action, payload))

    def post_milestone(self, action: str, payload: Payload, on_reply: Callable[[Payload], None] | None = None) -> None:
        """Queue the start or the end of a transaction."""
        self.station.outbox.add(Message(action, payload, on_reply, durable=True))
        if self.station.personality.repeats_transactions:
            self.station.outbox.add(Message(action, payload, durable=True))

    def install(self, profile: Payload, connector_id: int) -> str | None:
        """Returns the reason if the profile is rejected."""
        try:
            self.station.smart_charging.install(profile, connector_id)
        except RefusedError as reason:
            if self.station.personality.refuses_with_error:
                raise CallRefusedError("NotSupported", str(reason)) from None
            return str(reason)
        return None

    def attach(self, socket: ClientConnection) -> list[Coroutine[Any, Any, None]]:
        """The jobs that carry the conversation. The link is over when one of them ends."""
        self._connection = socket
        return [self.start(), self._send_outbox()]

    async def _send_outbox(self) -> None:
        station, outbox, silences = self.station, self.station.outbox, 0
        while silences < _SILENCES_BEFORE_RECONNECTING or station.link.half_open:
            message = outbox.next(registered=station.registered)
            if message is None:
                outbox.ready.clear()
                await outbox.ready.wait()
            else:
                reply = await self._exchange(message)
                silences = silences + 1 if reply is None else 0
                self._conclude(message, reply)

    async def _exchange(self, message: Message) -> CallResult | CallError | None:
        """None if no reply comes in time."""
        clock, replies = self.station.clock, self._response_queue
        unique_id = "1" if self.station.personality.one_message_id else str(next(self._ids))
        self.sent_at = clock.now()
        while not replies.empty():
            replies.get_nowait()
        await self._write([2, unique_id, message.action, message.payload])
        timer = clock.call_later(self._response_timeout, lambda: replies.put_nowait(None))
        try:
            while (reply := await replies.get()) is not None:
                if reply.unique_id == unique_id and clock.now() >= self.loses_replies_until:
                    break
            return reply
        finally:
            timer.cancel()

    def _conclude(self, message: Message, reply: CallResult | CallError | None) -> None:
        outbox, settings = self.station.outbox, self.station.settings
        if isinstance(reply, CallResult) and self._fault_in(reply.payload, message.action, reply=True) is None:
            outbox.answered(message, reply.payload)
            return
        message.errors += reply is not None
        if message.durable and message.errors < max(1, settings.number("TransactionMessageAttempts")):
            outbox.retry_in(max(1, settings.number("TransactionMessageRetryInterval") * message.errors))
        else:
            outbox.failed(message)

    async def _handle_call(self, call: Call) -> None:
        station = self.station
        if (busy_s := min(self.late_s, self.late_until - station.clock.now())) > 0:
            await station.clock.sleep(busy_s)
        if station.personality.reboots_on_early_command and not station.heard_boot_reply:
            station.reboot()
        if station.link.half_open or not station.powered:
            return
        try:
            frame = [3, call.unique_id, self._answer(call.action, call.payload)]
        except CallRefusedError as error:
            frame = [4, call.unique_id, *error.args, {}]
        if station.clock.now() >= self.loses_replies_until:
            await self._write(frame)

    def _answer(self, action: object, payload: Payload) -> Payload:
        if not isinstance(action, str) or action not in schemas.actions(self.version):
            raise CallRefusedError("NotImplemented", "The action is not known")
        if action not in self.route_map:
            raise CallRefusedError("NotSupported", f"{action} is not supported")
        if (fault := self._fault_in(payload, action)) is not None:
            raise CallRefusedError(self.format_violation, fault)
        try:
            return cast(Payload, self.route_map[action]["_on_action"](payload))
        except (ValueError, OverflowError) as error:
            raise CallRefusedError("PropertyConstraintViolation", str(error)[:200]) from None

    def _fault_in(self, payload: object, action: str, *, reply: bool = False) -> str | None:
        fault = schemas.fault_in(payload, self.version, action, reply=reply)
        if fault is not None:
            self.station.invalid_messages += 1
            log.warning("%s got an invalid %s%s: %r", self.id, action, " reply" * reply, fault)
        return fault

    async def _write(self, frame: list[Any]) -> None:
        if not self.station.link.half_open:
            await self._connection.send(orjson.dumps(frame), text=True)

    @handles("ClearCache")
    def clear_cache(self, _: Payload) -> Payload:
        return {"status": "Accepted"}

    @handles("DataTransfer")
    def transfer_data(self, request: Payload) -> Payload:
        """It echoes data under its own vendor id."""
        if request["vendorId"] != self.station.personality.vendor:
            return {"status": "UnknownVendorId"}
        return present(status="Accepted", data=request.get("data"))

    @handles("CancelReservation")
    def cancel_reservation(self, request: Payload) -> Payload:
        return {"status": self.station.access.cancel_reservation(request["reservationId"])}


def present(**fields: object) -> Payload:
    """A payload of the fields that are not None."""
    return {name: value for name, value in fields.items() if value is not None}
