"""What a stretch of the site's past would have cost if its cars had been served first in, first served."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from classcharge.config import Site
from classcharge.controller.battery import Storage, battery_setpoint_kw
from classcharge.controller.policies.fifs import Fifs
from classcharge.controller.policy import Car, Snapshot
from classcharge.csms.billing.accounts import Flows
from classcharge.csms.views.shapes import Shape

_STEP_S = 60
_STEP_H = _STEP_S / 3600
_MOST_MISSED = 0.1
"""A larger share is a gap in the log, and not lag."""


@dataclass(frozen=True, slots=True)
class Stay:
    car: Car
    circuit: str | None
    left_at: float
    """Infinite while it is still there."""
    delivered_kwh: float
    wanted_kwh: float
    """What it is known to have had room for."""
    served: bool
    """It was full, or had what it declared."""


class Saving(Shape):
    """Costs are the whole site's: imports less exports."""

    energy_kwh: float
    """Delivered to cars."""
    cost: float
    peak_kw: float
    """The highest import of a minute."""
    battery_kwh: float | None
    """Left in the batteries that can be steered; null without one."""
    fifs_energy_kwh: float
    fifs_cost: float
    fifs_peak_kw: float
    fifs_battery_kwh: float | None
    saving: float
    """`fifs_cost` less `cost`, with any difference in the energy in cars and battery settled at FIFS's mean price."""
    cars_left: int
    cars_left_served: int
    """Of the cars that have left, those that were full or had what they declared."""


@dataclass(slots=True)
class _Bill:
    cost: float = 0.0
    bought: float = 0.0
    bought_kwh: float = 0.0
    peak_kw: float = 0.0
    cars_kwh: float = 0.0
    battery_kwh: float = 0.0

    def add(self, flows: Flows, grid_kw: float, cars_kw: float) -> None:
        self.cost += grid_kw * _STEP_H * (flows.price_per_kwh if grid_kw > 0 else flows.export_price_per_kwh)
        self.bought += max(0.0, grid_kw) * _STEP_H * flows.price_per_kwh
        self.bought_kwh += max(0.0, grid_kw) * _STEP_H
        self.peak_kw = max(self.peak_kw, grid_kw)
        self.cars_kwh += cars_kw * _STEP_H


def compare(site: Site, minutes: Sequence[tuple[float, Flows]], stays: Sequence[Stay]) -> Saving:
    """Plays the logged minutes again, with the same cars, PV, building and prices."""
    storage = Storage.of(battery for battery in site.battery if battery.is_steered)
    first_kwh = next((flows.battery_kwh for _, flows in minutes if flows.battery_kwh), 0.0)
    ours, theirs = _Bill(battery_kwh=first_kwh), _Bill(battery_kwh=first_kwh)
    coming = sorted(stays, key=lambda stay: stay.car.arrived_at, reverse=True)
    present: list[Stay] = []
    left_kwh = {stay.car.id: stay.wanted_kwh for stay in stays}
    paths = {each.id: [above.id for above in site.circuits_above(each.id)] for each in site.circuits}
    circuits_kw = {each.id: 3e-3 * site.premises.voltage_v * (each.limit_a - each.reserve_a) for each in site.circuits}
    for at, flows in _reconciled(minutes, stays):
        while coming and coming[-1].car.arrived_at < at + _STEP_S / 2:
            present.append(coming.pop())
        present = [stay for stay in present if stay.left_at > at + _STEP_S / 2 and left_kwh[stay.car.id] > 1e-9]
        pv_kw, battery_kw = max(0.0, flows.pv_kw or 0.0), flows.battery_kw or 0.0
        grid_kw = flows.cars_kw - pv_kw - battery_kw if flows.grid_kw is None else flows.grid_kw
        ours.add(flows, grid_kw, flows.cars_kw)
        ours.battery_kwh = flows.battery_kwh or (0.0 if flows.battery_kw is not None else ours.battery_kwh)
        # A battery that is not ours to steer does the same under any policy, like the building.
        other_kw = grid_kw + pv_kw + (battery_kw if storage.power_kw else 0.0) - flows.cars_kw
        limit_kw = _usable_kw(site, flows)
        plan = Fifs().plan(
            Snapshot(
                now=at,
                step_s=_STEP_S,
                cars=_within_circuits(present, paths, circuits_kw),
                grid_limit_kw=limit_kw,
                price_per_kwh=np.array([flows.price_per_kwh]),
                pv_kw=np.array([pv_kw]),
                building_kw=other_kw,
                battery_capacity_kwh=storage.capacity_kwh,
                battery_power_kw=storage.can_give_kw(theirs.battery_kwh, _STEP_S),
                battery_kwh=theirs.battery_kwh,
            )
        )
        cars_kw = 0.0
        for car_id, power_kw in plan.charge_kw.items():
            taken_kwh = min(left_kwh[car_id], power_kw * _STEP_H)
            left_kwh[car_id] -= taken_kwh
            cars_kw += taken_kwh / _STEP_H
        given_kw = battery_setpoint_kw(
            plan,
            load_kw=other_kw + cars_kw,
            pv_kw=pv_kw,
            grid_limit_kw=limit_kw,
            storage=storage,
            stored_kwh=theirs.battery_kwh,
            hold_s=_STEP_S,
        )
        theirs.battery_kwh = storage.stored_after(theirs.battery_kwh, given_kw, _STEP_S)
        theirs.add(flows, other_kw + cars_kw - pv_kw - given_kw, cars_kw)
    return _settled(ours, theirs, stays, [flows.price_per_kwh for _, flows in minutes], storage)


def _reconciled(minutes: Sequence[tuple[float, Flows]], stays: Sequence[Stay]) -> Iterator[tuple[float, Flows]]:
    """The logged power of cars lags their meters. What it misses would pass for the building's, and count twice."""
    logged_kwh = math.fsum(flows.cars_kw for _, flows in minutes) * _STEP_H
    missed = math.fsum(stay.delivered_kwh for stay in stays) / logged_kwh - 1 if logged_kwh else 0.0
    for at, flows in minutes:
        more_kw = flows.cars_kw * min(_MOST_MISSED, max(-_MOST_MISSED, missed))
        is_measured = flows.building_kw is not None
        grid_kw = flows.grid_kw if is_measured or flows.grid_kw is None else flows.grid_kw + more_kw
        yield at, replace(flows, cars_kw=flows.cars_kw + more_kw, grid_kw=grid_kw)


def _within_circuits(stays: list[Stay], paths: Mapping[str, list[str]], circuits_kw: Mapping[str, float]) -> list[Car]:
    """The cars, each with what those ahead of it leave on its circuits. The phases are taken to be evenly loaded."""
    room_kw, cars = dict(circuits_kw), []
    for stay in sorted(stays, key=lambda stay: -stay.car.priority):
        car, path = stay.car, paths.get(stay.circuit or "", [])
        power_kw = min([car.max_kw, *(room_kw[name] for name in path)])
        if power_kw >= car.min_kw:
            cars.append(car if power_kw == car.max_kw else replace(car, max_kw=power_kw))
            for name in path:
                room_kw[name] -= power_kw
    return cars


def _usable_kw(site: Site, flows: Flows) -> float:
    if flows.building_kw is None:
        return max(0.0, flows.limit_kw - site.premises.building_reserve_kw)
    return flows.limit_kw * (1 - site.safety.margin_pct / 100)


def _settled(ours: _Bill, theirs: _Bill, stays: Sequence[Stay], prices: list[float], storage: Storage) -> Saving:
    """Delivering less, or emptying the battery, is no saving."""
    price = theirs.bought / theirs.bought_kwh if theirs.bought_kwh > 1e-6 else math.fsum(prices) / max(1, len(prices))
    more_kwh = theirs.cars_kwh + theirs.battery_kwh - ours.cars_kwh - ours.battery_kwh
    gone = [stay for stay in stays if stay.left_at < math.inf]
    return Saving(
        energy_kwh=round(math.fsum(stay.delivered_kwh for stay in stays), 3),
        cost=round(ours.cost, 4),
        peak_kw=round(ours.peak_kw, 3),
        fifs_energy_kwh=round(theirs.cars_kwh, 3),
        fifs_cost=round(theirs.cost, 4),
        fifs_peak_kw=round(theirs.peak_kw, 3),
        battery_kwh=round(ours.battery_kwh, 3) if storage.power_kw else None,
        fifs_battery_kwh=round(theirs.battery_kwh, 3) if storage.power_kw else None,
        saving=round(theirs.cost - ours.cost - more_kwh * price, 4) + 0.0,
        cars_left=len(gone),
        cars_left_served=sum(stay.served for stay in gone),
    )
