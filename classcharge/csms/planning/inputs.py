"""What a policy is given: a frozen snapshot of the site, and the past to learn from."""

import asyncio
import logging
import math
from dataclasses import replace

import numpy as np

from classcharge.clock import Clock
from classcharge.config import Site
from classcharge.controller.forecasts.calendar import local_week
from classcharge.controller.forecasts.stays import KEPT_SESSIONS, KEPT_WEEKS
from classcharge.controller.policies.adaptive.policy import Adaptive
from classcharge.controller.policy import HORIZON_S, Car, PastSession, Snapshot
from classcharge.controller.series import Floats, Series
from classcharge.csms.billing.accounts import Accounts
from classcharge.csms.chargers.registry import ChargerRegistry
from classcharge.csms.contract.session import Session
from classcharge.csms.control.limits import Limits
from classcharge.csms.control.loop import ControlLoop
from classcharge.csms.feeds.feeds import Feeds
from classcharge.csms.store import SessionQuery, Store
from classcharge.importers.sessions import read_sessions

log = logging.getLogger(__name__)

_MISLEADING = frozenset({"missing_start", "wrong_clock", "token_refused", "energy_mismatch", "no_meter", "too_fast"})
_WEEK_S = 7 * 86_400
_DIMMED_FOR_S = 7200
"""The grid operator's signal does not say when it will end. Each plan takes it to last this much longer."""


class SnapshotBuilder:
    def __init__(
        self,
        registry: ChargerRegistry,
        control: ControlLoop,
        feeds: Feeds,
        accounts: Accounts,
        limits: Limits,
        clock: Clock,
    ) -> None:
        self._registry, self._control, self._feeds = registry, control, feeds
        self._accounts, self._limits, self._clock = accounts, limits, clock

    def snapshot(self) -> Snapshot:
        site, status = self._control.site, self._control.regulator.status
        readings = status.readings
        now, step_s = self._clock.now(), 60.0 * site.control.step_minutes
        steerable, unsteered_kw = self._control.regulator.steerable(now)
        cars = sorted(map(self._with_session, steerable), key=lambda car: car.arrived_at)
        ahead_s = Adaptive.horizon_s(cars, now) if site.control.policy == "adaptive" else HORIZON_S
        start, steps = now // step_s * step_s, round(ahead_s / step_s)
        pv_kw, pv_low_kw = self._feeds.pv.forecast(start, step_s, steps)
        if any(pv.is_read for pv in site.pv):
            pv_kw[0] = pv_low_kw[0] = max(0.0, readings.pv_kw or 0.0)
        tariff = self._feeds.tariff
        snapshot = Snapshot(
            now=now,
            step_s=step_s,
            cars=cars,
            grid_limit_kw=status.aim_kw,
            grid_limits_kw=self._limits_ahead_kw(start, step_s, steps),
            price_per_kwh=tariff.import_prices(start, step_s, steps),
            export_price_per_kwh=tariff.export_prices(start, step_s, steps),
            pv_kw=pv_kw,
            pv_low_kw=pv_low_kw,
            building_kw=status.building_kw + unsteered_kw,
            battery_capacity_kwh=readings.battery_capacity_kwh,
            battery_power_kw=readings.battery_max_kw,
            battery_kwh=readings.battery_kwh,
            month_peak_kw=self._accounts.month_peak.peak_kw(now),
        )
        if status.dimmed_kw is None:
            return snapshot
        return _dimmed(
            snapshot,
            status.dimmed_kw + np.maximum(status.building_kw - pv_kw, 0.0),
            status.dimmed_room_kw - unsteered_kw,
        )

    def _limits_ahead_kw(self, start: float, step_s: float, steps: int) -> Floats | None:
        site, status = self._control.site, self._control.regulator.status
        minutes = np.maximum(self._clock.now(), start + 30 + 60 * np.arange(round(steps * step_s / 60)))
        if (limits_kw := self._limits.import_ahead_kw(minutes.tolist())) is None:
            return None
        aim = 1.0 if status.readings.grid_kw is None else 1 - site.safety.margin_pct / 100
        return np.asarray(aim * np.minimum(limits_kw, site.premises.grid_limit_kw).reshape(steps, -1).mean(axis=1))

    def session_of(self, car: Car) -> Session | None:
        """None once it has ended."""
        charger_id, _, connector_id = (car.connector or "").rpartition("/")
        charger = self._registry.chargers.get(charger_id)
        connector = charger.connectors.get(int(connector_id)) if charger else None
        session = connector.session if connector else None
        return session if session and str(session.id) == car.id else None

    def _with_session(self, car: Car) -> Car:
        session = self.session_of(car)
        assert session is not None
        return replace(
            car,
            arrived_at=min(self._clock.now(), session.started_at),
            delivered_kwh=session.energy_kwh,
            remaining_kwh=session.left_of(session.need_kwh),
            guaranteed_kwh=session.left_of(session.guaranteed_kwh),
            leaves_at=session.leaves_at,
            driver=session.token,
        )


def _dimmed(snapshot: Snapshot, import_kw: Floats, cars_kw: float) -> Snapshot:
    """`import_kw` is the limit and, in each step, what the building draws from the grid."""
    is_dimmed = snapshot.step_s * np.arange(len(import_kw)) < _DIMMED_FOR_S
    limits_kw = snapshot.grid_limit_kw if snapshot.grid_limits_kw is None else snapshot.grid_limits_kw
    return replace(
        snapshot,
        grid_limit_kw=min(snapshot.grid_limit_kw, float(import_kw[0])),
        grid_limits_kw=np.minimum(limits_kw, np.where(is_dimmed, import_kw, np.inf)),
        cars_limits_kw=np.where(is_dimmed, max(0.0, cars_kw), np.inf),
    )


class StoredHistory:
    def __init__(self, store: Store, accounts: Accounts, clock: Clock) -> None:
        self._store, self._accounts, self._clock = store, accounts, clock
        self._building_until = -math.inf

    async def recall(self, site: Site) -> tuple[list[PastSession], Series | None]:
        """The site's own sessions in the order of their ends, and the building's load."""
        since = self._clock.now() - KEPT_WEEKS * _WEEK_S
        sessions, building_kw = await asyncio.gather(self._sessions(site), self._accounts.building_load(since))
        self._building_until = building_kw.ends[-1] if building_kw else -math.inf
        return sorted(sessions, key=lambda past: past.left_at), building_kw or None

    async def imported(self, site: Site) -> list[PastSession]:
        """Those of the history file, in the order of their ends."""
        now = self._clock.now()
        with self._clock.hold():
            sessions = await asyncio.to_thread(imported_sessions, site)
        return sorted((past for past in sessions if past.left_at <= now), key=lambda past: past.left_at)

    def new_building_load(self) -> Series | None:
        """What neither `recall` nor an earlier call has given."""
        quarters, until, self._building_until = self._accounts.building_quarters, self._building_until, -math.inf
        taken = (quarters.popleft() for _ in range(len(quarters)))
        return Series.of(quarter for quarter in taken if quarter[0] >= until) or None

    async def _sessions(self, site: Site) -> list[PastSession]:
        """As many as a policy keeps."""
        sessions, weeks, zone = list[PastSession](), set[int](), site.zone
        async for session in self._store.all_sessions(SessionQuery(open=False)):
            if past := past_session(session):
                weeks.add(local_week(past.arrived_at, zone))
                if len(weeks) > KEPT_WEEKS or len(sessions) == KEPT_SESSIONS:
                    break
                sessions.append(past)
        return sessions


def imported_sessions(site: Site) -> list[PastSession]:
    """Logs the remarks on the history file. Raises InputError for one that cannot be read."""
    path, options = site.control.history_file, site.control.history_read_as
    if path is None:
        return []
    imported = read_sessions(path, options, timezone=site.premises.timezone)
    for remark in imported.remarks:
        log.warning("%s", remark)
    return imported.sessions


def past_session(session: Session) -> PastSession | None:
    """None for one that would teach something false."""
    if not session.stopped or session.ended_at is None or session.ended_at <= session.started_at:
        return None
    if not _MISLEADING.isdisjoint(session.flags):
        return None
    return PastSession(
        arrived_at=session.started_at,
        left_at=session.ended_at,
        energy_kwh=session.energy_kwh,
        connector=f"{session.charger_id}/{session.connector_id}",
        driver=session.token,
        max_kw=session.max_kw,
        requested_kwh=session.need_kwh,
        guaranteed_kwh=session.guaranteed_kwh,
        declared_departure=session.leaves_at,
        full=session.full,
    )
