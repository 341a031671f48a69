"""How time passes for a fleet under test: by itself, or in steps."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import date

from classcharge.clock import ScaledClock, SimulatedClock
from classcharge.simulator.live.lockstep import Lockstep
from classcharge.simulator.live.world import World

STEPPED_DAY = date(2025, 1, 6)
"""A stepped clock begins on this Monday unless told otherwise, so that a run is the same on any day."""
QUIET_S = 0.05
_REPLY_AFTER_S = 0.02
_REPLY_AT_MOST_S = 2
"""In the fleet's own seconds, on a fast clock."""
_LAG_PROBE_S = 0.05


class FreeRunning:
    """The clock runs by itself."""

    def __init__(self, world: World) -> None:
        speed = world.clock.speed if isinstance(world.clock, ScaledClock) else 1
        self._figures = world.monitor.figures
        for station in world.chargers.values():
            station.reply_after_s = min(_REPLY_AFTER_S, _REPLY_AT_MOST_S / speed)

    async def run(self) -> None:
        """Measures how late the simulator itself is, since that delay enters every latency."""
        while True:
            began = time.perf_counter()
            await asyncio.sleep(_LAG_PROBE_S)
            self._figures.lagged(time.perf_counter() - began - _LAG_PROBE_S)

    async def settle(self) -> None:
        """Nothing is waited for."""

    @asynccontextmanager
    async def time_passing(self) -> AsyncIterator[None]:
        yield


class Stepped:
    """The clock moves only within `time_passing`, and there only while the central system has nothing to say."""

    def __init__(self, world: World, clock: SimulatedClock, quiet_s: float, reply_s: float) -> None:
        self._lockstep = Lockstep(clock, quiet_s, reply_s)
        self._lockstep.admit(world.chargers.values())
        self._waits = 0
        clock.wait_for(lambda: self._waits > 0)

    async def run(self) -> None:
        await self._lockstep.run()

    async def settle(self) -> None:
        await self._lockstep.settle()

    @asynccontextmanager
    async def time_passing(self) -> AsyncIterator[None]:
        self._waits += 1
        try:
            yield
        finally:
            self._waits -= 1
        await self.settle()
