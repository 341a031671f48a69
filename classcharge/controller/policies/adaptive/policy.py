"""Plans each step: groups the cars, solves the class LP, and picks the cars that carry out its first slot."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from classcharge.config import Site
from classcharge.controller.forecasts.building import BuildingLoad
from classcharge.controller.forecasts.stays import Stays
from classcharge.controller.policies.adaptive.before_limit import with_battery_ready
from classcharge.controller.policies.adaptive.cars import Cars
from classcharge.controller.policies.adaptive.classes import CarClass, CarClasses, group
from classcharge.controller.policies.adaptive.first_step import first_step
from classcharge.controller.policies.adaptive.master import solve
from classcharge.controller.policies.adaptive.mean_price import MeanPrice
from classcharge.controller.policies.adaptive.outlook import Forecaster, with_scenarios
from classcharge.controller.policies.adaptive.service import ServiceLevel, ServiceRecord
from classcharge.controller.policies.adaptive.slots import Ints, Slots
from classcharge.controller.policy import HORIZON_S, Car, PastSession, Plan, Snapshot
from classcharge.controller.series import Floats, Series

MOST_CLASSES = 48
_MOST_DAYS = 3
_LEAST_PAUSE_SAVING = 0.03
"""A pause must save at least this share of the mean price."""
_PRIORITY_FACTOR = 3.0
_RARE = 0.02
"""Fewer expected cars than this are not planned for."""


@dataclass(frozen=True, kw_only=True)
class Experience:
    """What the policy has learned from its own plans, which no history of sessions tells. This is a stored format."""

    service: ServiceRecord
    mean_price: MeanPrice


class Adaptive:
    """Maximises the expected value of the energy delivered, less the bill."""

    def __init__(self, site: Site) -> None:
        self._stays = Stays(site.zone)
        self._building = BuildingLoad(site.zone)
        self._service = ServiceLevel(site.control.service_pct)
        self._mean_price = MeanPrice()
        self._charging: set[str] = set()
        self._marginal: tuple[Floats, Floats] | None = None
        self.configure(site)

    def configure(self, site: Site) -> None:
        self._time_limit_s, self._safety = site.control.solver_timeout_s, site.safety
        self._service.aim_at(site.control.service_pct)
        self._stays.configure(site)
        self._building.configure(site)
        self._forecaster = Forecaster(site, self._building)

    def experience(self) -> Experience:
        return Experience(service=self._service.record(), mean_price=self._mean_price)

    def resume(self, experience: Experience) -> None:
        self._service.restore(experience.service)
        self._mean_price = experience.mean_price

    def awaits(self, session: PastSession) -> bool:
        """Whether it planned for that car, and has yet to learn that it left."""
        return self._service.awaits(session)

    def estimate(self, session: PastSession) -> PastSession:
        return self._stays.estimate(session)

    def learn(self, sessions: Sequence[PastSession], building_kw: Series | None = None) -> None:
        self._service.record_departures(sessions, self._stays)
        self._stays.add(sessions)
        if building_kw is not None:
            self._building.add(building_kw)

    @staticmethod
    def horizon_s(cars: Sequence[Car], now: float) -> float:
        """A day, or up to three while a car that is not full has said that it stays so long."""
        latest = max((car.leaves_at for car in cars if car.leaves_at and not car.full), default=now)
        return HORIZON_S * min(max(math.ceil((latest - now) / HORIZON_S), 1), _MOST_DAYS)

    def plan(self, snapshot: Snapshot) -> Plan:
        slots = Slots.of(snapshot)
        self._mean_price = self._mean_price.after(snapshot)
        mean_price = self._mean_price.per_kwh
        # Above the dearest price, so that no price is a reason to send a car away without its energy.
        value_per_kwh = self._service.value * mean_price + max(float(snapshot.price_per_kwh.max()), 0.0)
        expected = self._expected(snapshot, slots, value_per_kwh)
        outlook = self._forecaster.outlook(snapshot, slots, mean_price)
        cars = Cars.of(snapshot, self._charging, outlook.rows_kw)
        factors = self._service.losses.factors(cars.cars, snapshot.now)
        class_of, typical = group(np.column_stack([cars.features(), 3 * np.log(factors)]), MOST_CLASSES)
        values = value_per_kwh * factors
        present = self._present(snapshot.now, cars, class_of, typical, values, _LEAST_PAUSE_SAVING * mean_price)
        fleet = CarClasses([*present, *expected, self._newcomer(snapshot.now, value_per_kwh)], slots)
        price = outlook.supply.price_per_kwh
        guesses = [np.zeros(len(price)), price if self._marginal is None else np.interp(slots.starts, *self._marginal)]
        guessed = [fleet.best_schedules(prices) for prices in guesses]
        supply = with_scenarios(
            outlook, guessed[-1].energy_kwh.sum(axis=0) @ fleet.counts, fleet.load_variation(guessed[-1])
        )
        solution = solve(supply, fleet, guessed, self._time_limit_s)
        self._marginal = slots.starts, solution.flows.marginal_per_kwh
        plan, withheld_kw = first_step(snapshot, outlook, cars, class_of, solution)
        short = np.array([each.chance_of_leaving_short for each in present])[class_of]
        unserved_kw = cars.max_kw - [plan.charge_kw.get(car.id, 0.0) for car in cars.cars]
        self._service.record_plan(snapshot.now, snapshot.step_s, cars.cars, withheld_kw, short * unserved_kw)
        self._charging = set(plan.charge_kw)
        return with_battery_ready(plan, snapshot, outlook, solution.flows, self._safety)

    def _present(
        self, now: float, cars: Cars, class_of: Ints, typical: Ints, value_per_kwh: Floats, no_pause_per_kwh: float
    ) -> list[CarClass]:
        class_kw, charging_kw = np.bincount(class_of, cars.firm_kw), np.bincount(class_of, cars.charging * cars.firm_kw)
        ranks = np.searchsorted(np.unique(np.append(cars.priority, 0)), cars.priority[typical])
        classes = []
        for index, row in enumerate(typical):
            car, deadline_s = cars.cars[row], 3600 * max(cars.left_h[row], 0.0)
            classes.append(
                CarClass(
                    count=class_kw[index] / cars.firm_kw[row],
                    max_kw=cars.firm_kw[row],
                    outcomes=self._stays.outcomes(car, now),
                    value_per_kwh=value_per_kwh[row] * _PRIORITY_FACTOR ** min(ranks[index], 5),
                    no_pause_per_kwh=no_pause_per_kwh * charging_kw[index] / class_kw[index],
                    promised_kwh=car.promised_kwh if deadline_s else 0.0,
                    deadline_s=deadline_s,
                )
            )
        return classes

    def _expected(self, snapshot: Snapshot, slots: Slots, value_per_kwh: float) -> list[CarClass]:
        """The cars to come, in intervals that grow with distance."""
        self._stays.observe(snapshot.cars, snapshot.now)
        edges_s, classes, first = slots.edges_s, [], 0
        while first < len(slots) - 1:
            last = min(int(np.searchsorted(edges_s, 1.2 * edges_s[first] + 3000)), len(edges_s) - 1)
            start = slots.starts[0] + edges_s[first]
            arrivals = self._stays.arrivals(start, start + edges_s[last] - edges_s[first])
            if arrivals and arrivals.count > _RARE:
                classes.append(
                    CarClass(
                        count=arrivals.count,
                        max_kw=arrivals.max_kw or self._stays.usual_kw,
                        outcomes=arrivals.outcomes,
                        value_per_kwh=value_per_kwh,
                        first_slot=max((first + last) // 2, 1),
                    )
                )
            first = last
        return classes

    def _newcomer(self, now: float, value_per_kwh: float) -> CarClass:
        """A class too small to affect the plan. Its margin tells whether a car that arrives mid-step should start."""
        half_hour = (now // 1800 + 0.5) * 1800  # Its plans then share one comparison with past sessions.
        outcomes = self._stays.outcomes(Car(id="", arrived_at=half_hour, max_kw=self._stays.usual_kw), half_hour)
        return CarClass(count=_RARE / 10, max_kw=self._stays.usual_kw, outcomes=outcomes, value_per_kwh=value_per_kwh)
