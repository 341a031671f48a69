"""Keeps to the finish time that a driver has been shown.

A policy plans again at every step, and may then choose other hours for a gain of a cent. So while the site has room for
all its cars, the first finish time stands. The policy still chooses the hours before it. A need that is
guaranteed only in part has no such time, since keeping to one would make a promise of the rest.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from classcharge.controller.policy import Car, Plan, Snapshot
from classcharge.controller.series import Floats
from classcharge.csms.planning.live_plan import Wishes

_LAST_STEPS = 3
"""So many steps' worth of a need is charged just before the finish."""
_LATE_S = 480.0
"""A finish that would be missed by more is given up."""
_SPARE_S = 600.0
_SPARE_SHARE = 0.06
"""With `_SPARE_S`, how much of the charging time is kept free before the departure."""
_OTHER_POWER = 0.1


@dataclass(frozen=True, slots=True)
class _Finish:
    at: float
    kw: float
    wishes: Wishes
    first_step: int
    prices: Floats
    """Those that it was planned by, up to the departure."""


class KeptFinishes:
    """Give each snapshot to `with_deadlines` before the policy, and the plan to `add_to` afterwards.

    `measured` has the wishes and the full power of each car in smart mode whose power is known.
    """

    def __init__(self) -> None:
        self._kept: dict[str, _Finish] = {}

    @property
    def times(self) -> dict[str, float]:
        return {car_id: finish.at for car_id, finish in self._kept.items()}

    def with_deadlines(self, snapshot: Snapshot, measured: Mapping[str, tuple[Wishes, float]]) -> Snapshot:
        cars = (car for car in snapshot.cars if car.id in self._kept and car.id in measured)
        self._kept = {car.id: self._kept[car.id] for car in cars if self._stands(car, snapshot, *measured[car.id])}
        if not self._kept:
            return snapshot
        return replace(snapshot, cars=[self._leaving_sooner(car) for car in snapshot.cars])

    def add_to(
        self, plan: Plan, snapshot: Snapshot, measured: Mapping[str, tuple[Wishes, float]], room_kw: float
    ) -> Plan:
        """`snapshot` is the one with the real departures."""
        charge_kw, held, shortfall_kwh = dict(plan.charge_kw), set(), dict(plan.shortfall_kwh)
        for car_id in self._kept:
            shortfall_kwh.pop(car_id, None)  # It is against the finish time, and not against the departure.
        room_kw -= _fall_ahead_kw(snapshot)
        if sum(car.max_kw for car in snapshot.cars if not car.full) > room_kw or plan.schedule is None:
            self._kept = {}
            return replace(plan, shortfall_kwh=shortfall_kwh)
        for car in snapshot.cars:
            if car.id in measured and car.id not in self._kept and car.id in plan.expected_finish:
                self._keep(car, snapshot, plan.expected_finish[car.id], *measured[car.id])
            if finish := self._kept.get(car.id):
                left_s = _charging_s(car, finish.kw)
                if snapshot.now + left_s > finish.at:
                    charge_kw[car.id] = car.max_kw
                elif left_s <= _LAST_STEPS * snapshot.step_s:
                    charge_kw.pop(car.id, None)
                    held.add(car.id)
        standby = [car_id for car_id in plan.standby if car_id not in held and car_id not in charge_kw]
        due_kw = {car_id: kw for car_id, kw in plan.due_kw.items() if car_id not in held}
        return replace(plan, charge_kw=charge_kw, due_kw=due_kw, standby=standby, shortfall_kwh=shortfall_kwh)

    def _leaving_sooner(self, car: Car) -> Car:
        """The policy finishes a little before a departure, so it is given one that much after the finish."""
        if car.leaves_at is None or (finish := self._kept.get(car.id)) is None:
            return car
        return replace(car, leaves_at=min(car.leaves_at, finish.at + _spare_s(_charging_s(car, finish.kw))))

    def _keep(self, car: Car, snapshot: Snapshot, planned_at: float, wishes: Wishes, kw: float) -> None:
        if car.guaranteed_kwh is not None and car.guaranteed_kwh < (car.remaining_kwh or 0.0):
            return
        left_s, now = _charging_s(car, kw), snapshot.now
        at = planned_at + left_s - _charging_s(car, car.max_kw)
        latest = np.inf if car.leaves_at is None else car.leaves_at - _spare_s(left_s)
        if left_s and now + left_s <= latest and snapshot.step_s <= _LATE_S:
            steps = len(snapshot.price_per_kwh) if car.leaves_at is None else (car.leaves_at - now) // snapshot.step_s
            prices = snapshot.price_per_kwh[: int(steps) + 1]
            self._kept[car.id] = _Finish(max(now + left_s, min(at, latest)), kw, wishes, _step(snapshot), prices)

    def _stands(self, car: Car, snapshot: Snapshot, wishes: Wishes, kw: float) -> bool:
        """New wishes, another power or new prices call for a new finish time."""
        finish = self._kept[car.id]
        if wishes != finish.wishes or abs(kw - finish.kw) > _OTHER_POWER * finish.kw or not car.remaining_kwh:
            return False
        prices = finish.prices[max(0, _step(snapshot) - finish.first_step) :][: len(snapshot.price_per_kwh)]
        in_time = snapshot.now + _charging_s(car, finish.kw) <= finish.at + _LATE_S
        return in_time and bool(np.allclose(prices, snapshot.price_per_kwh[: len(prices)]))


def _fall_ahead_kw(snapshot: Snapshot) -> float:
    """By how much an announced limit will lower the room before the last car leaves."""
    if snapshot.grid_limits_kw is None:
        return 0.0
    last_at = max((car.leaves_at or np.inf for car in snapshot.cars), default=snapshot.now)
    steps = min(len(snapshot.grid_limits_kw), max(0.0, last_at - snapshot.now) / snapshot.step_s + 2)
    return max(0.0, snapshot.grid_limit_kw - float(snapshot.grid_limits_kw[: int(steps)].min()))


def _charging_s(car: Car, kw: float) -> float:
    return 3600 * (car.remaining_kwh or 0.0) / kw


def _spare_s(charging_s: float) -> float:
    return _SPARE_S + _SPARE_SHARE * charging_s


def _step(snapshot: Snapshot) -> int:
    return int(snapshot.now // snapshot.step_s)
