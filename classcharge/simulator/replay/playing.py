"""Plays a replay under one policy, which is shown only what a live site would have known at the time."""

import logging
from collections import deque

import numpy as np

from classcharge.controller.battery import Storage, battery_setpoint_kw
from classcharge.controller.model.highs import SolverError
from classcharge.controller.policies.fifs import Fifs
from classcharge.controller.policy import Learner, PastSession, Plan, Policy, Snapshot
from classcharge.controller.series import Series
from classcharge.controller.tariff import Tariff
from classcharge.simulator.replay.history import Replay
from classcharge.simulator.replay.lot import Lot, Parked
from classcharge.simulator.replay.outcome import Meter, ReplayOutcome
from classcharge.simulator.replay.priming import as_told, prime_policy, primed_pv, published_prices

logger = logging.getLogger(__name__)

_HORIZON_S = 86400
_IDLE = Plan(charge_kw={})


def play(replay: Replay, policy: Policy, *, horizon_moves_s: float | None = None) -> ReplayOutcome:
    """A policy that learns is first given the sessions that ended before the period.

    The horizon's end moves on with each step, as on a live site, or else only every `horizon_moves_s`.
    """
    return _Run(replay, policy, horizon_moves_s or replay.step_s).play()


class _Run:
    def __init__(self, replay: Replay, policy: Policy, horizon_moves_s: float) -> None:
        self._horizon_moves_s = horizon_moves_s
        self._replay = replay
        self._policy = policy
        self._pv = primed_pv(replay)
        self._tariff = Tariff(replay.site.tariff, replay.zone)
        self._storage = Storage.of(replay.site.battery)
        self._stored_kwh = self._storage.reserve_kwh
        self._lot = Lot(replay.site)
        self._meter = Meter(replay)
        self._coming = deque(replay.stays)
        self._parked: list[Parked] = []
        self._plan = _IDLE
        self._planned: set[str] = set()
        self._failed_plans = 0
        self._ended: list[PastSession] = []
        self._building_taught = 0

    def play(self) -> ReplayOutcome:
        replay = self._replay
        prime_policy(replay, self._policy)
        # With no car, no other load, nothing paid for exports and no grid charging, a battery can only store the PV.
        other_uses = self._storage.grid_charging or replay.history.building_kw or replay.export_price_per_kwh.any()
        battery_has_choices = self._storage.power_kw and other_uses
        for step in range(replay.steps):
            now = replay.first_step + step * replay.step_s
            self._pv.observe(now, float(replay.pv_kw[step]))
            self._ended += [car.as_recorded() for car in self._lot.leave(now)]
            self._plan = _IDLE
            if battery_has_choices or self._lot.hungry(now):
                self._replan(step, now)
            end = now + replay.step_s
            while now < end:
                self._admit(step, now)
                now = self._advance(step, now, end)
        delivered_kwh = np.array([car.delivered_kwh for car in self._parked])
        return self._meter.outcome(delivered_kwh, sum(car.pauses for car in self._parked), self._failed_plans)

    def _admit(self, step: int, now: float) -> None:
        self._ended += [car.as_recorded() for car in self._lot.leave(now)]
        declares = False
        while self._coming and self._coming[0].session.arrived_at <= now:
            if self._plan is _IDLE:
                self._replan(step, now)
            stay = self._coming.popleft()
            self._parked.append(self._lot.park(str(len(self._parked)), stay))
            declares |= stay.session.requested_kwh is not None or stay.session.declared_departure is not None
        if declares and self._replay.declared:
            self._replan(step, now)

    def _advance(self, step: int, now: float, end: float) -> float:
        """Runs until something changes, and returns that instant."""
        replay, storage, safety = self._replay, self._storage, self._replay.site.safety
        pv_kw, building_kw = float(replay.pv_kw[step]), float(replay.building_kw[step])
        battery_kw = min(safety.battery_share * storage.power_kw, storage.can_give_kw(self._stored_kwh, end - now))
        room_kw = replay.grid_limit_kw - building_kw + safety.pv_share * pv_kw + battery_kw
        self._lot.assign(now, self._plan, self._planned, room_kw)
        until = min(end, self._coming[0].session.arrived_at if self._coming else end, self._lot.next_change(now))
        until = max(until, now + 1e-3)
        cars_kw = self._lot.charge(now, until)
        battery_kw = battery_setpoint_kw(
            self._plan,
            load_kw=cars_kw + building_kw,
            pv_kw=pv_kw,
            grid_limit_kw=replay.grid_limit_kw,
            storage=storage,
            stored_kwh=self._stored_kwh,
            hold_s=until - now,
        )
        self._stored_kwh = storage.stored_after(self._stored_kwh, battery_kw, until - now)
        grid_kw = cars_kw + building_kw - pv_kw - battery_kw
        self._meter.add(step, now, until, cars_kw, grid_kw, storage.wear_per_kwh * max(battery_kw, 0.0))
        return until

    def _replan(self, step: int, now: float) -> None:
        self._teach(step)
        snapshot = self._snapshot(step, now)
        try:
            self._plan = self._policy.plan(snapshot)
        except SolverError as error:
            logger.info("FIFS takes over for a step: %s", error)
            self._plan = Fifs().plan(snapshot)
            self._failed_plans += 1
        self._planned = {car.id for car in snapshot.cars}

    def _teach(self, step: int) -> None:
        replay, building_kw = self._replay, None
        if replay.history.building_kw and (step - self._building_taught) * replay.step_s >= 3600:
            start = replay.first_step + self._building_taught * replay.step_s
            building_kw = Series.regular(start, replay.step_s, replay.building_kw[self._building_taught : step])
            self._building_taught = step
        if isinstance(self._policy, Learner) and (self._ended or building_kw):
            self._policy.learn(as_told(replay, self._ended), building_kw)
        self._ended = []

    def _snapshot(self, step: int, now: float) -> Snapshot:
        replay, tariff = self._replay, self._tariff
        if (prices := published_prices(replay, now)) and len(prices) != len(tariff.market or ()):
            tariff.market = prices
        start = replay.first_step + step * replay.step_s
        horizon = start, replay.step_s, round((_HORIZON_S - start % self._horizon_moves_s) / replay.step_s)
        pv_kw, pv_low_kw = self._pv.forecast(*horizon)
        pv_kw[0] = pv_low_kw[0] = replay.pv_kw[step]
        return Snapshot(
            now=now,
            step_s=replay.step_s,
            cars=[car.as_seen(now, declared=replay.declared) for car in self._lot.cars],
            grid_limit_kw=replay.grid_limit_kw,
            price_per_kwh=tariff.import_prices(*horizon),
            export_price_per_kwh=tariff.export_prices(*horizon),
            pv_kw=pv_kw,
            pv_low_kw=pv_low_kw,
            building_kw=float(replay.building_kw[step]),
            battery_capacity_kwh=self._storage.capacity_kwh,
            battery_power_kw=self._storage.power_kw,
            battery_kwh=self._stored_kwh,
            month_peak_kw=self._meter.peak.peak_kw(now),
        )
