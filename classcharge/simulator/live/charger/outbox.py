"""The messages that a charger has yet to send. Those of transactions are kept through any outage."""

import itertools
import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from classcharge.clock import Clock
from classcharge.simulator.live.charger.frames import OcppFrame
from classcharge.simulator.live.charger.profiles import Payload
from classcharge.simulator.live.timers import MovableTimer


@dataclass(slots=True, eq=False)
class Message:
    action: str
    payload: Payload
    on_reply: Callable[[Payload], None] | None = None
    on_failure: Callable[[], None] | None = None
    durable: bool = False
    """It belongs to a transaction or reports a fault, and is kept until it is answered."""
    on_end: Callable[[OcppFrame | None], None] | None = None
    """Only on a call that a test has written: it is given any reply, or None if there is none."""
    order: int = 0
    errors: int = 0


class Outbox:
    """Oldest first, except that new messages overtake those that wait for a retry or were left from an outage."""

    def __init__(self, clock: Clock, on_ready: Callable[[], None]) -> None:
        self.dropped = 0
        """Transaction messages that were discarded."""
        self._on_ready = on_ready
        self._clock = clock
        self._durable: deque[Message] = deque()
        self._transient: deque[Message] = deque()
        self._order = itertools.count()
        self._is_open = False
        self._opened_order = 0
        self._retry = MovableTimer(clock, on_ready)

    def __len__(self) -> int:
        return len(self._durable) + len(self._transient)

    @property
    def backlog(self) -> int:
        return len(self._durable)

    def waiting(self, action: str) -> list[Payload]:
        """The kept messages of this action that have not been answered."""
        return [message.payload for message in self._durable if message.action == action]

    def add(self, message: Message) -> None:
        message.order = next(self._order)
        if message.durable:
            self._durable.append(message)
        elif self._is_open:
            self._transient.append(message)
        elif message.on_failure is not None:
            message.on_failure()
        self._on_ready()

    def open(self) -> None:
        self._is_open, self._opened_order = True, next(self._order)

    def close(self) -> None:
        self._is_open = False
        self._retry.cancel()
        while self._transient:
            self.failed(self._transient[0])

    def next(self, *, registered: bool) -> Message | None:
        """The message to send. It stays queued until `answered` or `failed` is called."""
        durable = self._durable[0] if self._durable and registered and self._retry.due == math.inf else None
        if self._transient and (durable is None or not self._opened_order < durable.order < self._transient[0].order):
            return self._transient[0]
        return durable

    def answered(self, message: Message, reply: Payload) -> None:
        (self._durable if message.durable else self._transient).popleft()
        if message.on_reply is not None:
            message.on_reply(reply)

    def failed(self, message: Message) -> None:
        """Discard a message that will not be retried."""
        (self._durable if message.durable else self._transient).popleft()
        self.dropped += message.durable
        if message.on_failure is not None:
            message.on_failure()

    def retry_in(self, seconds: float) -> None:
        self._retry.set(self._clock.now() + seconds)
