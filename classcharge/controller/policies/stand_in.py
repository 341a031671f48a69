"""What plans a step in place of a policy that keeps promises, when that fails or is late."""

from dataclasses import replace

import numpy as np

from classcharge.controller.policies.fifs import Fifs
from classcharge.controller.policy import Car, Plan, Snapshot

_SAFE_TIME = 0.9
"""The share of the time left in which a promise is to be charged."""
_LEAST_KW = 1e-6


class PromisesThenFifs:
    """Each promise gets the steady power that keeps it, by departure, and FIFS shares the rest.

    It solves nothing and does not look ahead, so it reports only what a car could not draw in the time.
    """

    def plan(self, snapshot: Snapshot) -> Plan:
        first_come, now = Fifs().plan(snapshot), snapshot.now
        promised = [car for car in snapshot.cars if car.promised_kwh and not car.full]
        if not promised:
            return first_come
        shortfall_kwh = {car.id: kwh for car in promised if (kwh := beyond_reach_kwh(car, now))}
        room_kw, due_kw = sum(first_come.charge_kw.values()) + first_come.spare_kw, dict[str, float]()
        for car in sorted(promised, key=lambda car: (car.id in shortfall_kwh, car.leaves_at)):
            if left_h := _left_h(car, now):
                kw = min(max(car.promised_kwh / (_SAFE_TIME * left_h), car.min_kw), car.max_kw, room_kw)
                if kw >= max(car.min_kw, _LEAST_KW):
                    due_kw[car.id], room_kw = kw, room_kw - kw
        rest = Fifs().plan(_after(snapshot, due_kw))
        return replace(
            rest,
            charge_kw={car: due_kw.get(car, 0.0) + rest.charge_kw.get(car, 0.0) for car in (*due_kw, *rest.charge_kw)},
            due_kw=due_kw,
            standby=[car for car in rest.standby if car not in due_kw],
            shortfall_kwh=shortfall_kwh,
        )


def beyond_reach_kwh(car: Car, start: float) -> float:
    """What it would lack of its promise at full power from `start` on."""
    return max(car.promised_kwh - car.max_kw * _left_h(car, start), 0.0)


def _left_h(car: Car, now: float) -> float:
    return max((car.leaves_at or now) - now, 0.0) / 3600


def _after(snapshot: Snapshot, due_kw: dict[str, float]) -> Snapshot:
    """With the power that is due as a part of the building's load."""
    total_kw, limits_kw = sum(due_kw.values()), snapshot.cars_limits_kw
    return replace(
        snapshot,
        cars=[
            replace(car, max_kw=car.max_kw - due_kw[car.id], min_kw=_LEAST_KW) if car.id in due_kw else car
            for car in snapshot.cars
        ],
        building_kw=snapshot.building_kw + total_kw,
        cars_limits_kw=None if limits_kw is None else np.maximum(limits_kw - total_kw, 0.0),
    )
