"""Limits that others impose for a time: on the site's import, and on single connectors."""

import asyncio
import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from contextlib import suppress

from classcharge.clock import Clock
from classcharge.csms.control.loop import ControlLoop
from classcharge.csms.store import Delete, Put, Store

Steps = Sequence[tuple[float, float | None]]
"""From each instant on, a limit or None for none."""
IMPORT = ""
"""In place of a connector's name: the grid connection, whose limits are in kW. Those of connectors are in amperes."""


class Limits:
    EXTERNAL = "external "
    """Begins the source of a limit that a charger reports."""

    def __init__(self, control: ControlLoop, store: Store, clock: Clock) -> None:
        self.all: dict[tuple[str, str], Steps] = {}
        """By what is limited and the limit's source."""
        self.on_change: Callable[[], object] = lambda: None
        self._control, self._store, self._clock = control, store, clock
        self._due_at = math.inf
        self._rescheduled = asyncio.Event()
        self._applied: dict[tuple[str, str], float] = {}

    async def load(self) -> None:
        for record in (await self._store.table("limits")).values():
            self.all[record["target"], record["source"]] = [(at, limit) for at, limit in record["steps"]]
        self.apply()

    def set(self, target: str, source: str, steps: Steps) -> asyncio.Future[None]:
        """It acts at once, whether or not it can be stored. No steps lift it."""
        self.all[target, source] = steps = sorted(steps, key=lambda step: step[0])
        saved = self._store.commit(
            Put("limits", f"{target} {source}", {"target": target, "source": source, "steps": steps})
        )
        self.apply()
        return saved

    def hold(self, target: str, source: str, limit: float | None, duration_s: float | None) -> asyncio.Future[None]:
        """One limit from now on; None lifts it."""
        now = self._clock.now()
        return self.set(target, source, [(now, limit), *([] if duration_s is None else [(now + duration_s, None)])])

    def apply(self) -> None:
        now, current, self._due_at = self._clock.now(), {}, math.inf
        for key, steps in list(self.all.items()):
            index = bisect_right(steps, now, key=lambda step: step[0])
            if index and (limit := steps[index - 1][1]) is not None:
                current[key] = limit
            if index < len(steps):
                self._due_at = min(self._due_at, steps[index][0])
            elif key not in current:
                del self.all[key]
                self._store.commit(Delete("limits", " ".join(key)))
        self._rescheduled.set()
        regulator = self._control.regulator
        for target, source in self._applied.keys() | current.keys():
            charger_id, _, number = target.rpartition("/")
            connector = regulator.connectors.get((charger_id, int(number or 0)))
            if connector is not None and connector.caps_a.get(source) != current.get((target, source)):
                connector.caps_a.pop(source, None)
                connector.caps_a |= {source: current[target, source]} if (target, source) in current else {}
                self._control.changed(connector)
        limits_kw = {source: limit for (target, source), limit in current.items() if target == IMPORT}
        if limits_kw != regulator.guard.import_limits_kw:
            regulator.limit_import(limits_kw)
        if current != self._applied:
            self._applied = current
            self.on_change()

    async def run(self) -> None:
        while True:
            self._rescheduled.clear()
            with suppress(TimeoutError):
                # In short stretches, since the wall clock may be set meanwhile.
                async with self._clock.timeout(min(60.0, max(0.0, self._due_at - self._clock.now()))):
                    await self._rescheduled.wait()
            if self._clock.now() >= self._due_at:
                self.apply()
