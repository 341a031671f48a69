"""Today so far, the plan ahead, and the saving against FIFS."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any, Generic, TypeVar

from classcharge.clock import Clock
from classcharge.controller.policy import HORIZON_S
from classcharge.csms.billing.flows import mean_flows
from classcharge.csms.chargers.registry import ChargerRegistry
from classcharge.csms.planning.planner import Planner
from classcharge.csms.views.power import Quality, least_sure
from classcharge.csms.views.shapes import Instant, Shape, rounded
from classcharge.csms.views.site import SiteViews
from classcharge.csms.web.day import DayReader, DaySoFar
from classcharge.csms.web.saving import Saving, compare

T = TypeVar("T")

_POINT_S = 900
_PLANNED = ("grid_kw", "battery_kw", "cars_kw")
BUSY_SHARE = 0.1
"""Of real time, the most that goes into reading the day, and the most that goes into working the saving out."""
_FEW_CHARGERS = 10
"""A site with no more is quick to work out, and always gets fresh figures."""


class Point(Shape):
    """Means from `start` until `end`."""

    start: Instant
    end: Instant
    grid_kw: float | None
    pv_kw: float | None
    battery_kw: float | None
    cars_kw: float | None
    limit_kw: float
    price_per_kwh: float


class Timeline(Shape):
    now: Instant
    day_start: Instant
    past: list[Point]
    plan: list[Point]
    """While observing, or if the policy does not look ahead, it has only prices, the limit and the PV forecast."""


class _Rationed(Generic[T]):
    """A result that is worked out when asked for, unless that has lately taken long."""

    def __init__(self) -> None:
        self._result: T | None = None
        self._due_at, self._lock = -math.inf, asyncio.Lock()

    async def get(self, work: Callable[[], Awaitable[T]], chargers: int) -> T:
        async with self._lock:
            if self._result is None or chargers <= _FEW_CHARGERS or time.monotonic() >= self._due_at:
                began = time.monotonic()
                self._result = await work()
                self._due_at = time.monotonic() + (time.monotonic() - began) / BUSY_SHARE
            return self._result


@dataclass(eq=False)
class Today:
    _registry: ChargerRegistry
    _views: SiteViews
    _days: DayReader
    _planner: Planner
    _clock: Clock
    _day: _Rationed[DaySoFar] = field(default_factory=_Rationed)
    _saving: _Rationed[Saving] = field(default_factory=_Rationed)

    async def timeline(self) -> Timeline:
        day, now, past = await self._today(), self._clock.now(), []
        for _, group in groupby(day.minutes[:-1], key=lambda minute: minute[0] // _POINT_S):
            starts, flows = zip(*group, strict=True)
            past.append(Point.of(mean_flows(flows), start=starts[0], end=starts[-1] + 60))
        return Timeline(now=now, day_start=self._midnight(), past=past, plan=self._plan())

    async def saving(self) -> Saving:
        return await self._saving.get(self._compare, len(self._registry.chargers))

    async def _today(self) -> DaySoFar:
        def read() -> Awaitable[DaySoFar]:
            return self._days.read(self._registry.site, self._midnight(), self._clock.now())

        return await self._day.get(read, len(self._registry.chargers))

    async def _compare(self) -> Saving:
        day, status = await self._today(), self._views.status()
        saving = await asyncio.to_thread(compare, self._registry.site, day.minutes, day.sessions)
        energy: Quality = "unknown" if day.has_unsure_session or status.cars_unmeasured else "measured"
        cost: Quality = "measured" if "meter" in status.devices else least_sure(("estimated", energy))
        saving.energy_quality, saving.cost_quality = energy, "unknown" if day.has_gaps else cost
        return saving

    def _midnight(self) -> float:
        site = self._registry.site
        return site.instant_of(site.day_of(self._clock.now()))

    def _plan(self) -> list[Point]:
        snapshot, schedule = self._planner.snapshot, self._planner.plan.schedule
        if snapshot is None:
            return []
        schedule = None if self._registry.site.control.observe_only else schedule
        first, limits = snapshot.now // snapshot.step_s * snapshot.step_s, self._views.import_limits()
        announced = self._views.announced_limits()
        planned: dict[str, Any] = {name: getattr(schedule, name).tolist() if schedule else [] for name in _PLANNED}
        points = []
        for step, (price, pv_kw) in enumerate(zip(snapshot.price_per_kwh, snapshot.pv_kw, strict=True)):
            if (start := first + step * snapshot.step_s) >= first + HORIZON_S:
                break
            standing = (limit.limit_kw for limit in limits if limit.until is None or start < limit.until)
            ahead = (
                it.limit_kw for it in announced if it.starts_at <= start and (it.until is None or start < it.until)
            )
            limit_kw = min([self._registry.site.premises.grid_limit_kw, *standing, *ahead])
            figures = {name: rounded(values[step]) if step < len(values) else None for name, values in planned.items()}
            figures |= {"pv_kw": round(pv_kw, 3), "limit_kw": limit_kw, "price_per_kwh": round(price, 6)}
            points.append(Point(start=start, end=start + snapshot.step_s, **figures))
        return points
