"""A fleet on an event loop of its own, so that a test may block, and its own work is not counted as latency."""

import asyncio
import threading
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from typing import Any, TypeVar

from classcharge.clock import Clock, SimulatedClock
from classcharge.simulator.kit.control import FleetControl

T = TypeVar("T")


def run_on(clock: Clock, main: Coroutine[Any, Any, T]) -> T:
    """Like `asyncio.run`, on the loop that this clock needs."""
    return clock.run(main) if isinstance(clock, SimulatedClock) else asyncio.run(main)


class FleetThread:
    """Raises whatever `build` raises, and then leaves no thread."""

    def __init__(self, clock: Clock, build: Callable[[Clock], FleetControl]) -> None:
        started: Future[None] = Future()
        self._stopped: Future[None] = Future()

        async def main() -> None:
            self._loop = asyncio.get_running_loop()
            try:
                self._control = build(clock)
            except Exception as error:
                started.set_exception(error)
            else:
                started.set_result(None)
                await asyncio.wrap_future(self._stopped)

        self._thread = threading.Thread(target=lambda: run_on(clock, main()), name="charger fleet", daemon=True)
        self._thread.start()
        if started.exception() is not None:
            self._thread.join()
        started.result()

    def submit(self, job: Callable[[FleetControl], Coroutine[Any, Any, T]]) -> Future[T]:
        return asyncio.run_coroutine_threadsafe(job(self._control), self._loop)

    def close(self) -> None:
        try:
            self.submit(FleetControl.close).result()
        finally:
            self._stopped.set_result(None)
            self._thread.join()
