"""Plans each step: groups the cars, solves the class LP, and picks the cars that carry out its first slot."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np

from classcharge.controller.learning.stays import Stays
from classcharge.controller.policies.adaptive import promises
from classcharge.controller.policies.adaptive.classes import CarClass, Fleet, group
from classcharge.controller.policies.adaptive.master import Solution, solve
from classcharge.controller.policies.adaptive.outlook import Forecaster, Outlook
from classcharge.controller.policies.adaptive.slots import Ints
from classcharge.controller.policy import Car, PastSession, Plan, Schedule, Snapshot
from classcharge.controller.series import Floats, Series
from classcharge.controller.site import Site

MOST_CLASSES = 48
_GOING_ON = 0.03
"""A pause must save at least this share of the mean price."""
_PRIORITY_FACTOR = 3.0
_RARE = 0.02
"""Fewer expected cars than this are not planned for."""
_UNKNOWN_KW = 11.0
_REPORTED_SHORTFALL_KWH = 0.05


@dataclass(frozen=True, eq=False)
class _Cars:
    """The cars that still take energy, as columns. What nobody declared is -1."""

    cars: list[Car]
    max_kw: Floats
    parked_h: Floats
    delivered_kwh: Floats
    remaining_kwh: Floats
    left_h: Floats
    priority: Floats
    charging: Floats

    @classmethod
    def of(cls, snapshot: Snapshot, charging: set[str]) -> Self:
        cars, now = [car for car in snapshot.cars if not car.full and car.max_kw > 0], snapshot.now
        columns = (
            [car.max_kw for car in cars],
            [(now - car.arrived_at) / 3600 for car in cars],
            [car.delivered_kwh for car in cars],
            [car.remaining_kwh or -1.0 for car in cars],
            [-1.0 if car.leaves_at is None else max(car.leaves_at - now, 0.0) / 3600 for car in cars],
            [car.priority for car in cars],
            [car.id in charging for car in cars],
        )
        return cls(cars, *(np.array(column, dtype=np.float64) for column in columns))

    @property
    def promised(self) -> Ints:
        return np.flatnonzero((self.remaining_kwh > 0) & (self.left_h >= 0))

    def features(self) -> Floats:
        """Scaled so that a difference of 1 matters about equally in each."""
        kinds = np.array([self.remaining_kwh > 0, self.left_h > 0, self.priority])
        hours = np.array([self.delivered_kwh, np.maximum(self.remaining_kwh, 0.0)]) / self.max_kw
        times_h = np.minimum([self.parked_h, self.left_h], 24.0)
        return np.column_stack([*100 * kinds, *np.minimum(hours, 24.0), *times_h, 3 * np.log(self.max_kw)])


class Adaptive:
    """Maximises the expected value of the energy delivered, less the bill."""

    def __init__(self, site: Site) -> None:
        self._control = site.control
        self._stays = Stays(ZoneInfo(site.site.timezone))
        self._forecaster = Forecaster(site)
        ratings_kw = [site.connector_kw(charger) for charger in site.chargers]
        self._usual_kw = float(np.median(ratings_kw)) if ratings_kw else _UNKNOWN_KW
        self._charging: set[str] = set()
        self._marginal: tuple[Floats, Floats] | None = None

    def learn(self, sessions: Sequence[PastSession], building_kw: Series | None = None) -> None:
        self._stays.add(sessions)
        if building_kw is not None:
            self._forecaster.building.add(building_kw)

    def plan(self, snapshot: Snapshot) -> Plan:
        outlook = self._forecaster.outlook(snapshot)
        cars = _Cars.of(snapshot, self._charging)
        class_of, typical = group(cars.features(), MOST_CLASSES)
        value_per_kwh = self._control.energy_value * outlook.mean_price + max(outlook.supply.price_per_kwh.max(), 0)
        classes = [
            *self._present(snapshot.now, outlook, cars, class_of, typical, value_per_kwh),
            *self._expected(outlook, value_per_kwh),
            self._newcomer(snapshot.now, value_per_kwh),
        ]
        starts, price = outlook.slots.starts, outlook.supply.price_per_kwh
        guesses = [np.zeros(len(price)), price if self._marginal is None else np.interp(starts, *self._marginal)]
        solution = solve(outlook.supply, Fleet(classes, outlook.slots), guesses, self._control.solver_timeout_s)
        self._marginal = starts, solution.flows.marginal_per_kwh
        plan = _first_step(snapshot, outlook, cars, class_of, solution)
        self._charging = set(plan.charge_kw)
        return plan

    def _present(
        self, now: float, outlook: Outlook, cars: _Cars, class_of: Ints, typical: Ints, value_per_kwh: float
    ) -> list[CarClass]:
        class_kw, charging = np.bincount(class_of, cars.max_kw), np.bincount(class_of, cars.charging * cars.max_kw)
        ranks = np.searchsorted(np.unique(np.append(cars.priority, 0)), cars.priority[typical])
        classes = []
        for index, row in enumerate(typical):
            car, deadline_s = cars.cars[row], 3600 * max(cars.left_h[row], 0.0)
            classes.append(
                CarClass(
                    count=class_kw[index] / car.max_kw,
                    max_kw=car.max_kw,
                    futures=self._stays.futures(car, now),
                    value_per_kwh=value_per_kwh * _PRIORITY_FACTOR ** min(ranks[index], 5),
                    going_on_per_kwh=_GOING_ON * outlook.mean_price * charging[index] / class_kw[index],
                    promised_kwh=(car.remaining_kwh or 0.0) if deadline_s else 0.0,
                    deadline_s=deadline_s,
                    delivered_kwh=car.delivered_kwh,
                )
            )
        return classes

    def _expected(self, outlook: Outlook, value_per_kwh: float) -> list[CarClass]:
        """The cars to come, in intervals that grow with distance."""
        edges_s, classes, first = outlook.slots.edges_s, [], 0
        while first < len(outlook.slots) - 1:
            last = min(int(np.searchsorted(edges_s, 1.2 * edges_s[first] + 3000)), len(edges_s) - 1)
            start = outlook.slots.starts[0] + edges_s[first]
            arrivals = self._stays.arrivals(start, start + edges_s[last] - edges_s[first])
            if arrivals and arrivals.count > _RARE:
                classes.append(
                    CarClass(
                        count=arrivals.count,
                        max_kw=arrivals.max_kw or self._usual_kw,
                        futures=arrivals.futures,
                        value_per_kwh=value_per_kwh,
                        first_slot=max((first + last) // 2, 1),
                    )
                )
            first = last
        return classes

    def _newcomer(self, now: float, value_per_kwh: float) -> CarClass:
        """Too few to weigh on the plan. It shows whether a car that comes during the step should start."""
        futures = self._stays.futures(Car(id="", arrived_at=now, max_kw=self._usual_kw), now)
        return CarClass(count=_RARE / 10, max_kw=self._usual_kw, futures=futures, value_per_kwh=value_per_kwh)


def _first_step(snapshot: Snapshot, outlook: Outlook, cars: _Cars, class_of: Ints, solution: Solution) -> Plan:
    supply, flows = outlook.supply, solution.flows
    promised = cars.promised
    needs = cars.remaining_kwh[promised], cars.max_kw[promised], cars.left_h[promised], outlook.firm
    urgency, shortfall_kwh = np.zeros((2, len(cars.cars)))
    if len(promised):
        step_left_h = (snapshot.step_s - snapshot.now % snapshot.step_s) / 3600
        urgency[promised] = promises.urgency(*needs, step_left_h)
    if urgency.any():
        shortfall_kwh[promised] = promises.shortfall_kwh(*needs)

    share = np.where(urgency > 0, 1.0, solution.charging[0, class_of])
    eagerness = solution.eagerness_per_kwh[class_of]
    order = np.lexsort((-cars.charging, -eagerness, -share.round(2), -cars.priority * (share > 0.01), -urgency))
    net_kw = supply.building_kw[0] - supply.pv_kw[0]
    room_kw = snapshot.grid_limit_kw - net_kw + supply.storage.can_give_kw(supply.stored_kwh, snapshot.step_s)
    room_kw = max(min(room_kw, supply.cars_limit_kw[0]), 0.0)
    target_kw = None
    if supply.peak_per_kw[0]:
        urgent_kw = float(cars.max_kw[urgency > 0].sum())
        room_kw = min(room_kw, max(flows.peak_kw[0] - net_kw + max(flows.battery_kw[0], 0.0), urgent_kw))
        target_kw = float(flows.peak_kw[0])
    charge_kw = _fill([cars.cars[row] for row in order], min(float(share @ cars.max_kw), room_kw), room_kw)

    # Power that the plan set aside and nobody uses costs the tariff at most, however scarce it was.
    scarcity = max(flows.marginal_per_kwh[0] - supply.price_per_kwh[0], 0.0)
    willing = order[((share > 0.01) | (eagerness + scarcity > 0))[order]]
    newcomers_start = solution.eagerness_per_kwh[-1] + scarcity > 0
    slots = outlook.slots
    return Plan(
        charge_kw=charge_kw,
        battery_kw=float(flows.battery_kw[0]),
        battery_follows_load=bool(flows.grid_kw[0] < 1e-6 and flows.marginal_per_kwh[0] <= supply.price_per_kwh[0]),
        spare_kw=max(float(room_kw) - sum(charge_kw.values()), 0.0) if newcomers_start else 0.0,
        standby=[cars.cars[row].id for row in willing.tolist() if cars.cars[row].id not in charge_kw],
        import_target_kw=target_kw,
        expected_finish=_finishes(snapshot.now, outlook, cars, class_of, solution),
        shortfall_kwh={
            cars.cars[row].id: float(shortfall_kwh[row])
            for row in np.flatnonzero(shortfall_kwh > _REPORTED_SHORTFALL_KWH)
        },
        schedule=Schedule(
            cars_kw=slots.per_step(flows.cars_kw),
            grid_kw=slots.per_step(flows.grid_kw),
            battery_kw=slots.per_step(flows.battery_kw),
        ),
    )


def _fill(queue: Sequence[Car], wanted_kw: float, room_kw: float) -> dict[str, float]:
    """Full power in order. The last car gets what is left, or its minimum if that is nearer than nothing and fits."""
    charge_kw = {}
    for car in queue:
        if wanted_kw < 1e-3:
            break
        kw = car.max_kw if wanted_kw > 0.98 * car.max_kw and room_kw >= car.max_kw else max(wanted_kw, car.min_kw)
        if kw <= room_kw + 1e-9 and 2 * wanted_kw >= kw:
            charge_kw[car.id] = kw
            wanted_kw, room_kw = wanted_kw - kw, room_kw - kw
    return charge_kw


def _finishes(now: float, outlook: Outlook, cars: _Cars, class_of: Ints, solution: Solution) -> dict[str, float]:
    """When each declared need will have been offered, if its car follows the mean schedule of its class."""
    rows = np.flatnonzero(cars.remaining_kwh > 0)
    offered_h = np.cumsum(solution.charging * outlook.slots.hours[:, None], axis=0)[:, class_of[rows]]
    need_h = cars.remaining_kwh[rows] / cars.max_kw[rows]
    slot = (offered_h < need_h - 1e-6).sum(axis=0)
    within = np.flatnonzero(slot < len(offered_h))
    rows, slot = rows[within], slot[within]
    early_h = (offered_h[slot, within] - need_h[within]) / np.maximum(solution.charging[slot, class_of[rows]], 1e-6)
    finish = now + np.maximum(outlook.slots.edges_s[slot + 1] - 3600 * early_h, 0.0)
    return {cars.cars[row].id: at for row, at in zip(rows.tolist(), finish.tolist(), strict=True)}
