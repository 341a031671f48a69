"""One run of `simulate` in one process: connect, play, send the cars away."""

import asyncio
import gc
import math
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from classcharge.clock import Clock, ScaledClock, SimulatedClock
from classcharge.config import Site
from classcharge.controller.tariff import Tariff
from classcharge.errors import UnavailableError
from classcharge.simulator.kit.control import FleetControl
from classcharge.simulator.kit.load import LoadShape
from classcharge.simulator.kit.pacing import QUIET_S
from classcharge.simulator.kit.script import Script
from classcharge.simulator.live.grid import Grid
from classcharge.simulator.live.ground_truth import ground_truth
from classcharge.simulator.live.load_figures import LoadFigures
from classcharge.simulator.live.violations import Violations
from classcharge.simulator.live.world import World, WorldState

PROGRESS_S = 10
_CONNECT_S = 15
_FLUSH_S = 35
"""Real seconds. This is longer than a charger waits for a reply, so that a missing one is noticed."""
_FREEZE_S = 0.5


@dataclass(frozen=True, kw_only=True)
class RunPlan:
    """It can be pickled, for other processes."""

    site: Site
    world: partial[World]
    """Lacks only the clock."""
    begin: float
    end: float
    """A script is played to its last step even after this. Infinity lets no time pass but by steps."""
    speed: float = 1
    stepped: bool = False
    quiet_s: float = QUIET_S
    load: LoadShape
    seed: int

    def clock(self, anchor: float | None = None) -> Clock:
        return SimulatedClock(self.begin) if self.stepped else ScaledClock(self.begin, self.speed, anchor)

    def fleet(self, clock: Clock, *, keep_frames: bool = False, **options: Any) -> FleetControl:
        world, seed = self.world(clock, **options), self.seed
        return FleetControl(
            world, timeout_s=_CONNECT_S, quiet_s=self.quiet_s, load=self.load, seed=seed, keep_frames=keep_frames
        )


@dataclass(kw_only=True)
class RunOutcome:
    counts: Counter[str]
    violations: Violations
    figures: LoadFigures
    flushed: bool
    """Every message was answered."""
    not_online: str | None
    """Why the run could not begin."""

    def report(self, site: Site, grid: Grid, tariff: Tariff) -> dict[str, Any]:
        truth = ground_truth(site, self.counts, self.violations, grid, tariff.price_at, tariff.export_price_at)
        return truth | self.figures.report()


def report_figures(site: Site) -> list[str]:
    """The keys of a report that hold a number."""
    empty = ground_truth(site, Counter(), Violations(), Grid(site, Clock()), lambda _: 0) | LoadFigures().report()
    return [key for key, value in empty.items() if isinstance(value, int | float)]


async def play_run(
    fleet: FleetControl, end: float, script: Script, stop: asyncio.Event, on_progress: Callable[[WorldState], None]
) -> RunOutcome:
    """`stop` ends the run early, but the cars are still unplugged and the queued messages sent."""
    world, not_online, flushed = fleet.world, None, False

    async def play() -> None:
        await script.prepare(fleet)
        await fleet.connect()
        on_progress(world.live())
        await script.play(fleet)
        if end == math.inf:
            await stop.wait()
        elif not script.failed:
            await fleet.advance(max(0.0, end - world.clock.now()))

    async def show_progress() -> None:
        while True:
            await asyncio.sleep(PROGRESS_S)
            on_progress(world.live())

    playing, *others = (asyncio.create_task(job) for job in (play(), stop.wait(), show_progress()))
    freezing = asyncio.create_task(_keep_collections_short(fleet))
    try:
        await asyncio.wait([playing, *others], return_when=asyncio.FIRST_COMPLETED)
        stop.set()
        playing.cancel()
        with suppress(asyncio.CancelledError):
            await playing
        flushed = await fleet.send_cars_away(_FLUSH_S)
    except UnavailableError as error:
        not_online = str(error)
    finally:
        for task in (playing, freezing, *others):
            task.cancel()
        counts = world.counts()
        await fleet.close()
    monitor = world.monitor
    return RunOutcome(
        counts=counts, violations=monitor.violations, figures=monitor.figures, flushed=flushed, not_online=not_online
    )


async def _keep_collections_short(fleet: FleetControl) -> None:
    """Takes the chargers out of the garbage collector's view as they connect.

    Otherwise a full collection stops 5,000 of them for most of a second, which would count as latency.
    """
    booted = False
    while not booted:
        booted = fleet.booted
        gc.collect(1)
        gc.freeze()
        await asyncio.sleep(_FREEZE_S)
