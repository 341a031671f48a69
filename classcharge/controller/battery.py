"""A site's batteries taken as one, and what it does inside a step."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from classcharge.config.energy import Battery
from classcharge.controller.policy import Plan


@dataclass(frozen=True, slots=True, kw_only=True)
class Storage:
    """Power is measured at the AC side. The round trip's loss falls equally on the way in and the way out."""

    capacity_kwh: float = 0.0
    power_kw: float = 0.0
    one_way_efficiency: float = 1.0
    wear_per_kwh: float = 0.0
    reserve_kwh: float = 0.0
    grid_charging: bool = False

    @classmethod
    def of(cls, batteries: Iterable[Battery]) -> Self:
        """The sum of those that can be steered."""
        steered = [battery for battery in batteries if not battery.read_only]
        if not steered:
            return cls()
        capacity_kwh = sum(battery.capacity_kwh for battery in steered)
        round_trip = sum(battery.round_trip_efficiency * battery.capacity_kwh for battery in steered) / capacity_kwh
        return cls(
            capacity_kwh=capacity_kwh,
            power_kw=sum(battery.max_power_kw for battery in steered),
            one_way_efficiency=math.sqrt(round_trip),
            wear_per_kwh=sum(battery.wear_per_kwh * battery.capacity_kwh for battery in steered) / capacity_kwh,
            reserve_kwh=sum(min(battery.reserve_kwh, battery.capacity_kwh) for battery in steered),
            grid_charging=all(battery.grid_charging for battery in steered),
        )

    def can_give_kw(self, stored_kwh: float, hold_s: float) -> float:
        """The most that it can discharge for `hold_s` and keep its reserve."""
        usable_kwh = max(0.0, stored_kwh - self.reserve_kwh) * self.one_way_efficiency
        return min(self.power_kw, usable_kwh * 3600 / hold_s)

    def can_take_kw(self, stored_kwh: float, hold_s: float) -> float:
        room_kwh = max(0.0, self.capacity_kwh - stored_kwh) / self.one_way_efficiency
        return min(self.power_kw, room_kwh * 3600 / hold_s)

    def stored_after(self, stored_kwh: float, battery_kw: float, duration_s: float) -> float:
        inner_kw = battery_kw / self.one_way_efficiency if battery_kw > 0 else battery_kw * self.one_way_efficiency
        return stored_kwh - inner_kw * duration_s / 3600


def battery_setpoint_kw(
    plan: Plan,
    *,
    load_kw: float,
    pv_kw: float,
    grid_limit_kw: float,
    storage: Storage,
    stored_kwh: float,
    hold_s: float = 30.0,
) -> float:
    """The battery power to hold for the next `hold_s`, given what the cars and the building really draw.

    It keeps to the plan, except that it never exports, covers import above the grid limit or the plan's target, and
    charges with no more than the PV gives unless it may use the grid. Most plans let it store any surplus too.
    """
    net_kw = load_kw - pv_kw
    wanted_kw = net_kw if plan.battery_follows_load else min(plan.battery_kw, net_kw)
    if not plan.battery_stores_surplus:
        wanted_kw = max(wanted_kw, min(plan.battery_kw, 0.0))
    ceiling_kw = grid_limit_kw if plan.import_target_kw is None else min(grid_limit_kw, plan.import_target_kw)
    wanted_kw = max(wanted_kw, net_kw - ceiling_kw)
    if not storage.grid_charging:
        wanted_kw = max(wanted_kw, -max(pv_kw, 0.0))
    return min(max(wanted_kw, -storage.can_take_kw(stored_kwh, hold_s)), storage.can_give_kw(stored_kwh, hold_s))
