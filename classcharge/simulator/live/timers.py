"""Timers that can be cancelled together or rescheduled, and an accelerated clock that never fires one late."""

import asyncio
import heapq
import itertools
import math
import time
from collections.abc import Callable

from classcharge.clock import Clock, QueuedTimer, ScaledClock, Timer

_MAX_CATCH_UP_S = 0.5
"""Real seconds, after which control returns to the event loop."""


def at_least_real(clock: Clock, seconds: float, real_s: float) -> float:
    """A time-out of `seconds`, made longer if a fast clock would leave another process less than `real_s`."""
    return max(seconds, real_s * clock.speed) if isinstance(clock, ScaledClock) else seconds


class Timers:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._pending: set[Timer] = set()

    def after(self, seconds: float, callback: Callable[[], object]) -> None:
        def fire() -> None:
            self._pending.discard(timer)
            callback()

        timer = self._clock.call_later(seconds, fire)
        self._pending.add(timer)

    def at(self, instant: float, callback: Callable[[], object]) -> None:
        self.after(instant - self._clock.now(), callback)

    def cancel(self) -> None:
        while self._pending:
            self._pending.pop().cancel()


class MovableTimer:
    """Fires once, at the instant that it was last set to."""

    __slots__ = ("_callback", "_clock", "_timer", "due")

    def __init__(self, clock: Clock, callback: Callable[[], object]) -> None:
        self.due = math.inf
        self._clock = clock
        self._callback = callback
        self._timer: Timer | None = None

    def set(self, instant: float) -> None:
        if instant != self.due:
            if self._timer is not None:
                self._timer.cancel()
            self.due = instant
            seconds = instant - self._clock.now()
            self._timer = self._clock.call_later(seconds, self._fire) if instant < math.inf else None

    def cancel(self) -> None:
        self.set(math.inf)

    def _fire(self) -> None:
        self.due, self._timer = math.inf, None
        self._callback()


class PunctualClock(ScaledClock):
    """Follows `clock`, but stands still at each timer until it has fired.

    At 100 times real speed, a process that stalls for 0.2 s would otherwise let every grant run 20 s too long, and
    blame the central system for the overload.
    """

    def __init__(self, clock: ScaledClock) -> None:
        super().__init__(clock.start, clock.speed, clock.anchor)
        self._timers: list[tuple[float, int, QueuedTimer]] = []
        self._order = itertools.count()
        self._firing_at = math.inf
        self._wake_up: asyncio.TimerHandle | None = None

    def now(self) -> float:
        return min(super().now(), self._firing_at, self._timers[0][0] if self._timers else math.inf)

    def call_later(self, seconds: float, callback: Callable[[], object]) -> Timer:
        timer = QueuedTimer(callback)
        heapq.heappush(self._timers, (self.now() + max(0.0, seconds), next(self._order), timer))
        if self._timers[0][2] is timer and self._firing_at == math.inf:
            self._arm()
        return timer

    def catch_up(self) -> None:
        """Fire the timers that are due. Call it before handling input from a socket."""
        timers, until, deadline = self._timers, super().now(), time.monotonic() + _MAX_CATCH_UP_S
        try:
            while timers and timers[0][0] <= until and time.monotonic() < deadline:
                self._firing_at, _, timer = heapq.heappop(timers)
                if timer.callback is not None:
                    timer.callback()
        finally:
            self._firing_at = math.inf

    def _fire(self) -> None:
        try:
            self.catch_up()
        finally:
            self._arm()

    def _arm(self) -> None:
        if self._wake_up is not None:
            self._wake_up.cancel()
        if self._timers:
            delay_s = (self._timers[0][0] - super().now()) / self.speed
            self._wake_up = asyncio.get_running_loop().call_later(delay_s, self._fire)
