"""Today so far, the plan ahead, and the saving against FIFS."""

import asyncio
import math
import time
from datetime import datetime
from zoneinfo import ZoneInfo

from classcharge.clock import Clock
from classcharge.controller.policy import Car
from classcharge.csms.billing.accounts import Accounts
from classcharge.csms.chargers.registry import ChargerRegistry
from classcharge.csms.contract.session import Session
from classcharge.csms.planning.planner import Planner
from classcharge.csms.store import SessionQuery, Store
from classcharge.csms.transactions.session_book import CURVES
from classcharge.csms.views.shapes import Instant, Shape, rounded
from classcharge.csms.views.site import SiteViews
from classcharge.csms.web.pacing import Pace
from classcharge.csms.web.saving import Saving, Stay, compare

_POINT_S = 900
_LOOK_BACK_S = 2 * 86_400
"""For sessions that ended today."""
_SAVING_EVERY_S = 5.0
"""Real seconds."""
_NEARLY_KWH = 0.1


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


class Today:
    def __init__(
        self,
        registry: ChargerRegistry,
        views: SiteViews,
        accounts: Accounts,
        planner: Planner,
        store: Store,
        clock: Clock,
    ) -> None:
        self._registry, self._views, self._accounts = registry, views, accounts
        self._planner, self._store, self._clock = planner, store, clock
        self._saving: Saving | None = None
        self._saving_at, self._saving_minute = -math.inf, -1
        self._comparing = asyncio.Lock()

    async def timeline(self) -> Timeline:
        now, start, names = self._clock.now(), self._midnight(), Point.model_fields.keys() - {"start", "end"}
        past = [
            Point(start=first, end=last, **{name: getattr(flows, name) for name in names})
            for first, last, flows in await self._accounts.logged(start, _POINT_S)
        ]
        return Timeline(now=now, day_start=start, past=past, plan=self._plan())

    async def saving(self) -> Saving:
        """Worked out when asked for, in a thread, and at most once for each minute of the log."""
        async with self._comparing:
            minute, start = int(self._clock.now() // 60), self._midnight()
            due = minute != self._saving_minute and time.monotonic() - self._saving_at > _SAVING_EVERY_S
            if self._saving is None or due:
                minutes = [(at, flows) for at, _, flows in await self._accounts.logged(start)]
                stays = await self._stays(start)
                self._saving = await asyncio.to_thread(compare, self._registry.site, minutes, stays)
                self._saving_at, self._saving_minute = time.monotonic(), minute
            return self._saving

    def _midnight(self) -> float:
        local = datetime.fromtimestamp(self._clock.now(), ZoneInfo(self._registry.site.premises.timezone))
        return local.replace(hour=0, minute=0, second=0, microsecond=0, fold=0).timestamp()

    def _plan(self) -> list[Point]:
        snapshot, schedule = self._planner.snapshot, self._planner.plan.schedule
        if snapshot is None:
            return []
        first, limits = snapshot.now // snapshot.step_s * snapshot.step_s, self._views.import_limits()
        names = ("grid_kw", "battery_kw", "cars_kw")
        planned: dict[str, list[float]] = {
            name: [] if schedule is None else getattr(schedule, name).tolist() for name in names
        }
        points = []
        for step, (price, pv_kw) in enumerate(zip(snapshot.price_per_kwh, snapshot.pv_kw, strict=True)):
            start = first + step * snapshot.step_s
            standing = (limit.limit_kw for limit in limits if limit.until is None or start < limit.until)
            points.append(
                Point(
                    start=start,
                    end=start + snapshot.step_s,
                    pv_kw=round(pv_kw, 3),
                    limit_kw=min([self._registry.site.premises.grid_limit_kw, *standing]),
                    price_per_kwh=round(price, 6),
                    **{name: rounded(values[step]) if step < len(values) else None for name, values in planned.items()},
                )
            )
        return points

    async def _stays(self, start: float) -> list[Stay]:
        since, stays, pace = start - _LOOK_BACK_S, [], Pace()
        for query in (SessionQuery(since=since), SessionQuery(until=since, open=True)):
            async for session in self._store.all_sessions(query):
                if session.ended_at is None or session.ended_at > start:
                    stays.append(await self._stay(session, start))
                await pace.breathe()
        return stays

    async def _stay(self, session: Session, start: float) -> Stay:
        """Nobody knows how much more a car would have taken, unless its driver said so and left without it."""
        before_kwh = 0.0
        if session.started_at < start:
            for _, point in await CURVES.read(self._store, session.id, until=start, limit=1, newest_first=True):
                before_kwh = point[1]
        charger = self._registry.chargers.get(session.charger_id)
        max_kw = session.max_kw or (self._registry.site.connector_kw(charger.settings) if charger else 0.0)
        short_kwh = 0.0 if session.full or session.ended_at is None else (session.need_kwh or 0.0) - session.energy_kwh
        delivered_kwh = max(0.0, session.energy_kwh - before_kwh)
        return Stay(
            car=Car(
                id=str(session.id),
                arrived_at=session.started_at,
                max_kw=max_kw,
                min_kw=min(max_kw, 1.0),
                priority=session.priority or 0,
            ),
            circuit=charger.settings.circuit if charger else None,
            left_at=math.inf if session.ended_at is None else session.ended_at,
            delivered_kwh=delivered_kwh,
            wanted_kwh=delivered_kwh + max(0.0, short_kwh),
            served=session.full or (session.need_kwh is not None and short_kwh < _NEARLY_KWH),
        )
