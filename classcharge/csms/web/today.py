"""Today so far, the plan ahead, and the saving against FIFS."""

import asyncio
import math
import time
from dataclasses import dataclass, field
from typing import Any

from classcharge.clock import Clock
from classcharge.csms.billing.accounts import Accounts
from classcharge.csms.chargers.registry import ChargerRegistry
from classcharge.csms.contract.session import Session
from classcharge.csms.planning.planner import Planner
from classcharge.csms.store import SessionQuery, Store
from classcharge.csms.transactions.session_book import CURVES
from classcharge.csms.views.shapes import Instant, Shape, rounded
from classcharge.csms.views.site import SiteViews
from classcharge.csms.web.saving import Saving, compare
from classcharge.tasks import Pace

_POINT_S = 900
_PLANNED = ("grid_kw", "battery_kw", "cars_kw")
_LOOK_BACK_S = 2 * 86_400
"""For sessions that ended today."""
_SAVING_EVERY_S = 5.0
"""Real seconds."""
_SAVING_SHARE = 0.1
"""Of real time, the most that goes into working the saving out."""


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
    """Under a policy that does not look ahead it has only prices, the limit and the PV forecast."""


@dataclass(eq=False)
class Today:
    _registry: ChargerRegistry
    _views: SiteViews
    _accounts: Accounts
    _planner: Planner
    _store: Store
    _clock: Clock
    _saving: Saving | None = None
    _saving_due_at: float = -math.inf
    _saving_minute: int = -1
    _comparing: asyncio.Lock = field(default_factory=asyncio.Lock)

    async def timeline(self) -> Timeline:
        now, start = self._clock.now(), self._midnight()
        logged = await self._accounts.logged(start, _POINT_S)
        past = [Point.of(flows, start=first, end=last) for first, last, flows in logged]
        return Timeline(now=now, day_start=start, past=past, plan=self._plan())

    async def saving(self) -> Saving:
        """Worked out when asked for, in a thread, and at most once for each minute of the log."""
        async with self._comparing:
            minute, start = int(self._clock.now() // 60), self._midnight()
            due = minute != self._saving_minute and time.monotonic() > self._saving_due_at
            if self._saving is None or due:
                minutes = [(at, flows) for at, _, flows in await self._accounts.logged(start)]
                sessions, began = await self._sessions(start), time.monotonic()
                self._saving = await asyncio.to_thread(compare, self._registry.site, minutes, sessions)
                pause_s = max(_SAVING_EVERY_S, (time.monotonic() - began) / _SAVING_SHARE)
                self._saving_due_at, self._saving_minute = time.monotonic() + pause_s, minute
            return self._saving

    def _midnight(self) -> float:
        site = self._registry.site
        return site.instant_of(site.day_of(self._clock.now()))

    def _plan(self) -> list[Point]:
        snapshot, schedule = self._planner.snapshot, self._planner.plan.schedule
        if snapshot is None:
            return []
        first, limits = snapshot.now // snapshot.step_s * snapshot.step_s, self._views.import_limits()
        planned: dict[str, Any] = {name: getattr(schedule, name).tolist() if schedule else [] for name in _PLANNED}
        points = []
        for step, (price, pv_kw) in enumerate(zip(snapshot.price_per_kwh, snapshot.pv_kw, strict=True)):
            start = first + step * snapshot.step_s
            standing = (limit.limit_kw for limit in limits if limit.until is None or start < limit.until)
            limit_kw = min([self._registry.site.premises.grid_limit_kw, *standing])
            figures = {name: rounded(values[step]) if step < len(values) else None for name, values in planned.items()}
            figures |= {"pv_kw": round(pv_kw, 3), "limit_kw": limit_kw, "price_per_kwh": round(price, 6)}
            points.append(Point(start=start, end=start + snapshot.step_s, **figures))
        return points

    async def _sessions(self, start: float) -> list[tuple[Session, float]]:
        """Those that ran after `start`, each with the energy that it got since."""
        since, sessions, pace = start - _LOOK_BACK_S, [], Pace()
        for query in (SessionQuery(since=since), SessionQuery(until=since, open=True)):
            async for session in self._store.all_sessions(query):
                if session.ended_at is None or session.ended_at > start:
                    before = []
                    if session.started_at < start:
                        before = await CURVES.read(self._store, session.id, until=start, limit=1, newest_first=True)
                    sessions.append((session, max(0.0, session.energy_kwh - sum(point[1] for _, point in before))))
                await pace.rest_if_due()
        return sessions
