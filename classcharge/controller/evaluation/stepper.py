"""Plays cars on a site under a policy, from one change to the next, with the live site's allocator."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from classcharge.config import Site
from classcharge.config.wiring import Wiring
from classcharge.controller.allocation.allocator import Allocator, Demand
from classcharge.controller.allocation.connected_ev import ConnectedEv
from classcharge.controller.battery import Storage, battery_setpoint_kw
from classcharge.controller.evaluation.bill import Bill
from classcharge.controller.evaluation.inputs import Conditions, Stay
from classcharge.controller.loads import Capacity
from classcharge.controller.policy import Car, Learner, PastSession, Plan, Policy, Snapshot

_IDLE = Plan(charge_kw={})
_SHORTEST_S = 1e-3


@dataclass(slots=True, eq=False)
class PlayedCar:
    """The truth about a car, beside what the site has learned of it."""

    stay: Stay
    ev: ConnectedEv
    kw_per_a: float
    delivered_kwh: float = 0.0
    kw: float = 0.0

    @property
    def wanted_kwh(self) -> float:
        return max(0.0, round(self.stay.session.energy_kwh - self.delivered_kwh, 6))

    def as_recorded(self) -> PastSession:
        """What the site itself would know of the stay afterwards."""
        max_kw, full = self.ev.estimate.max_a * self.kw_per_a, self.ev.estimate.full
        return replace(self.stay.session, energy_kwh=self.delivered_kwh, max_kw=max_kw, full=full)


class Stepper:
    """A site of healthy chargers. Call `play` once, and then read `bill`, `cars` and `stored_kwh`.

    The policy is asked at each step, and again when a car arrives whose session holds a declaration. Its snapshot
    covers that one step: a caller with forecasts wraps the policy to add them. A `Learner` hears of each car that left.
    """

    def __init__(
        self,
        site: Site,
        conditions: Conditions,
        stays: Sequence[Stay],
        policy: Policy,
        storage: Storage,
        stored_kwh: float,
    ) -> None:
        """`stays` are in order of arrival."""
        self.bill = Bill(conditions, site.premises.timezone)
        self.cars: list[PlayedCar] = []
        self.stored_kwh = stored_kwh
        self._site, self._conditions, self._policy, self._storage = site, conditions, policy, storage
        self._wiring = Wiring(site)
        self._allocator = Allocator(self._wiring, site.sharing)
        self._coming, self._present = deque(stays), list[PlayedCar]()
        self._plan, self._planned = _IDLE, frozenset[str]()

    def play(self) -> None:
        conditions, storage = self._conditions, self._storage
        # With no car, no other load, nothing paid for exports and no grid charging, a battery can only store the PV.
        other_uses = storage.grid_charging or conditions.building_kw.any() or conditions.export_price_per_kwh.any()
        for step, now in enumerate(conditions.starts.tolist()):
            end, self._plan = now + conditions.step_s, _IDLE
            self._leave(now)
            if (storage.power_kw and other_uses) or not all(car.ev.estimate.full for car in self._present):
                self._replan(step, now)
            while now < end:
                self._arrive(step, now)
                now = self._advance(step, now, end)
                self._leave(now)

    def _leave(self, now: float) -> None:
        if gone := [car for car in self._present if car.stay.session.left_at <= now]:
            self._present = [car for car in self._present if car not in gone]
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
            self.cars.append(PlayedCar(stay, ev, self._wiring.kilowatts(len(stay.phases))))
            self._present += self.cars[-1:] if session.left_at > now else ()
            declares |= session.requested_kwh is not None or session.declared_departure is not None
        if declares:
            self._replan(step, now)

    def _advance(self, step: int, now: float, end: float) -> float:
        """Runs until something changes, and returns that instant."""
        conditions, storage, safety = self._conditions, self._storage, self._site.safety
        pv_kw, building_kw = float(conditions.pv_kw[step]), float(conditions.building_kw[step])
        limit_kw = float(conditions.limit_kw[step])
        cover_kw = min(safety.battery_share * storage.power_kw, storage.can_give_kw(self.stored_kwh, end - now))
        until = min(end, self._coming[0].session.arrived_at if self._coming else end)
        if self._present:
            room_kw = limit_kw - building_kw + safety.pv_share * pv_kw + cover_kw
            until = min(until, self._assign(now, room_kw, limit_kw - self._site.premises.building_reserve_kw))
        until = max(until, now + _SHORTEST_S)
        cars_kw, hours = 0.0, (until - now) / 3600
        for car in self._present:
            if car.kw:
                kwh = min(car.kw * hours, car.stay.session.energy_kwh - car.delivered_kwh)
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
        """Sets each car's power. Returns when a car next leaves, fills up or is seen to be full, or a timer ends."""
        capacity = Capacity(self._wiring.capacity_a(room_kw), self._wiring.capacity_a(firm_kw))
        demands = [Demand(car.ev, car.stay.phases, resting=not car.wanted_kwh) for car in self._present]
        self._observe(now)
        for _ in range(3):
            self._allocator.assign(now, demands, self._plan, self._planned, capacity)
            if not self._observe(now):
                break
        instants = [self._allocator.due_at]
        for car in self._present:
            instants += car.stay.session.left_at, car.ev.estimate.full_at
            if car.kw:
                instants.append(now + 3600 * (car.stay.session.energy_kwh - car.delivered_kwh) / car.kw)
        return min(instants)

    def _observe(self, now: float) -> bool:
        """Cars follow their limits, and are metered. Returns whether the site has learned anything by that."""
        learned = False
        for car in self._present:
            estimate, offered_a = car.ev.estimate, car.ev.assigned_a
            car.kw, before = min(offered_a * car.kw_per_a, car.stay.max_kw) if car.wanted_kwh else 0.0, estimate.summary
            estimate.see_draw(now, car.kw / car.kw_per_a, offered_a)
            learned |= estimate.summary != before
        return learned

    def _replan(self, step: int, now: float) -> None:
        conditions, here = self._conditions, slice(step, step + 1)
        snapshot = Snapshot(
            now=now,
            step_s=conditions.step_s,
            cars=[self._as_seen(car, now) for car in self._present],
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

    def _as_seen(self, car: PlayedCar, now: float) -> Car:
        session, need_kwh = car.stay.session, car.stay.session.requested_kwh
        return replace(
            car.ev.as_car(self._wiring, now, car.stay.phases),
            delivered_kwh=car.delivered_kwh,
            remaining_kwh=None if need_kwh is None else max(need_kwh - car.delivered_kwh, 0.0),
            leaves_at=session.declared_departure,
            driver=session.driver,
            connector=session.connector,
        )
