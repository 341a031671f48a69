"""Plays cars on a site under a policy, from one change to the next, with the live site's allocator."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from classcharge.config import Site
from classcharge.config.wiring import Wiring
from classcharge.controller.allocation.allocator import Allocator
from classcharge.controller.allocation.connected_ev import ConnectedEv
from classcharge.controller.allocation.pacing import MEMORY_S
from classcharge.controller.battery import Storage, battery_setpoint_kw
from classcharge.controller.evaluation.bill import Bill, Conditions
from classcharge.controller.evaluation.played_car import PlayedCar, Stay
from classcharge.controller.loads import Capacity, RowSums
from classcharge.controller.policy import Learner, Plan, Policy, Snapshot

_IDLE = Plan(charge_kw={})
_SHORTEST_S = 1e-3


@dataclass(eq=False)
class Stepper:
    """A site of healthy chargers. Call `play` once, and then read `bill`, `cars` and `stored_kwh`.

    The policy is asked at each step, and again when a car arrives whose session holds a declaration. Its snapshot
    covers that one step: a caller with forecasts wraps the policy to add them. A `Learner` hears of each car that left.
    """

    _site: Site
    _conditions: Conditions
    _stays: Sequence[Stay]
    """In order of arrival."""
    _policy: Policy
    _storage: Storage
    stored_kwh: float
    _plan_s: float | None = None
    """The policy's step, if it is a multiple of that of the conditions."""

    def __post_init__(self) -> None:
        self.bill = Bill(self._conditions, self._site.premises.timezone)
        self.cars: list[PlayedCar] = []
        self._wiring = Wiring(self._site)
        self._allocator, self._held = Allocator(self._wiring, self._site.sharing), RowSums(self._wiring)
        self._coming, self._present = deque(self._stays), list[PlayedCar]()
        self._plan, self._planned = _IDLE, frozenset[str]()

    def play(self) -> None:
        conditions, storage = self._conditions, self._storage
        # With no car, no other load, nothing paid for exports and no grid charging, a battery can only store the PV.
        other_uses = storage.grid_charging or conditions.building_kw.any() or conditions.export_price_per_kwh.any()
        for step, now in enumerate(conditions.starts.tolist()):
            end = now + conditions.step_s
            self._leave(now)
            if self._plan_s is None or not step or now % self._plan_s < conditions.step_s:
                self._plan = _IDLE
                if (storage.power_kw and other_uses) or not all(car.ev.estimate.full for car in self._present):
                    self._replan(step, now)
            while now < end:
                self._arrive(step, now)
                now = self._advance(step, now, end)
                self._leave(now)

    def _leave(self, now: float) -> None:
        if gone := [car for car in self._present if car.stay.session.left_at <= now]:
            self._present = [car for car in self._present if car not in gone]
            for car in gone:
                car.switch_off(self._held)
            if isinstance(self._policy, Learner):
                self._policy.learn([car.as_recorded() for car in gone])

    def _arrive(self, step: int, now: float) -> None:
        declares = False
        while self._coming and self._coming[0].session.arrived_at <= now:
            if self._plan is _IDLE:
                self._replan(step, now)
            stay, name = self._coming.popleft(), str(len(self.cars))
            session, outlet = stay.session, stay.outlet
            ev = ConnectedEv(id=name, outlet=outlet, arrived_at=session.arrived_at, priority=outlet.priority, since=now)
            ev.estimate.phases = stay.phases
            self.cars.append(PlayedCar(stay, ev, self._wiring.kilowatts(len(stay.phases)), stay.had_kwh))
            self._present += self.cars[-1:] if session.left_at > now else ()
            declares |= session.requested_kwh is not None or session.declared_departure is not None
        if declares:
            self._replan(step, now)

    def _advance(self, step: int, now: float, end: float) -> float:
        """Runs until something changes, and returns that instant."""
        conditions, storage = self._conditions, self._storage
        pv_kw, building_kw = float(conditions.pv_kw[step]), float(conditions.building_kw[step])
        limit_kw = float(conditions.limit_kw[step])
        until = min(end, self._coming[0].session.arrived_at if self._coming else end)
        if self._present:
            safety, steady_at = self._site.safety, end - conditions.step_s + MEMORY_S
            steady_kw = pv_kw if now >= steady_at or not step else min(pv_kw, float(conditions.pv_kw[step - 1]))
            cover_kw = safety.battery_share * storage.can_give_kw(self.stored_kwh, 2 * safety.lease_s)
            cover_kw = min(cover_kw, storage.can_give_kw(self.stored_kwh, end - now))
            room_kw = limit_kw - building_kw + safety.pv_share * steady_kw + cover_kw
            until = min(until, self._assign(now, room_kw, limit_kw - self._site.premises.building_reserve_kw))
            if steady_kw < pv_kw and self._allocator.scarce:
                until = min(until, steady_at)
        until = max(until, now + _SHORTEST_S)
        cars_kw, hours = 0.0, (until - now) / 3600
        for car in self._present:
            if car.kw:
                kwh = min(car.kw * hours, car.wanted_kwh)
                car.delivered_kwh += kwh
                cars_kw += kwh / hours
        battery_kw = battery_setpoint_kw(
            self._plan,
            load_kw=cars_kw + building_kw,
            pv_kw=pv_kw,
            grid_limit_kw=limit_kw,
            storage=storage,
            stored_kwh=self.stored_kwh,
            hold_s=until - now,
        )
        self.stored_kwh = storage.stored_after(self.stored_kwh, battery_kw, until - now)
        self.bill.add(step, now, until, cars_kw, cars_kw + building_kw - pv_kw - battery_kw, battery_kw)
        return until

    def _assign(self, now: float, room_kw: float, firm_kw: float) -> float:
        """Sets each car's limit and power, and returns when any of them may next change."""
        site, held = self._site, self._held
        capacity = Capacity(self._wiring.capacity_a(room_kw), self._wiring.capacity_a(firm_kw))
        # What a full car is offered matters only while others lack it.
        cars = [car for car in self._present if self._allocator.scarce or not car.ev.estimate.full or car.limit_a]
        for car in cars:
            car.draw(now)
        self._allocator.assign(now, [car.as_candidate() for car in cars], self._plan, self._planned, capacity)
        instants = [self._allocator.due_at, *(car.stay.session.left_at for car in self._present)]
        settled_at = min([car.lower(now, site, held) for car in cars], default=math.inf)
        for car in cars:
            if car.ev.reason == "full":
                car.switch_off(held)
            elif car.ev.assigned_a > car.limit_a:
                instants.append(car.lift(now, site, held, capacity) or settled_at)
            if car.draw(now):
                instants.append(now + site.ocpp.meter_interval_s)
            instants.append(car.next_change(now))
        return min(instants)

    def _replan(self, step: int, now: float) -> None:
        conditions, here = self._conditions, slice(step, step + 1)
        snapshot = Snapshot(
            now=now,
            step_s=self._plan_s or conditions.step_s,
            cars=[car.as_seen(self._wiring, now) for car in self._present],
            grid_limit_kw=float(conditions.limit_kw[step]),
            price_per_kwh=np.array(conditions.price_per_kwh[here]),
            export_price_per_kwh=np.array(conditions.export_price_per_kwh[here]),
            pv_kw=np.array(conditions.pv_kw[here]),
            building_kw=float(conditions.building_kw[step]),
            battery_capacity_kwh=self._storage.capacity_kwh,
            battery_power_kw=self._storage.power_kw,
            battery_kwh=self.stored_kwh,
            month_peak_kw=self.bill.peak.peak_kw(now),
        )
        self._plan = self._policy.plan(snapshot)
        self._planned = frozenset(car.id for car in snapshot.cars if not car.full)
