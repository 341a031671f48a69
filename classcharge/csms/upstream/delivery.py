"""What a charger owes its backend, and the order in which it is sent."""

import asyncio
import logging
import math
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Literal, NamedTuple, Protocol

from classcharge.clock import Clock
from classcharge.csms.contract.commands import Result
from classcharge.csms.contract.events import Version
from classcharge.csms.ocpp.card_words import without_uids
from classcharge.csms.ocpp.rpc.messages import Payload
from classcharge.csms.store.checkpoint import Checkpoint
from classcharge.csms.upstream.connection import LinkLostError, UpstreamConnection
from classcharge.csms.upstream.message_queue import MessageQueue
from classcharge.csms.upstream.records import LinkRecord, QueuedMessage
from classcharge.errors import UnavailableError

log = logging.getLogger(__name__)

RETRY_AFTER_S = (5, 20, 60, 240)
"""The pauses between the attempts at a message that the backend fails on. After the last it is set aside."""
ASIDE_FOR_S = (300, 3600)
"""The first and the longest pause before what is set aside is tried once more."""
MAX_UNSTORED = 200
"""Other messages that wait for a slow backend. The oldest are dropped."""
_BOOT_AGAIN_S = 60
_LONGEST_BOOT_PAUSE_S = 3600

LinkState = Literal["idle", "connecting", "online", "pending", "rejected", "away"]


class Undeliverable(NamedTuple):
    cause: str


class DeliveryOwner(Protocol):
    """The charger, as its delivery sees it."""

    record: LinkRecord

    def save(self) -> None:
        """After a change of the record."""

    def heartbeat_s(self) -> float | None:
        """None while the charger is not connected."""

    def booted(self, heartbeat_s: int) -> None: ...

    def payload_of(self, message: QueuedMessage) -> str | Undeliverable: ...

    def answered(self, message: QueuedMessage, reply: Payload) -> Undeliverable | None: ...


class _Unstored(NamedTuple):
    before: int
    """The number of the stored message that it precedes."""
    version: Version
    action: str
    payload: str


class Delivery:
    """A boot goes first, and then all messages in the charger's order. A stored one leaves the store once answered."""

    def __init__(self, owner: DeliveryOwner, queue: MessageQueue, checkpoint: Checkpoint, clock: Clock) -> None:
        self.state: LinkState = "idle"
        self.problem: str | None = None
        self.troubled_since: float | None = None
        self.delivered = 0
        self.wake = asyncio.Event()
        """Set it when there is something new to send."""
        self.settled = asyncio.Event()
        """Clear while it is not yet known whether the backend is there."""
        self._owner, self._queue, self._checkpoint, self._clock = owner, queue, checkpoint, clock
        self._unstored: deque[_Unstored] = deque(maxlen=MAX_UNSTORED)
        self._boot_at = self._retry_at = self._heartbeat_at = -math.inf
        self._attempts = 0
        self._failing: set[str] = set()
        """The actions of which a message has been set aside, and none answered since."""
        self._tried_up_to = self._stop_number = 0
        """The numbers of the last message that was set aside, and of the last stop that has waited for such."""
        self._aside_since, self._aside_for_s = clock.now(), ASIDE_FOR_S[0]
        self._has_booted = False

    def enter(self, state: LinkState, problem: str | None = None) -> None:
        self.state, self.problem = state, problem
        if state != "connecting":
            self.troubled_since = (self.troubled_since or self._clock.now()) if problem else None
        (self.settled.clear if state in ("idle", "connecting") else self.settled.set)()

    def tell(self, version: Version, action: str, payload: str) -> None:
        """For a message that is not worth storing. It is dropped if the connection is lost."""
        self._unstored.append(_Unstored(self._queue.next_number, version, action, payload))
        self.wake.set()

    def boot_now(self) -> None:
        self._owner.record.boot_due, self._boot_at = True, -math.inf
        self.wake.set()

    def heartbeat_now(self) -> None:
        self._heartbeat_at = -math.inf
        self.wake.set()

    def retry_now(self) -> None:
        self._queue.take_back()
        self._retry_at = -math.inf
        self.wake.set()

    def retry_if_due(self) -> None:
        now = self._clock.now()
        if not self._queue:
            self._aside_for_s = ASIDE_FOR_S[0]
        if not self._queue.aside:
            self._aside_since = now
        elif abs(now - self._aside_since) >= self._aside_for_s:
            self._aside_since, self._aside_for_s = now, min(2 * self._aside_for_s, ASIDE_FOR_S[1])
            self.retry_now()

    def drop_unstored(self) -> None:
        self._unstored.clear()

    async def run(self, connection: UpstreamConnection, is_needed: Callable[[], bool]) -> None:
        """Returns once the connection is not needed, or raises LinkLostError."""
        self._has_booted = False
        if self._boot_for(connection) is None:
            # It shows that the backend answers, before a message is blamed for a silence.
            await self._heartbeat(connection)
        while connection.is_open and is_needed():
            self.wake.clear()
            if (due_at := await self._step(connection)) is not None:
                await self._clock.wait(self.wake, min(3600.0, due_at - self._clock.now()))

    async def _step(self, connection: UpstreamConnection) -> float | None:
        """Sends one message, or returns when the next is due."""
        now = self._clock.now()
        # They lie further ahead only if the clock has been set back.
        self._boot_at = min(self._boot_at, now + _LONGEST_BOOT_PAUSE_S)
        self._retry_at = min(self._retry_at, now + max(RETRY_AFTER_S))
        boot, heartbeat_s = self._boot_for(connection), self._owner.heartbeat_s()
        if boot is None and self.state != "online":
            self.enter("online")
        head = self._queue.head if now >= self._retry_at else None
        if boot is not None:
            if now < self._boot_at:
                return self._boot_at
            await self._boot(connection, boot)
        elif heartbeat_s is not None and not self._heartbeat_at <= now < self._heartbeat_at + heartbeat_s:
            await self._heartbeat(connection)
        elif self._unstored and (head is None or self._unstored[0].before <= head.number):
            _, version, action, payload = self._unstored.popleft()
            if version == connection.version:
                self._asks_for_boot(await connection.call(action, payload))
        elif head is not None:
            await self._deliver(connection, head)
        else:
            heartbeat_at = math.inf if heartbeat_s is None else self._heartbeat_at + heartbeat_s
            return min(self._retry_at if self._queue.waiting else math.inf, heartbeat_at)
        return None

    def _boot_for(self, connection: UpstreamConnection) -> tuple[Version, str] | None:
        record = self._owner.record
        return record.boot if record.boot_due and record.boot and record.boot[0] == connection.version else None

    async def _boot(self, connection: UpstreamConnection, boot: tuple[Version, str]) -> None:
        record = self._owner.record
        result = _answered(await connection.call("BootNotification", boot[1]), "BootNotification")
        status, interval = result.data.get("status"), result.data.get("interval")
        interval_s = min(interval, 86_400) if isinstance(interval, int) and interval > 0 else None
        if status == "Accepted":
            record.boot_due = record.boot is not boot
            self._has_booted, self._heartbeat_at = True, self._clock.now()
            if interval_s:
                self._owner.booted(interval_s)
            self._owner.save()
            return
        if status == "Pending":
            self.enter("pending", "keeps the charger pending")
        else:
            self.enter("rejected", f"has answered the boot with {str(status or result.detail)[:50]}")
        self._boot_at = self._clock.now() + (interval_s or _BOOT_AGAIN_S)

    async def _heartbeat(self, connection: UpstreamConnection) -> None:
        result = _answered(await connection.call("Heartbeat", "{}"), "Heartbeat")
        self._heartbeat_at = self._clock.now()
        if result.outcome == "unknown":
            raise LinkLostError(f"answers even a Heartbeat with {result.detail}")
        self._asks_for_boot(result)

    def _asks_for_boot(self, result: Result) -> bool:
        """Some backends want a boot on each connection, and refuse other calls until then."""
        record = self._owner.record
        is_refused = result.data.get("error") == "SecurityError" and result.outcome != "accepted"
        if is_refused and record.boot and not self._has_booted:
            self._has_booted = record.boot_due = True
            return True
        return False

    async def _deliver(self, connection: UpstreamConnection, message: QueuedMessage) -> None:
        if message.kind == "ended" and self._queue.aside and message.number > self._stop_number:
            # If the backend has recovered, the transaction's messages still come in order.
            self._stop_number = message.number
            self._queue.take_back(message.transaction_id)
            return
        payload = self._owner.payload_of(message)
        if isinstance(payload, Undeliverable):
            self._queue.set_aside(message, payload.cause)
            return
        await self._store()
        result = await connection.call(message.action, payload)
        if result.outcome == "accepted":
            if failure := self._owner.answered(message, result.data):
                self._give_up(message, failure.cause)
                return
            self._queue.remove(message)
            self._failing.discard(message.action)
            self._attempts, self.delivered = 0, self.delivered + 1
            await self._store()
        elif "error" not in result.data:
            if connection.has_answered and result.outcome != "not_sent":
                self._failed(message, f"it got no answer: {result.detail}")
            _answered(result, message.action)
        elif not self._asks_for_boot(result):
            cause = f"it was answered {result.detail}: {result.data['description']}".removesuffix(": ")
            # InternalError and GenericError may pass. Any other refuses what the message holds.
            if result.outcome == "unknown":
                await self._heartbeat(connection)  # The message is not to blame if that fails too.
            (self._failed if result.outcome == "unknown" else self._give_up)(message, cause)

    def _failed(self, message: QueuedMessage, cause: str) -> None:
        is_hopeless = message.action in self._failing or message.number <= self._tried_up_to
        if is_hopeless or self._attempts == len(RETRY_AFTER_S):
            self._give_up(message, cause)
        else:
            self._retry_at = self._clock.now() + RETRY_AFTER_S[self._attempts]
            self._attempts += 1

    def _give_up(self, message: QueuedMessage, cause: str) -> None:
        if message.action not in self._failing:
            log.warning("a %s of %r is set aside: %r", message.action, message.charger_id, without_uids(cause))
        self._failing.add(message.action)
        self._queue.set_aside(message, cause)
        self._attempts, self._tried_up_to = 0, max(self._tried_up_to, message.number)

    async def _store(self) -> None:
        """Nothing is sent until all before it is durable, so a crash repeats one message at most."""
        while True:
            with suppress(UnavailableError):
                return await self._checkpoint.stored()
            await self._clock.sleep(1)


def _answered(result: Result, action: str) -> Result:
    """Raises LinkLostError for a silence. A late reply would otherwise leave two calls outstanding."""
    if result.outcome != "accepted" and "error" not in result.data:
        raise LinkLostError(f"has not answered a {action}: {result.detail}")
    return result
