"""Notices when the host's clock is set, while the site runs or between two runs."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass

from classcharge.clock import Clock, Timer

LEAST_STEP_S = 2.0
"""Smaller steps add up, and until then are part of `clock_skew_s`."""


@dataclass(frozen=True)
class ClockMark:
    """How the clock stood when the connectors were recorded. This is a stored format."""

    at: float
    origin: float
    boot_id: str | None


class HostClock(Clock):
    """Tells its listeners of a step before anybody is told the time after it."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._origin = clock.origin()
        self._listeners: list[Callable[[float], object]] = []

    def on_step(self, listener: Callable[[float], object]) -> None:
        """It hears by how many seconds the clock was set forward."""
        self._listeners.append(listener)

    def now(self) -> float:
        now = self._clock.now()
        if abs(step_s := self._clock.origin() - self._origin) < LEAST_STEP_S:
            return now
        self._origin += step_s
        for listener in self._listeners:
            listener(step_s)
        return self._clock.now()

    def call_later(self, seconds: float, callback: Callable[[], object]) -> Timer:
        return self._clock.call_later(seconds, callback)

    def hold(self) -> AbstractContextManager[None]:
        return self._clock.hold()

    def mark(self) -> ClockMark:
        return ClockMark(self.now(), self._origin, self._clock.boot_id())

    def step_since(self, mark: ClockMark) -> float | None:
        """By how much the clock has been set forward. None if that cannot be told, as after a restart of the host."""
        if mark.boot_id is None or mark.boot_id != self._clock.boot_id():
            return None
        return step_s if abs(step_s := self._origin - mark.origin) >= LEAST_STEP_S else 0.0
