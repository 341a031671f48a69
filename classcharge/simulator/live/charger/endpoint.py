"""A charger's end of OCPP-J, on the `ocpp` library's ChargePoint.

The library gives the read loop, the routes and the schemas. Its handling of frames is replaced: none is dropped unseen,
payloads keep their wire names, schemas are checked without a thread pool, and time-outs run on the injected clock.
"""

import asyncio
import itertools
import logging
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import ClassVar, NamedTuple, TypeVar, cast

import orjson
from ocpp.charge_point import ChargePoint
from ocpp.routing import on

from classcharge.clock import Timer
from classcharge.simulator.live.charger import schemas
from classcharge.simulator.live.charger.frames import OcppFrame, Receipt
from classcharge.simulator.live.charger.link import ChargerSocket
from classcharge.simulator.live.charger.outbox import Message
from classcharge.simulator.live.charger.overrides import ReplyOverride
from classcharge.simulator.live.charger.profiles import Payload
from classcharge.simulator.live.charger.station import SimulatedStation, StationEndpoint
from classcharge.simulator.live.timers import PunctualClock, Timers, at_least_real
from classcharge.text import printable

log = logging.getLogger(__name__)

H = TypeVar("H", bound=Callable[..., Payload])

_TIMEOUT_S = 30
_MIN_REAL_TIMEOUT_S = 3
_TIMEOUTS_BEFORE_RECONNECTING = 2
_ASKING_FOR_CALLS = ("TriggerMessage", "GetBaseReport", "GetChargingProfiles")


def handles(action: str) -> Callable[[H], H]:
    """Routes an action to a method that takes the call's payload and returns the reply's."""
    return cast(Callable[[H], H], on(action))


class CallRefusedError(Exception):
    """Answer with a CALLERROR of this code and description."""


class _OpenCall(NamedTuple):
    unique_id: str
    message: Message
    timer: Timer


class OcppEndpoint(ChargePoint, StationEndpoint):  # type: ignore[misc]
    format_violation: ClassVar[str]

    def __init__(self, station: SimulatedStation) -> None:
        super().__init__(station.id, None, at_least_real(station.clock, _TIMEOUT_S, _MIN_REAL_TIMEOUT_S), log)
        self.station = station
        self.sent_at = -math.inf
        self.loses_replies_until = self.late_until = -math.inf
        self.late_s = 0.0
        self._ids = itertools.count(1)
        self._open_call: _OpenCall | None = None
        self._timeouts = 0
        self._answering: str | None = None
        """The action of the call that is being carried out."""
        self._call_text = ""
        """Its frame."""
        self._delayed_calls = Timers(station.clock)

    @property
    def open_call_id(self) -> str | None:
        return self._open_call.unique_id if self._open_call else None

    def post(self, action: str, payload: Payload, on_reply: Callable[[Payload], None] | None = None) -> None:
        """Send a message that is dropped if the link is down, or if the charger is Pending and was not asked for it."""
        if not self.station.pending or self._answering in _ASKING_FOR_CALLS:
            self.station.outbox.add(Message(action, payload, on_reply))

    def ignores(self, action: str) -> bool:
        """Whether a call is neither carried out nor answered."""
        return action in self.station.personality.unanswered

    def check_registration(self, action: str, payload: Payload) -> None:
        """Raises CallRefusedError for a call that has to wait until the boot is accepted."""

    async def listen(self, socket: ChargerSocket) -> None:
        """Answer calls and take replies until the socket closes."""
        self._connection = socket
        await self.start()

    async def route_message(self, data: str | bytes) -> None:
        station = self.station
        if isinstance(station.clock, PunctualClock):
            station.clock.catch_up()
        frame, receipt = station.conversation.read(data), self._connection.receipts.popleft()
        if station.turns is not None:
            station.turns.defer(frame, receipt)
        else:
            await self.take(frame, receipt)

    async def take(self, frame: OcppFrame, receipt: Receipt) -> None:
        self.station.conversation.received(frame, receipt)
        if frame.kind == "call":
            await self._handle_call(frame)
        elif frame.kind != "malformed":
            self._take_reply(frame)

    def send_next(self) -> None:
        """Make the next call of the outbox, unless one is open or a reply has to go first."""
        station = self.station
        if self._open_call or self._answering or not station.connected:
            return
        message = station.outbox.next(registered=station.registered)
        if message is None or (station.turns is not None and not station.turns.may_call(station.id)):
            return
        unique_id = "1" if station.personality.one_message_id else str(next(self._ids))
        self.sent_at = station.clock.now()
        timer = station.clock.call_later(self._response_timeout, self._time_out)
        self._open_call = _OpenCall(unique_id, message, timer)
        if station.link.carries_frames:
            text, scripted = (
                orjson.dumps([2, unique_id, message.action, message.payload]).decode(),
                bool(message.on_end),
            )
            station.conversation.sent_call(text, unique_id, message.action, message.payload, scripted=scripted)
            station.link.send(text)

    def abandon_call(self) -> None:
        """The link is down. The message stays in the outbox, unless this was its last attempt."""
        call, station = self._close_call(), self.station
        self._delayed_calls.cancel()
        if call and call.message.durable and station.personality.counts_unanswered_attempts and station.powered:
            self._finish_call(call.message, None)

    def _close_call(self) -> _OpenCall | None:
        call, self._open_call, self._timeouts = self._open_call, None, 0
        if call:
            call.timer.cancel()
        return call

    def _take_reply(self, reply: OcppFrame) -> None:
        call, station = self._open_call, self.station
        received = station.link.carries_frames and station.clock.now() >= self.loses_replies_until
        if call and received and reply.message_id == call.unique_id:
            self._close_call()
            self._finish_call(call.message, reply)

    def _time_out(self) -> None:
        self._timeouts += 1
        if self._open_call and self.station.link.is_read_up:
            self.station.conversation.timed_out(self._open_call.unique_id)
        if self._timeouts >= _TIMEOUTS_BEFORE_RECONNECTING and not self.station.link.half_open:
            self.station.link.drop()
        elif call := self._open_call:
            self._open_call = None
            self._finish_call(call.message, None)

    def _finish_call(self, message: Message, reply: OcppFrame | None) -> None:
        outbox, settings = self.station.outbox, self.station.settings
        fault = "no answer" if reply is None else self._fault_in_reply(reply, message.action)
        if message.on_end is not None:
            message.on_end(reply)
        if reply is not None and fault is None:
            outbox.answered(message, reply.payload)
        else:
            if message.action == "BootNotification":
                self.station.link.last_error = f"its BootNotification got {fault}"
            message.errors += reply is not None or self.station.personality.counts_unanswered_attempts
            if message.durable and message.errors < max(1, settings.number("TransactionMessageAttempts")):
                outbox.retry_in(max(1, settings.number("TransactionMessageRetryInterval") * message.errors))
            else:
                outbox.failed(message)
        self.send_next()

    async def _handle_call(self, call: OcppFrame) -> None:
        station = self.station
        late_s = min(self.late_s, self.late_until - station.clock.now())
        if late_s > 0 and station.turns is None:  # The clock stands still during a turn.
            await station.clock.sleep(late_s)
            late_s = 0
        if station.personality.reboots_on_early_command and not station.heard_boot_reply:
            station.reboot()
        override = station.overrides.use(call.action)
        if (delay_s := max(late_s, override.delay_s)) > 0:
            self._delayed_calls.after(delay_s, partial(self._answer_late, call, override))
            return
        with self._answering_call(call, override):
            if station.reply_after_s:
                await asyncio.sleep(station.reply_after_s)

    def _answer_late(self, call: OcppFrame, override: ReplyOverride) -> None:
        with self._answering_call(call, override):
            pass

    @contextmanager
    def _answering_call(self, call: OcppFrame, override: ReplyOverride) -> Iterator[None]:
        """Carries out a call on entry and replies on exit. The calls that it leads to go after the reply."""
        station, self._answering, self._call_text = self.station, call.action, call.text
        try:
            reply = self._reply(call, override) if station.link.carries_frames else None
            yield
        finally:
            self._answering = None
        lost = override.drop or station.clock.now() < self.loses_replies_until or not station.link.carries_frames
        if reply is not None and not lost:
            text = orjson.dumps(reply).decode()
            station.conversation.sent_reply(text, call)
            station.link.send(text)
        self.send_next()

    def _reply(self, call: OcppFrame, override: ReplyOverride) -> list[object] | None:
        if override.error is not None:
            return [4, call.message_id, override.error, "", {}]
        if override.payload is not None:
            return [3, call.message_id, override.payload]
        if self.ignores(str(call.action)):
            return None
        try:
            return [3, call.message_id, self._answer(str(call.action), call.payload)]
        except CallRefusedError as error:
            return [4, call.message_id, *error.args, {}]

    def _answer(self, action: str, payload: Payload) -> Payload:
        if action not in schemas.actions(self.station.version):
            raise CallRefusedError("NotImplemented", "The action is not known")
        if action not in self.route_map or action in self.station.personality.unsupported:
            raise CallRefusedError("NotSupported", f"{action} is not supported")
        if (fault := self._fault_in(payload, action)) is not None:
            raise CallRefusedError(self.format_violation, fault)
        self.check_registration(action, payload)
        try:
            return cast(Payload, self.route_map[action]["_on_action"](payload))
        except (ValueError, OverflowError) as error:
            raise CallRefusedError("PropertyConstraintViolation", str(error)[:200]) from None

    def _fault_in_reply(self, reply: OcppFrame, action: str) -> str | None:
        if reply.kind == "error":
            return f"the error {reply.error!r:.60}"
        if action not in schemas.actions(self.station.version):
            return None
        fault = self._fault_in(reply.payload, action, reply=True)
        return None if fault is None else f"an invalid reply: {printable(fault)}"

    def _fault_in(self, payload: object, action: str, *, reply: bool = False) -> str | None:
        fault = schemas.fault_in(payload, self.station.version, action, reply=reply)
        if fault is not None:
            self.station.invalid_messages += 1
            log.debug("%s got an invalid %s%s: %r", self.id, action, " reply" * reply, fault)
        return fault
