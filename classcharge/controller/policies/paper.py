"""The paper's policies: `nominal` (section 3) and `robust` (section 4)."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from classcharge.config import Site
from classcharge.config.control import PaperSettings
from classcharge.controller.battery import Storage
from classcharge.controller.model.demand import Classes, Demand
from classcharge.controller.model.problem import Solver, Stage, refine_supply, whole_cars
from classcharge.controller.model.warm import WarmSolver
from classcharge.controller.policy import Car, Plan, Schedule, Snapshot
from classcharge.controller.series import Floats

_SOCKET_KW = 22.0


@dataclass(eq=False)
class PaperPolicy:
    """Solves the stage LP over the snapshot's horizon, be that shrinking or rolling, and carries out its first step."""

    classes: Classes
    demand: Demand
    settings: PaperSettings = field(default_factory=PaperSettings)
    robust: bool = False
    solver: Solver = field(default_factory=WarmSolver)
    reserve_kwh: float = 0.0
    """The plan leaves this much in the battery."""

    def plan(self, snapshot: Snapshot) -> Plan:
        classes = Classes(self.classes.top, self.classes.socket_kw, snapshot.step_s)
        stage, class_of = self._stage(snapshot, classes)
        optimum = self.solver.solve(stage)

        # Nearly full cars first, as the objective has it; within a class, by priority and then by arrival.
        queue = [car for car in snapshot.cars if class_of[car.id]]
        queue.sort(key=lambda car: (class_of[car.id], -car.priority))
        places = whole_cars(stage, optimum, self.settings.rounding).tolist()
        charge_kw = _first_in_class(queue, class_of, places, classes.socket_kw)
        planned_kw = classes.socket_kw * optimum.charging.sum(axis=1)
        waiting = [car for car in queue if car.id not in charge_kw]
        charge_kw |= _share_rest(waiting, float(planned_kw[0]) - sum(charge_kw.values()))
        cars_kw = sum(charge_kw.values())
        battery_kw = refine_supply(stage, optimum, cars_kw).battery_kw
        supply_kw = stage.grid_limit_kw + float(stage.pv_kw[0]) + battery_kw
        past_their_need = [car for car in snapshot.cars if not class_of[car.id] and not car.full]
        return Plan(
            charge_kw=charge_kw,
            battery_kw=battery_kw,
            spare_kw=max(supply_kw - stage.building_kw - cars_kw, 0.0),
            standby=[car.id for car in (*queue, *past_their_need) if car.id not in charge_kw],
            schedule=Schedule(cars_kw=planned_kw, grid_kw=optimum.grid_kw, battery_kw=optimum.battery_kw),
        )

    def _stage(self, snapshot: Snapshot, classes: Classes) -> tuple[Stage, dict[str, int]]:
        """The stage LP for a snapshot, and the class of each car."""
        expected = self.demand.expected(snapshot.now, len(snapshot.price_per_kwh), classes)
        usual_needs = expected.arrivals.sum(axis=0)
        class_of = {car.id: _class_of(car, classes, usual_needs) for car in snapshot.cars}
        counts = Counter(class_of.values())
        usable_kwh = max(snapshot.battery_capacity_kwh - self.reserve_kwh, 0.0)
        stage = Stage(
            tau=int(snapshot.now // snapshot.step_s),
            step_hours=snapshot.step_s / 3600,
            socket_kw=classes.socket_kw,
            grid_limit_kw=max(snapshot.grid_limit_kw, 0.0),
            building_kw=max(snapshot.building_kw, 0.0),
            battery_capacity_kwh=usable_kwh,
            battery_power_kw=snapshot.battery_power_kw,
            battery_kwh=min(max(snapshot.battery_kwh - self.reserve_kwh, 0.0), usable_kwh),
            gamma=self.settings.gamma,
            beta=self.settings.beta_ratio ** np.arange(classes.top + 1, dtype=np.float64),
            vehicles=np.array([counts[index] for index in range(classes.top + 1)], dtype=np.float64),
            price_per_kwh=snapshot.price_per_kwh,
            pv_kw=np.maximum(snapshot.pv_kw, 0.0),
            arrivals=expected.arrivals,
            departure_probability=expected.departure_probability,
        )
        return stage.worst_case(self.settings.uncertainty, snapshot.pv_low_kw) if self.robust else stage, class_of


def paper_policy(site: Site, demand: Demand, *, robust: bool = False) -> PaperPolicy:
    """For a real site. The paper knows one socket power: the highest of the site's, so that no car is held back."""
    socket_kw = max((site.connector_kw(charger) for charger in site.chargers), default=_SOCKET_KW)
    control = site.control
    classes = Classes(control.paper.top_class, socket_kw, 60.0 * control.step_minutes)
    solver, reserve_kwh = WarmSolver(control.solver_timeout_s), Storage.of(site.battery).reserve_kwh
    return PaperPolicy(classes, demand, control.paper, robust=robust, solver=solver, reserve_kwh=reserve_kwh)


def _class_of(car: Car, classes: Classes, usual_needs: Floats) -> int:
    """A need that nobody declared is taken as the mean of the usual needs that are above what the car has had."""
    if car.full:
        return 0
    if car.remaining_kwh is not None:
        return classes.of(car.remaining_kwh)
    left_kwh = np.arange(classes.top + 1) * classes.step_kwh - car.delivered_kwh
    weights = usual_needs * (left_kwh > 0)
    return max(classes.of(float(left_kwh @ weights / weights.sum())), 1) if weights.any() else 1


def _first_in_class(
    queue: Sequence[Car], class_of: Mapping[str, int], places: list[int], socket_kw: float
) -> dict[str, float]:
    """Section 3.2."""
    charge_kw = {}
    for car in queue:
        if places[class_of[car.id]]:
            places[class_of[car.id]] -= 1
            charge_kw[car.id] = min(car.max_kw, socket_kw)
    return charge_kw


def _share_rest(waiting: Sequence[Car], rest_kw: float) -> dict[str, float]:
    """Gives planned power that is left over to cars that can charge at reduced power, unlike the paper's.

    Without this, a site whose limit is below one socket's power would never charge at all.
    """
    charge_kw = {}
    for car in waiting:
        if 0 < car.min_kw <= rest_kw:
            charge_kw[car.id] = min(car.max_kw, rest_kw)
            rest_kw -= charge_kw[car.id]
    return charge_kw
