"""One run of `simulate` in several processes, each with a share of the chargers.

They have one clock. Each notes every change of current, and those of all are played on one grid afterwards, so that
a circuit whose chargers are in different processes is still judged by its true sum.
"""

import asyncio
import heapq
import multiprocessing
import signal
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from multiprocessing.connection import Connection, wait
from typing import Any, NamedTuple, cast

from classcharge.clock import Clock
from classcharge.config import Site
from classcharge.errors import ClassChargeError
from classcharge.simulator.kit.run import RunOutcome, RunPlan, play_run
from classcharge.simulator.kit.script import Script
from classcharge.simulator.live.grid import Grid
from classcharge.simulator.live.world import WorldState

_SUMMED = ("connected", "plugged", "charging", "cars_kw", "energy_delivered_kwh")


class _GridChange(NamedTuple):
    at: float
    draw: tuple[str | None, Sequence[int], float, float] | None
    supply: dict[str, float] | None


class _NotingGrid(Grid):
    def __init__(self, changes: list[_GridChange], notes_supply: bool, site: Site, clock: Clock) -> None:
        super().__init__(site, clock)
        self._changes, self._notes_supply = changes, notes_supply

    def draw(self, circuit_id: str | None, phases: Sequence[int], more_a: float, more_excess_a: float) -> None:
        super().draw(circuit_id, phases, more_a, more_excess_a)
        self._changes.append(_GridChange(self.integrate(), (circuit_id, phases, more_a, more_excess_a), None))

    def supply(self, **powers_kw: float) -> None:
        super().supply(**powers_kw)
        if self._notes_supply:
            self._changes.append(_GridChange(self.integrate(), None, powers_kw))


class _SetClock(Clock):
    def __init__(self, at: float) -> None:
        self.at = at

    def now(self) -> float:
        return self.at


class _PartOutcome(NamedTuple):
    outcome: RunOutcome
    changes: list[_GridChange]


def play_in_processes(plan: RunPlan, count: int, on_progress: Callable[[WorldState], None]) -> tuple[RunOutcome, Grid]:
    """Ctrl-C ends the run early, as in one process."""
    context = multiprocessing.get_context("spawn")
    pipes, processes = [], []
    try:
        for part in range(count):
            ours, theirs = context.Pipe()
            processes.append(context.Process(target=_work, args=(theirs, plan, part, count), daemon=True))
            processes[-1].start()
            theirs.close()
            pipes.append(ours)
        parts = _collect(pipes, on_progress)
    except (EOFError, ConnectionError):
        raise ClassChargeError("one of the simulator's processes has died") from None
    finally:
        for process in processes:
            process.kill()
            process.join()
    return _merged([part.outcome for part in parts]), _replayed(plan, [part.changes for part in parts])


def _collect(pipes: list[Connection], on_progress: Callable[[WorldState], None]) -> list[_PartOutcome]:
    def tell_all(message: object) -> None:
        for pipe in pipes:
            with suppress(OSError):
                pipe.send(message)

    def interrupt(*_: object) -> None:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        tell_all("stop")

    for pipe in pipes:
        _receive(pipe)
    tell_all(time.time())
    before = {number: signal.signal(number, interrupt) for number in (signal.SIGINT, signal.SIGTERM)}
    states: dict[Connection, WorldState] = {}
    parts: dict[Connection, _PartOutcome] = {}
    try:
        while running := [pipe for pipe in pipes if pipe not in parts]:
            for pipe in cast(list[Connection], wait(running)):
                if isinstance(message := _receive(pipe), _PartOutcome):
                    parts[pipe] = message
                    if message.outcome.not_online:
                        tell_all("stop")
                    continue
                states[pipe] = message
                if len(states) == len(pipes):
                    sums = {key: sum(getattr(each, key) for each in states.values()) for key in _SUMMED}
                    on_progress(replace(message, **sums))
                    states.clear()
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
    return [parts[pipe] for pipe in pipes]


def _receive(pipe: Connection) -> Any:
    if isinstance(message := pipe.recv(), ClassChargeError):
        raise message
    return message


def _work(pipe: Connection, plan: RunPlan, part: int, count: int) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)  # The first process passes them on, and its death closes the pipe.
    with suppress(EOFError, ConnectionError):
        try:
            pipe.send("ready")
            pipe.send(asyncio.run(_play_part(pipe, plan, plan.clock(anchor=pipe.recv()), part, count)))
        except ClassChargeError as error:
            pipe.send(error)


async def _play_part(pipe: Connection, plan: RunPlan, clock: Clock, part: int, count: int) -> _PartOutcome:
    owners = {charger.id: place % count for place, charger in enumerate(plan.site.enabled_chargers)}
    given, changes = plan.world.keywords, list[_GridChange]()
    fleet = plan.fleet(
        clock,
        only={name for name, owner in owners.items() if owner == part},
        visits=[
            each for place, each in enumerate(given["visits"]) if owners.get(each.charger_id, place % count) == part
        ],
        faults=[each for each in given["faults"] if owners.get(each.charger, part) == part],
        tokens=given["tokens"][part::count] or given["tokens"],
        make_grid=partial(_NotingGrid, changes, part == 0),
    )
    stop, loop = asyncio.Event(), asyncio.get_running_loop()

    def told_to_stop() -> None:
        loop.remove_reader(pipe)
        stop.set()

    loop.add_reader(pipe, told_to_stop)
    outcome = await play_run(fleet, plan.end, Script([]), stop, pipe.send)
    changes.append(_GridChange(fleet.world.grid.integrate(), None, None))
    return _PartOutcome(outcome, changes)


def _merged(outcomes: list[RunOutcome]) -> RunOutcome:
    whole, *others = outcomes
    for other in others:
        whole.counts += other.counts
        whole.violations += other.violations
        whole.figures += other.figures
        whole.flushed &= other.flushed
        whole.not_online = whole.not_online or other.not_online
    if whole.not_online:
        whole.not_online = f"in one of {len(outcomes)} processes, {whole.not_online}"
    return whole


def _replayed(plan: RunPlan, changes: list[list[_GridChange]]) -> Grid:
    clock = _SetClock(min(each[0].at for each in changes))
    grid = Grid(plan.site, clock)
    for clock.at, draw, supply in heapq.merge(*changes, key=lambda change: change.at):
        if draw is not None:
            grid.draw(*draw)
        if supply is not None:
            grid.supply(**supply)
    return grid
