"""One day of the paper's stochastic model (section 2) under one policy."""

import math
from dataclasses import dataclass, field

import numpy as np

from classcharge.controller.policy import Car, Plan, Policy, Snapshot
from classcharge.controller.series import Floats
from classcharge.errors import InputError
from classcharge.simulator.scenario.day import Day, DrawnArrival
from classcharge.simulator.scenario.hub import Scenario

_SLACK_KW = 1e-3


@dataclass(slots=True)
class StudyCar:
    """The state of one car. It is kept after departure, for the indicators."""

    visit: DrawnArrival
    car: Car
    """As the policy sees it."""
    need_kwh: float
    current_class: int
    patience: float
    idle_steps: int = 0
    """Before it first charged."""


@dataclass(frozen=True, kw_only=True, eq=False)
class DayRecord:
    """What happened, with a value for each step."""

    day: Day
    cars_kw: Floats
    grid_kw: Floats
    battery_kw: Floats
    stored_kwh: Floats
    """At the start of the step."""
    parked: Floats
    satisfaction: Floats
    """The paper's beta'x at the end of the step."""
    stays: list[StudyCar] = field(default_factory=list)


def simulate_day(day: Day, policy: Policy, forecast: Scenario | None = None) -> DayRecord:
    """The day starts at instant 0. `forecast` is what the policy is told of the PV ahead, if not the day's scenario."""
    scenario = day.scenario
    prices, pv_ahead_kw = scenario.prices(), (forecast or scenario).expected_pv_kw()
    traces = ("cars_kw", "grid_kw", "battery_kw", "stored_kwh", "parked", "satisfaction")
    record = DayRecord(day=day, stays=[], **{name: np.zeros(scenario.steps) for name in traces})
    cars, stored_kwh = _ParkedCars(day, record.stays), scenario.battery_kwh
    for step, pv_kw in enumerate(day.pv_kw.tolist()):
        plan = policy.plan(
            Snapshot(
                now=step * scenario.step_s,
                step_s=scenario.step_s,
                cars=[stay.car for stay in cars.parked.values()],
                grid_limit_kw=scenario.grid_limit_kw,
                price_per_kwh=prices[step:].copy(),
                pv_kw=np.concatenate([[pv_kw], pv_ahead_kw[step + 1 :]]),
                battery_capacity_kwh=scenario.battery_capacity_kwh,
                battery_power_kw=scenario.battery_power_kw,
                battery_kwh=stored_kwh,
                rolling=False,
            )
        )
        record.parked[step], record.stored_kwh[step] = len(cars.parked), stored_kwh
        record.cars_kw[step] = cars_kw = cars.charge(plan)
        record.battery_kw[step] = battery_kw = _battery_kw(scenario, plan, cars_kw, pv_kw, stored_kwh)
        record.grid_kw[step] = grid_kw = max(cars_kw - pv_kw - battery_kw, 0.0)
        if not grid_kw <= scenario.grid_limit_kw + _SLACK_KW:
            raise InputError(
                f"{type(policy).__name__} draws {grid_kw:.1f} kW from the grid in step {step} of {scenario.name}, "
                f"above the limit of {scenario.grid_limit_kw:g} kW"
            )
        stored_kwh = min(max(stored_kwh - battery_kw * scenario.step_s / 3600, 0.0), scenario.battery_capacity_kwh)
        cars.end_step((step + 1) * scenario.step_s)
        record.satisfaction[step] = sum(scenario.beta_ratio**stay.current_class for stay in cars.parked.values())
    return record


def _battery_kw(scenario: Scenario, plan: Plan, cars_kw: float, pv_kw: float, stored_kwh: float) -> float:
    """What the plan asks for, as far as the battery can: it takes only PV, and gives only to the cars."""
    hours = scenario.step_s / 3600
    wanted_kw = cars_kw - pv_kw if plan.battery_follows_load else plan.battery_kw
    can_give_kw = min(scenario.battery_power_kw, stored_kwh / hours, cars_kw)
    can_take_kw = min(scenario.battery_power_kw, (scenario.battery_capacity_kwh - stored_kwh) / hours, pv_kw)
    return min(max(wanted_kw, -can_take_kw), can_give_kw)


class _ParkedCars:
    """The cars that are present, in order of arrival. Their number is unlimited, as in the paper."""

    def __init__(self, day: Day, stays: list[StudyCar]) -> None:
        self.parked: dict[str, StudyCar] = {}
        self._day = day
        self._stays = stays
        self._classes = day.scenario.classes
        self._hazards: list[float] = day.scenario.hazards().tolist()

    def charge(self, plan: Plan) -> float:
        """The power that the cars take: what they are granted, up to their socket's and their need."""
        hours, taken = self._classes.step_s / 3600, []
        for car_id, stay in self.parked.items():
            car, granted_kw = stay.car, plan.charge_kw.get(car_id, 0.0)
            if granted_kw > 0 and not car.full:
                taken.append(min(min(granted_kw, car.max_kw) * hours, stay.need_kwh - car.delivered_kwh))
                stay.car = self._car(car_id, stay.visit, car.delivered_kwh + taken[-1])
                stay.current_class = self._classes.of(stay.need_kwh - stay.car.delivered_kwh)
            elif not car.delivered_kwh:
                stay.idle_steps += 1
        return math.fsum(taken) / hours

    def end_step(self, now: float) -> None:
        """The end of a step: cars leave by the class they have reached, and those that came during it enter."""
        for stay in self.parked.values():
            stay.patience -= self._hazards[stay.current_class]
        self.parked = {car_id: stay for car_id, stay in self.parked.items() if stay.patience > 0}
        for visit in self._day.visits[len(self._stays) :]:
            if visit.arrives_s >= now:
                break
            car = self._car(str(len(self._stays)), visit, 0.0)
            self.parked[car.id] = StudyCar(visit, car, self._day.need_kwh(visit), visit.entry_class, visit.patience)
            self._stays.append(self.parked[car.id])

    def _car(self, car_id: str, visit: DrawnArrival, delivered_kwh: float) -> Car:
        remaining_kwh = visit.entry_class * self._classes.step_kwh - delivered_kwh
        full = self._classes.of(remaining_kwh) == 0
        return Car(
            id=car_id,
            arrived_at=visit.arrives_s,
            max_kw=self._classes.socket_kw,
            delivered_kwh=delivered_kwh,
            remaining_kwh=0.0 if full else remaining_kwh,
            full=full,
        )
