"""Time for the central system and the simulator. Instants are UTC, in seconds since the epoch."""

import asyncio
import heapq
import itertools
import selectors
import time
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator
from contextlib import AbstractContextManager, asynccontextmanager, contextmanager, nullcontext, suppress
from datetime import UTC, datetime, timedelta
from datetime import time as time_of_day
from functools import cache
from pathlib import Path
from typing import Any, Protocol, TypeVar

T = TypeVar("T")
_END_OF_9999 = 253_402_300_799
_STEADY = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)
"""Counts the time since the host started, sleep included. Nobody can set it."""


def utc_text(instant: float) -> str:
    return datetime.fromtimestamp(min(max(0.0, instant), _END_OF_9999), UTC).isoformat()[:19] + "Z"


def next_at(clock_time: time_of_day, after: datetime) -> datetime:
    """When the clocks of `after`'s zone next show that time."""
    today = datetime.combine(after.date(), clock_time, after.tzinfo)
    return today if today > after else today + timedelta(1)


class Timer(Protocol):
    def cancel(self) -> None: ...


class Clock:
    """The wall clock. Its subclasses run faster."""

    def now(self) -> float:
        return time.time()

    def origin(self) -> float:
        """What this clock would now say of the instant at which the host started. It moves when the clock is set."""
        for _ in range(100):
            before, now, after = time.clock_gettime(_STEADY), time.time(), time.clock_gettime(_STEADY)
            if after - before < 0.001:  # Otherwise the process was interrupted in between.
                break
        return now - after

    def boot_id(self) -> str | None:
        """Equal in all processes whose `origin` can be compared."""
        return _boot_id()

    def call_later(self, seconds: float, callback: Callable[[], object]) -> Timer:
        return asyncio.get_running_loop().call_later(seconds, callback)

    def hold(self) -> AbstractContextManager[None]:
        """Mark a wait for another thread or process, which a simulated clock must not run ahead of."""
        return nullcontext()

    async def sleep(self, seconds: float) -> None:
        woken = asyncio.get_running_loop().create_future()
        timer = self.call_later(seconds, lambda: None if woken.done() else woken.set_result(None))
        try:
            await woken
        finally:
            timer.cancel()

    async def sleep_until(self, instant: float) -> None:
        await self.sleep(max(0.0, instant - self.now()))

    async def wait(self, event: asyncio.Event, seconds: float) -> bool:
        """Waits for the event no longer than this. Returns whether it is set."""
        with suppress(TimeoutError):
            async with self.timeout(seconds):
                await event.wait()
        return event.is_set()

    @asynccontextmanager
    async def timeout(self, seconds: float) -> AsyncIterator[None]:
        """Like `asyncio.timeout`, in this clock's seconds."""
        async with asyncio.timeout(None) as deadline:
            timer = self.call_later(seconds, lambda: deadline.reschedule(0))
            try:
                yield
            finally:
                timer.cancel()


@cache
def _boot_id() -> str | None:
    with suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text("ascii").strip()
    return None


class ScaledClock(Clock):
    """Reads `start` at wall time `anchor` and runs `speed` times faster.

    Processes given the same three numbers agree on the time.
    """

    def __init__(self, start: float, speed: float, anchor: float | None = None) -> None:
        self.start = start
        self.speed = speed
        self.anchor = time.time() if anchor is None else anchor
        self._first_origin = super().origin()

    def now(self) -> float:
        return self.start + (time.time() - self.anchor) * self.speed

    def origin(self) -> float:
        """In whole seconds of the host's, so that the speed does not magnify noise into a step."""
        return round(super().origin() - self._first_origin) * self.speed

    def boot_id(self) -> str | None:
        return None

    def call_later(self, seconds: float, callback: Callable[[], object]) -> Timer:
        return super().call_later(seconds / self.speed, callback)


class QueuedTimer:
    __slots__ = ("callback",)

    def __init__(self, callback: Callable[[], object]) -> None:
        self.callback: Callable[[], object] | None = callback

    def cancel(self) -> None:
        self.callback = None


class SimulatedClock(Clock):
    """Jumps to the next timer whenever the event loop has nothing left to do.

    Work takes no simulated time, so a busy machine makes a run longer but not different. Loopback traffic between
    two ends in the same loop is seen by the loop itself. Anything that passes through another thread or process
    needs `hold` or `wait_for`. Libraries keep their own, real time-outs. Use it through `run`.
    """

    def __init__(self, start: float, speed: float | None = None) -> None:
        self.speed = speed
        """At most this many simulated seconds per second; None is as fast as possible. May change during a run."""
        self._now = start
        self._timers: list[tuple[float, int, QueuedTimer]] = []
        self._order = itertools.count()
        self._holds = 0
        self._conditions: list[Callable[[], bool]] = []
        self._advanced_at = time.monotonic()

    def now(self) -> float:
        return self._now

    def origin(self) -> float:
        return 0.0

    def boot_id(self) -> str | None:
        return None

    def call_later(self, seconds: float, callback: Callable[[], object]) -> Timer:
        timer = QueuedTimer(callback)
        heapq.heappush(self._timers, (self._now + max(0.0, seconds), next(self._order), timer))
        return timer

    @contextmanager
    def hold(self) -> Iterator[None]:
        self._holds += 1
        try:
            yield
        finally:
            self._holds -= 1

    def wait_for(self, settled: Callable[[], bool]) -> None:
        """From now on, stand still whenever `settled()` is false."""
        self._conditions.append(settled)

    def run(self, main: Coroutine[Any, Any, T]) -> T:
        """Like `asyncio.run`, on a loop that drives this clock."""
        with asyncio.Runner(loop_factory=lambda: asyncio.SelectorEventLoop(_IdleSelector(self._idle))) as runner:
            return runner.run(main)

    def _idle(self) -> float:
        """Advance if nothing forbids it. Returns how many real seconds the loop may wait for its sockets."""
        timers = self._timers
        while timers and timers[0][2].callback is None:
            heapq.heappop(timers)
        if self._holds or not timers or not all(settled() for settled in self._conditions):
            return 0.05
        due = timers[0][0]
        if self.speed is not None:
            real_due = self._advanced_at + (due - self._now) / self.speed
            real_now = time.monotonic()
            if real_due > real_now:
                return min(real_due - real_now, 0.05)
            self._advanced_at = max(real_due, real_now - 0.1)
        self._now = due
        loop = asyncio.get_running_loop()
        while timers and timers[0][0] <= due:
            loop.call_soon(_fire, heapq.heappop(timers)[2])
        return 0.0


def _fire(timer: QueuedTimer) -> None:
    if timer.callback is not None:
        timer.callback()


class _IdleSelector(selectors.DefaultSelector):
    """Reports the moments at which the loop would block."""

    def __init__(self, idle: Callable[[], float]) -> None:
        super().__init__()
        self._idle = idle

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        ready = super().select(0)
        if ready or (timeout is not None and timeout <= 0):
            return ready
        wait = self._idle()
        return super().select(wait if timeout is None else min(wait, timeout)) if wait else []
