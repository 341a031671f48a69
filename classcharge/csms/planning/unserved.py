"""Promises to cars that no plan can serve: paused, held at no current, or on a charger that is away or out of order."""

from dataclasses import replace

from classcharge.controller.policies.stand_in import beyond_reach_kwh
from classcharge.controller.policy import Car, Plan, Snapshot
from classcharge.csms.chargers.registry import ChargerRegistry

_OUT_OF_ORDER = ("faulted", "unavailable")


class UnservedPromises:
    """Such a promise is reported as short once it could not be kept even if its car were served from the next plan on.

    Until then the hold may end without harm, as most do.
    """

    def __init__(self, registry: ChargerRegistry) -> None:
        self._registry = registry
        self._served: dict[str, Car] = {}
        """By id, the cars with a departure, as they were when a plan could last serve them."""

    def add_to(self, plan: Plan, snapshot: Snapshot) -> Plan:
        planned = {car.id: car for car in snapshot.cars if car.leaves_at is not None}
        next_at = (snapshot.now // snapshot.step_s + 1) * snapshot.step_s
        before, self._served, short_kwh = self._served, {}, dict[str, float]()
        for connector in self._registry.connectors():
            if (session := connector.session) is None or session.leaves_at is None or not connector.listed:
                continue
            car_id, charger = str(session.id), self._registry.chargers[connector.charger_id]
            if car_id in planned and charger.status_of(connector) not in _OUT_OF_ORDER:
                self._served[car_id] = planned[car_id]
                continue
            car = self._served[car_id] = replace(
                before.get(car_id)
                or Car(id=car_id, arrived_at=snapshot.now, max_kw=self._registry.site.connector_kw(charger.settings)),
                remaining_kwh=session.left_of(session.need_kwh),
                guaranteed_kwh=session.left_of(session.guaranteed_kwh),
                leaves_at=session.leaves_at,
            )
            if not car.full and (kwh := beyond_reach_kwh(car, next_at)):
                short_kwh[car_id] = kwh
        return replace(plan, shortfall_kwh={**plan.shortfall_kwh, **short_kwh}) if short_kwh else plan
