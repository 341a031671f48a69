"""What common load managers do. Like FIFS they ignore prices, and the battery covers what the PV leaves."""

import math
from dataclasses import replace

from classcharge.controller.policies.fifs import Fifs
from classcharge.controller.policy import Plan, Snapshot


class EarliestDeadlineFirst:
    """FIFS in order of declared departure. Cars that declared none come last, in order of arrival."""

    def plan(self, snapshot: Snapshot) -> Plan:
        cars = sorted(snapshot.cars, key=lambda car: math.inf if car.leaves_at is None else car.leaves_at)
        return Fifs().plan(replace(snapshot, cars=cars))


class EqualSharing:
    """The same power for every car that can use it. If that is below the minimum, those that have had least charge."""

    def plan(self, snapshot: Snapshot) -> Plan:
        first_come = Fifs().plan(snapshot)
        room_kw = sum(first_come.charge_kw.values()) + first_come.spare_kw
        sharing, standby, minima_kw = [], [], 0.0
        for car in sorted((car for car in snapshot.cars if not car.full), key=lambda car: car.delivered_kwh):
            if minima_kw + car.min_kw <= room_kw:
                sharing.append(car)
                minima_kw += car.min_kw
            else:
                standby.append(car.id)
        low_kw, high_kw = 0.0, max((car.max_kw for car in sharing), default=0.0)
        while sum(min(max(high_kw, car.min_kw), car.max_kw) for car in sharing) > room_kw + 1e-6:
            middle_kw = (low_kw + high_kw) / 2
            if sum(min(max(middle_kw, car.min_kw), car.max_kw) for car in sharing) < room_kw - 1e-6:
                low_kw = middle_kw
            else:
                high_kw = middle_kw
        charge_kw = {car.id: min(max(high_kw, car.min_kw), car.max_kw) for car in sharing}
        spare_kw = max(room_kw - sum(charge_kw.values()), 0.0)
        return replace(first_come, charge_kw=charge_kw, standby=standby, spare_kw=spare_kw)
