"""Finds, from the meters, how much the cars may have now, and what the battery must do."""

import math
from collections import deque
from dataclasses import replace

from classcharge.config import Site
from classcharge.config.wiring import GRID_ROW, Wiring
from classcharge.controller.allocation.pacing import MEMORY_S
from classcharge.controller.battery import Storage, battery_setpoint_kw
from classcharge.controller.loads import Capacity
from classcharge.controller.policy import Plan
from classcharge.controller.readings import Readings
from classcharge.controller.regulator.estimates import LoadEstimates
from classcharge.controller.safety.gate import Gate

_BATTERY_REACTION_S = 5.0
_BATTERY_DISTRUST_S = 300.0


class _Recent:
    """The last `MEMORY_S` of a quantity."""

    def __init__(self) -> None:
        self._samples: deque[tuple[float, float]] = deque(maxlen=200)

    def low(self, now: float, value: float, quantile: float = 0.0) -> float:
        self._samples.append((now, value))
        while self._samples[0][0] < now - MEMORY_S:
            self._samples.popleft()
        return sorted(value for _, value in self._samples)[int(quantile * len(self._samples))]

    def least(self) -> float:
        return min((value for _, value in self._samples), default=0.0)

    def __bool__(self) -> bool:
        return bool(self._samples)

    def clear(self) -> None:
        self._samples.clear()


class _MeteredRow:
    """What one metered row leaves for the cars.

    Other load is the meter less the cars, and the cars' meter values come late. A car that has just been raised
    looks like other load, so raises go by a low recent estimate, and only a meter above its limit takes anything away.
    """

    def __init__(self) -> None:
        self.budget = 0.0
        self.other = 0.0
        self._others = _Recent()

    @property
    def sure_other(self) -> float:
        """For a meter that has fallen silent, when no later reading can correct cars that were taken for other load."""
        return self._others.least()

    def update(self, now: float, *, other: float, room: float, assigned: float, cut_to: float | None) -> None:
        if cut_to is not None:
            self._others.clear()
        self.other = self._others.low(now, max(0.0, other), quantile=0.2)
        self.budget = max(0.0, room - self.other, min(self.budget, assigned))
        if cut_to is not None:
            self.budget = max(0.0, min(self.budget, cut_to))


class Guard:
    """Keeps rule 3: it publishes the `capacity` that readings allow, and the battery's setpoint.

    Capacity above the firm limit needs fresh readings, and is cut as soon as a meter is over its limit. Its caller
    calls `update` with each new reading, and hands `capacity` to the allocator and the gate.
    """

    def __init__(self, site: Site, wiring: Wiring, gate: Gate, loads: LoadEstimates) -> None:
        self._site, self._wiring, self._gate, self._loads = site, wiring, gate, loads
        self._storage = Storage.of(battery for battery in site.battery if battery.is_read)
        self.metered = any(meter.is_read and meter.circuit is None for meter in site.meter)
        self._aim = 1 - site.safety.margin_pct / 100
        self._circuit_limits_a = {circuit.id: circuit.limit_a for circuit in site.circuits}
        self._grid = _MeteredRow()
        self._circuits: dict[int, _MeteredRow] = {}
        self._pv = _Recent()
        self._battery_short_since = math.inf
        self._battery_distrusted_until = -math.inf
        self._last = Readings()
        self.limit_kw = site.premises.grid_limit_kw
        """The contract, or a temporary limit below it."""
        self.battery_kw: float | None = None
        """The setpoint; None leaves the battery to itself."""
        self.capacity = Capacity(wiring.capacity_a(self.firm_kw), wiring.capacity_a(self.firm_kw))

    def limit_import(self, limit_kw: float) -> None:
        self.limit_kw = min(self._site.premises.grid_limit_kw, limit_kw)
        self._last = replace(self._last, grid_at=-math.inf)  # The last reading must be judged by the new limit.

    @property
    def firm_kw(self) -> float:
        return max(0.0, self.limit_kw - self._site.premises.building_reserve_kw)

    def aim_kw(self, readings: Readings) -> float:
        """The import to plan for."""
        return self.limit_kw * (1.0 if readings.grid_kw is None else self._aim)

    def building_kw(self, readings: Readings) -> float:
        """While the meter is silent, the building is taken to draw what it last did, or its reserve if that is more."""
        if readings.grid_kw is None:
            return max(self._grid.sure_other, self._site.premises.building_reserve_kw)
        return self._grid.other

    def update(self, now: float, readings: Readings, plan: Plan, assigned_a: list[float]) -> None:
        if self.metered and readings.grid_kw is None:
            budget_kw, self.battery_kw = self.limit_kw - self.building_kw(readings), None
        else:
            budget_kw = self._grid_budget_kw(now, readings, plan, self._wiring.kilowatts(assigned_a[GRID_ROW]))
        now_a = self._wiring.capacity_a(budget_kw)
        for row, headroom in self._circuits.items():
            if (circuit_id := self._wiring.names[row]) not in readings.circuit_a:
                now_a[row] = max(0.0, min(now_a[row], self._circuit_limits_a[circuit_id] - headroom.sure_other))
        for circuit_id, currents_a in readings.circuit_a.items():
            is_new = currents_a != self._last.circuit_a.get(circuit_id)
            for phase, current_a in enumerate(currents_a):
                row = self._wiring.first_row[circuit_id] + phase
                budget_a = self._circuit_budget_a(now, row, circuit_id, current_a, assigned_a[row], is_new)
                now_a[row] = min(now_a[row], budget_a)
        self.capacity = Capacity(now_a, self._wiring.capacity_a(self.firm_kw))
        self._last = readings

    def _circuit_budget_a(
        self, now: float, row: int, circuit_id: str, current_a: float, assigned_a: float, is_new: bool
    ) -> float:
        limit_a = self._circuit_limits_a[circuit_id]
        aim_a = limit_a * self._aim
        cut_to = aim_a - (current_a - self._loads.drawn.sums[row]) if is_new and current_a > limit_a else None
        headroom = self._circuits.setdefault(row, _MeteredRow())
        other_a = current_a - self._loads.drawn_least.sums[row]
        headroom.update(now, other=other_a, room=aim_a, assigned=assigned_a, cut_to=cut_to)
        return headroom.budget

    def _grid_budget_kw(self, now: float, readings: Readings, plan: Plan, assigned_kw: float) -> float:
        safety, kilowatts = self._site.safety, self._wiring.kilowatts
        cars_kw = kilowatts(self._loads.drawn.sums[GRID_ROW])
        pv_kw = max(0.0, readings.pv_kw or 0.0)
        unsteered_kw = 0.0 if readings.battery_kw is None else readings.battery_kw - readings.steered_kw
        storage = replace(self._storage, capacity_kwh=readings.battery_capacity_kwh, power_kw=readings.battery_max_kw)
        cover_kw = storage.can_give_kw(readings.battery_kwh, 2 * safety.lease_s)
        if self._battery_is_short(now, readings):
            cover_kw = min(cover_kw, max(0.0, readings.steered_kw))
        local_kw = safety.pv_share * pv_kw + safety.battery_share * cover_kw
        # Raises count on the least that the PV has lately given, so that passing clouds move no limits.
        least_pv_kw = self._pv.low(now, pv_kw) if readings.pv_kw is not None or self._pv else 0.0
        steady_kw = local_kw - safety.pv_share * (pv_kw - least_pv_kw)

        if readings.grid_kw is None:
            net_kw = self._site.premises.building_reserve_kw + cars_kw - pv_kw - unsteered_kw
            # A battery that is not steered takes the PV first, and a silent one may be taking all of it.
            taken_kw = pv_kw if readings.battery_kw is None else max(0.0, -unsteered_kw)
            budget_kw = self.firm_kw + max(steady_kw - taken_kw, min(0.0, pv_kw - taken_kw))
            # Nothing shows a raise until the car's next meter value, so the battery goes by what has been granted.
            granted_kw = kilowatts(self._gate.held_a[GRID_ROW] - self._loads.fixed.sums[GRID_ROW])
            worst_kw = net_kw + max(0.0, granted_kw - cars_kw)
        else:
            net_kw, aim_kw = readings.grid_kw + readings.steered_kw, self.aim_kw(readings)
            # A reading that has been acted on says nothing about reductions that have settled since.
            is_new = (readings.grid_at, readings.grid_kw) != (self._last.grid_at, self._last.grid_kw)
            over = is_new and net_kw - cover_kw > self.limit_kw
            self._grid.update(
                now,
                other=net_kw + pv_kw + max(0.0, unsteered_kw) - kilowatts(self._loads.drawn_least.sums[GRID_ROW]),
                room=aim_kw + steady_kw,
                assigned=assigned_kw,
                cut_to=aim_kw - (net_kw - cars_kw) + safety.battery_share * cover_kw if over else None,
            )
            budget_kw = self._grid.budget = min(self._grid.budget, self.limit_kw + local_kw)
            worst_kw = net_kw
        self._steer_battery(readings, plan, storage, net_kw, worst_kw, pv_kw)
        return budget_kw

    def _steer_battery(
        self, readings: Readings, plan: Plan, storage: Storage, net_kw: float, worst_kw: float, pv_kw: float
    ) -> None:
        if not storage.power_kw:
            self.battery_kw = None
            return
        aim_kw, stored_kwh = self.aim_kw(readings), readings.battery_kwh
        self.battery_kw = battery_setpoint_kw(
            plan, load_kw=net_kw + pv_kw, pv_kw=pv_kw, grid_limit_kw=aim_kw, storage=storage, stored_kwh=stored_kwh
        )
        if worst_kw - self.battery_kw > self.limit_kw:
            self.battery_kw = min(worst_kw - aim_kw, replace(storage, reserve_kwh=0.0).can_give_kw(stored_kwh, 30))

    def _battery_is_short(self, now: float, readings: Readings) -> bool:
        """Whether it has lately failed to give what it was asked for while import was over the limit."""
        over_kw = (readings.grid_kw or 0.0) - self.limit_kw
        if over_kw > 0 and self.battery_kw is not None and self.battery_kw - readings.steered_kw > over_kw / 2:
            self._battery_short_since = min(self._battery_short_since, now)
            if now - self._battery_short_since >= _BATTERY_REACTION_S:
                self._battery_distrusted_until = now + _BATTERY_DISTRUST_S
        else:
            self._battery_short_since = math.inf
        return now < self._battery_distrusted_until
