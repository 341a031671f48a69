"""The grid, PV, battery and bill as an LP, to which a caller adds columns for the cars."""

from dataclasses import dataclass
from typing import Any, Self

import highspy
import numpy as np
from scipy import sparse

from classcharge.controller.battery import Storage
from classcharge.controller.model.highs import SolverError, new_highs
from classcharge.controller.policies.adaptive.scenarios import SupplyScenarios
from classcharge.controller.policies.adaptive.slots import Ints
from classcharge.controller.series import Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class Supply:
    """Arrays have an entry for each slot."""

    hours: Floats
    price_per_kwh: Floats
    export_price_per_kwh: Floats
    pv_kw: Floats
    building_kw: Floats
    cars_limit_kw: Floats
    grid_limit_kw: Floats | float
    storage: Storage
    stored_kwh: float
    cycling_per_kwh: Floats
    """What a discharged kWh costs."""
    left_over_per_kwh: float = 0.0
    """What stored energy is worth after the last slot."""
    peak_per_kw: Floats
    """For each month."""
    month: Ints
    """Which month each slot is in."""
    free_peak_kw: Floats
    """The peaks that are already paid for."""
    probe_kw: float = 0.0
    """A trace of load in each slot. Without it, an idle slot's marginal price could be anything up to the real one."""
    scenarios: SupplyScenarios | None = None
    """Without them, the cars' load and the PV are certain."""


@dataclass(frozen=True, eq=False)
class SupplyFlows:
    """A solution, as a mean over the scenarios."""

    cars_kw: Floats
    grid_kw: Floats
    battery_kw: Floats
    peak_kw: Floats
    marginal_per_kwh: Floats
    """What one more kWh for the cars would cost in each slot."""
    stored_per_kwh: float
    """What one more kWh in the battery would be worth at the end of the first slot."""
    added: Floats
    """The values of the caller's columns."""
    added_duals: Floats
    """The duals of the caller's rows."""


@dataclass(frozen=True, eq=False)
class _Nodes:
    """The first slot, which all scenarios share, and then each scenario's later slots in turn."""

    slot: Ints
    chance: Floats
    before: Ints
    """The node that each later one follows."""
    cars: Floats
    """The cars' load, as a multiple of the expected one."""
    pv_kw: Floats

    @classmethod
    def of(cls, supply: Supply) -> Self:
        slots = len(supply.hours)
        scenarios = supply.scenarios or SupplyScenarios.certain(slots)
        count = len(scenarios.cars)
        slot = np.append(0, np.tile(np.arange(1, slots), count))
        cars, pv = (np.append(1.0, shares[:, 1:]) for shares in (scenarios.cars, scenarios.pv))
        before = np.where(slot[1:] == 1, 0, np.arange(len(slot) - 1))
        return cls(slot, np.where(slot > 0, 1 / count, 1.0), before, cars, pv * supply.pv_kw[slot])

    def mean(self, values: Floats) -> Floats:
        """By slot."""
        return np.bincount(self.slot, self.chance * values).astype(np.float64)


class SupplyLp:
    """Rows 0 to slots - 1 count the kWh that the cars take. Then come the caller's rows, each at most its limit.

    The cars have one plan, and the grid and the battery one for each scenario. The grid limit and the peak bound the
    mean import, because in a busy scenario the cars would be turned down.
    """

    def __init__(self, supply: Supply, row_limits: Floats, time_limit_s: float) -> None:
        self._slots, self._added_rows, self._nodes = len(supply.hours), len(row_limits), _Nodes.of(supply)
        self._highs, nodes = new_highs(presolve="off", time_limit=time_limit_s), self._nodes
        zeros, free = np.zeros(self._slots), np.full(self._slots, -np.inf)
        net_kw = supply.building_kw[nodes.slot] - nodes.pv_kw
        stored_kwh = np.where(nodes.slot > 0, 0.0, supply.stored_kwh)
        limit_kw = np.maximum(nodes.mean(np.maximum(net_kw, 0.0)), supply.grid_limit_kw)
        probe_kwh, self._probe_kw = -supply.probe_kw * supply.hours, supply.probe_kw
        limit_kw += supply.probe_kw
        low = np.concatenate([probe_kwh, np.full(len(row_limits), -np.inf), net_kw, stored_kwh, free, free])
        high = np.concatenate([probe_kwh, row_limits, net_kw, stored_kwh, zeros, limit_kw])
        self._highs.addRows(len(low), low, high, 0, [], [], [])
        self._rows, self._columns = len(low), self._slots + 5 * len(nodes.slot) + len(supply.free_peak_kw)
        self.add_columns(self._matrix(supply), *_costs_and_bounds(supply, nodes, limit_kw))
        self._left_over_per_kwh = supply.left_over_per_kwh

    def add_columns(self, matrix: Any, cost: Floats, low: Floats, high: Floats) -> None:
        """`matrix` is in compressed sparse column form."""
        status = self._highs.addCols(len(cost), cost, low, high, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
        if status == highspy.HighsStatus.kError or np.isnan(cost).any():
            raise SolverError("the solver refused the problem: a number in it is out of range")

    def solve(self) -> SupplyFlows:
        """Starts from the last basis, and from scratch if that ends without an optimum."""
        for _ in range(2):
            self._highs.run()
            status = self._highs.getModelStatus()
            if status == highspy.HighsModelStatus.kOptimal:
                return self._flows(self._highs.getSolution())
            self._highs.clearSolver()
        raise SolverError(f"the solver found no optimum: {self._highs.modelStatusToString(status).lower()}")

    def _flows(self, solution: Any) -> SupplyFlows:
        slots, values, duals = self._slots, np.array(solution.col_value), np.array(solution.row_dual)
        nodes, count = self._nodes, len(self._nodes.slot)
        imported, exported, charge, discharge, _ = values[slots : slots + 5 * count].reshape(5, count)
        carried = duals[slots + self._added_rows + count :][:count]
        return SupplyFlows(
            cars_kw=values[:slots] - self._probe_kw,
            grid_kw=nodes.mean(imported - exported),
            battery_kw=nodes.mean(discharge - charge),
            peak_kw=values[slots + 5 * count : self._columns],
            marginal_per_kwh=-duals[:slots],
            stored_per_kwh=-float(carried[nodes.slot == 1].sum()) if slots > 1 else self._left_over_per_kwh,
            added=values[self._columns :],
            added_duals=duals[slots : slots + self._added_rows],
        )

    def _matrix(self, supply: Supply) -> Any:
        nodes, slots, count = self._nodes, self._slots, len(self._nodes.slot)
        slot, node, one = np.arange(slots), np.arange(count), np.ones(count)
        hours, efficiency = supply.hours[nodes.slot], supply.storage.one_way_efficiency
        imported, exported, charge, discharge, stored = (slots + node + count * block for block in range(5))
        balance, carry = (slots + self._added_rows + node + count * block for block in range(2))
        under_peak, under_limit = (self._rows + slot - slots * block for block in (2, 1))
        entries = [
            (slot, slot, -supply.hours),
            (balance, nodes.slot, -nodes.cars),
            (balance, imported, one),
            (balance, exported, -one),
            (balance, charge, -one),
            (balance, discharge, one),
            (carry, stored, one),
            (carry[1:], stored[nodes.before], -one[1:]),
            (carry, charge, -hours * efficiency),
            (carry, discharge, hours / efficiency),
            (under_peak[nodes.slot], imported, nodes.chance),
            (under_peak, slots + 5 * count + supply.month, -one[:slots]),
            (under_limit[nodes.slot], imported, nodes.chance),
        ]
        rows, columns, values = (np.concatenate(part) for part in zip(*entries, strict=True))
        return sparse.csc_array((values, (rows, columns)), shape=(self._rows, self._columns))


def _costs_and_bounds(supply: Supply, nodes: _Nodes, limit_kw: Floats) -> tuple[Floats, Floats, Floats]:
    storage, slot, months = supply.storage, nodes.slot, len(supply.free_peak_kw)
    zeros, power_kw, hours = (
        np.zeros(len(slot)),
        np.full(len(slot), storage.power_kw),
        supply.hours[slot] * nodes.chance,
    )
    most_export_kw = np.maximum(nodes.pv_kw - supply.building_kw[slot], 0.0)
    # Where export pays more than import costs, an LP would do both at once. There, both get the price that is
    # exact for going from full export to full import.
    price, export_price = supply.price_per_kwh[slot], supply.export_price_per_kwh[slot]
    blend = price + (export_price - price) * most_export_kw / np.maximum(limit_kw[slot] + most_export_kw, 1e-9)
    price, export_price = np.where(export_price > price, blend, [price, export_price])
    left_over = np.where(slot == slot[-1], -supply.left_over_per_kwh * nodes.chance, 0.0)
    floor_kwh = np.full(len(slot), min(storage.reserve_kwh, supply.stored_kwh))
    no_cars = np.zeros(len(supply.hours))
    columns = [
        (no_cars, no_cars, np.maximum(supply.cars_limit_kw, 0.0) + supply.probe_kw),
        (price * hours, zeros, limit_kw[slot] / nodes.chance),
        (-export_price * hours, zeros, most_export_kw),
        (zeros, zeros, power_kw if storage.grid_charging else np.clip(nodes.pv_kw, 0.0, power_kw)),
        (supply.cycling_per_kwh[slot] * hours, zeros, power_kw),
        (left_over, floor_kwh, np.full(len(slot), max(storage.capacity_kwh, supply.stored_kwh))),
        (supply.peak_per_kw, supply.free_peak_kw, np.full(months, np.inf)),
    ]
    cost, low, high = (np.concatenate(part) for part in zip(*columns, strict=True))
    return cost, low, high
