"""Plays a plan, in this process or in several."""

import asyncio
import signal
from contextlib import AsyncExitStack
from datetime import datetime
from functools import partial
from pathlib import Path

from classcharge.cli.output import tell
from classcharge.cli.simulate.control_http import serve_control
from classcharge.cli.simulate.frame_file import frame_writer
from classcharge.clock import Clock
from classcharge.csms.descriptors import descriptor_shares
from classcharge.errors import UnavailableError
from classcharge.simulator.kit.fleet_thread import run_on
from classcharge.simulator.kit.processes import play_in_processes
from classcharge.simulator.kit.run import RunOutcome, RunPlan, play_run
from classcharge.simulator.kit.script import Script
from classcharge.simulator.live.grid import Grid
from classcharge.simulator.live.world import WorldState

_OWN_DESCRIPTORS = 32
_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def play(
    plan: RunPlan, script: Script, *, processes: int, control: str | None, frames_file: Path | None
) -> tuple[RunOutcome, Grid]:
    needed = len(plan.site.enabled_chargers) // processes + _OWN_DESCRIPTORS
    if (allowed := descriptor_shares().limit) < needed:
        raise UnavailableError(f"a process needs {needed:,} open files and may have {allowed:,}; use more --processes")
    if processes > 1:
        return play_in_processes(plan, processes, partial(_show_progress, plan))
    clock = plan.clock()
    return run_on(clock, _play_here(plan, clock, script, control, frames_file))


async def _play_here(
    plan: RunPlan, clock: Clock, script: Script, control: str | None, frames_file: Path | None
) -> tuple[RunOutcome, Grid]:
    fleet = plan.fleet(clock, keep_frames=bool(control or script.results))
    stop, loop = asyncio.Event(), asyncio.get_running_loop()

    def interrupt() -> None:
        """A second Ctrl-C ends the program at once."""
        stop.set()
        for number in _SIGNALS:
            loop.remove_signal_handler(number)

    for number in _SIGNALS:
        loop.add_signal_handler(number, interrupt)
    async with AsyncExitStack() as stack:
        if frames_file:
            fleet.world.monitor.listeners.append(stack.enter_context(frame_writer(frames_file)))
        if control:
            await stack.enter_async_context(serve_control(control, fleet, stop))
        return await play_run(fleet, plan.end, script, stop, partial(_show_progress, plan)), fleet.world.grid


def _show_progress(plan: RunPlan, now: WorldState) -> None:
    tell(
        f"{datetime.fromtimestamp(now.now, plan.site.zone):%H:%M}  {now.connected} connected, {now.plugged} cars, "
        f"{now.charging} charging at {now.cars_kw:.0f} kW, {now.energy_delivered_kwh:.1f} kWh delivered"
    )
