"""Timers that can be cancelled together, and timers that can be rescheduled."""

import math
from collections.abc import Callable

from classcharge.clock import Clock, ScaledClock, Timer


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
            self._timer = (
                self._clock.call_later(instant - self._clock.now(), self._fire) if instant < math.inf else None
            )

    def cancel(self) -> None:
        self.set(math.inf)

    def _fire(self) -> None:
        self.due, self._timer = math.inf, None
        self._callback()
