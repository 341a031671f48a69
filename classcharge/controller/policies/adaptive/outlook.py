"""What the site can supply in each slot, and at what cost."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from classcharge.config import Site
from classcharge.config.wiring import Wiring
from classcharge.controller.battery import Storage
from classcharge.controller.forecasts.building import BuildingLoad
from classcharge.controller.policies.adaptive.deadlines import FirmPower
from classcharge.controller.policies.adaptive.scenarios import SupplyScenarios
from classcharge.controller.policies.adaptive.slots import Ints, Slots
from classcharge.controller.policies.adaptive.supply import Supply
from classcharge.controller.policies.adaptive.wiring_curve import wiring_curve
from classcharge.controller.policy import Snapshot
from classcharge.controller.series import Floats

_BUSY_DAYS_SHARE = 2 / 3
"""A higher peak serves the month's remaining busy days too, so one day's plan bears only its part of the charge."""
_IDLE_CYCLING = 2e-3
"""A share of the mean price that keeps a battery without wear from cycling for nothing."""
_FIRM_PV_SHARE = 0.5
_HOLDING_COST_PER_H = 1e-4
_LEFT_OVER_SHARE = 0.8
_PROBE_KW = 1e-5
_MOST_DOUBT = 0.7
_DOUBT_GROWS_H = 16.0


@dataclass(frozen=True, eq=False)
class Outlook:
    slots: Slots
    supply: Supply
    firm: FirmPower
    firm_phase: FirmPower
    """On each phase of the grid connection."""
    rows_kw: Floats
    """What each row of the wiring can carry now."""
    low_pv_share: Floats
    """By slot: the low PV forecast over the expected one."""


class Forecaster:
    """Turns snapshots into outlooks, with the site's settings and the building's usual load."""

    def __init__(self, site: Site, building: BuildingLoad) -> None:
        self._zone = site.zone
        self._building = building
        self._safety = site.safety
        self._storage = Storage.of(site.battery)
        self._wiring = Wiring(site)
        self._wiring_curve = wiring_curve(self._wiring, site.premises.grid_limit_kw)
        self._demand_charge_per_kw = site.tariff.demand_charge_per_kw if site.tariff else 0.0

    def outlook(self, snapshot: Snapshot, slots: Slots, mean_price: float) -> Outlook:
        price = slots.means(snapshot.price_per_kwh)
        export_price = snapshot.export_price_per_kwh
        pv_kw = np.maximum(slots.means(snapshot.pv_kw), 0.0)
        firm_pv_kw = _FIRM_PV_SHARE * pv_kw if snapshot.pv_low_kw is None else slots.means(snapshot.pv_low_kw)
        building_kw = self._building.forecast_kw(snapshot.now, snapshot.building_kw, slots.starts + slots.hours * 1800)
        pv_kw[0] = firm_pv_kw[0] = max(snapshot.pv_kw[0], 0.0)
        building_kw[0] = snapshot.building_kw
        storage = replace(self._storage, capacity_kwh=snapshot.battery_capacity_kwh, power_kw=snapshot.battery_power_kw)
        limits_kw = snapshot.grid_limits_kw
        # A mean would let cars use, during a limit, the room that they cannot fill in the rest of its slot.
        limit_kw = np.full(len(slots), snapshot.grid_limit_kw) if limits_kw is None else slots.lowest(limits_kw)
        limit_kw[0] = snapshot.grid_limit_kw
        from_grid_kw, safety = limit_kw - building_kw, self._safety
        allowed_kw = from_grid_kw + safety.pv_share * pv_kw + safety.battery_share * storage.power_kw
        if snapshot.cars_limits_kw is not None:
            allowed_kw = np.minimum(allowed_kw, slots.means(snapshot.cars_limits_kw))
        # The last term rises with time: at equal prices, stored energy is used while there surely is a load for it.
        cycling = storage.wear_per_kwh + mean_price * (_IDLE_CYCLING + _HOLDING_COST_PER_H * slots.edges_s[:-1] / 3600)
        left_over = max(price.min() - storage.wear_per_kwh, 0.01 * mean_price) * snapshot.rolling
        month, peak_per_kw = self._months(snapshot.now, slots)
        supply = Supply(
            hours=slots.hours,
            price_per_kwh=price,
            export_price_per_kwh=np.zeros(len(slots)) if export_price is None else slots.means(export_price),
            pv_kw=pv_kw,
            building_kw=building_kw,
            cars_limit_kw=np.interp(allowed_kw, *self._wiring_curve),
            grid_limit_kw=limit_kw,
            storage=storage,
            stored_kwh=min(max(snapshot.battery_kwh, 0.0), storage.capacity_kwh),
            cycling_per_kwh=cycling,
            left_over_per_kwh=_LEFT_OVER_SHARE * left_over * storage.one_way_efficiency,
            peak_per_kw=peak_per_kw,
            month=month,
            free_peak_kw=np.array([snapshot.month_peak_kw, 0.0]),
            probe_kw=_PROBE_KW,
        )
        edges_h, firm_kw, changes_h = _firm_kw(snapshot, slots, safety.pv_share * firm_pv_kw - building_kw)
        rows_kw = self._wiring.kilowatts(1) * np.array(self._wiring.capacity_a(allowed_kw[0]))
        firm = FirmPower(edges_h, np.interp(firm_kw, *self._wiring_curve), changes_h)
        low_pv_share = np.clip(firm_pv_kw / np.maximum(pv_kw, 1e-9), 0.0, 1.0)
        return Outlook(slots, supply, firm, FirmPower(edges_h, firm_kw / 3, changes_h), rows_kw, low_pv_share)

    def _months(self, now: float, slots: Slots) -> tuple[Ints, Floats]:
        """Whether each slot is in this month or the next, and what a kW more of either's peak costs this plan."""
        first = datetime.fromtimestamp(now, self._zone).replace(day=1, hour=0, minute=0, second=0, microsecond=0)
        month_ends = (first + timedelta(32)).replace(day=1).timestamp()
        busy_days = np.maximum(_BUSY_DAYS_SHARE * np.array([(month_ends - now) / 86400, 30]), 1.0)
        return (slots.starts >= month_ends).astype(np.intp), self._demand_charge_per_kw / busy_days


def with_scenarios(outlook: Outlook, cars_kwh: float, load_variation: Floats) -> Supply:
    """Without PV and a battery a kWh costs the same whatever else happens, so the expected load is enough.

    Each scenario knows its own future, and its cars cannot wait for PV. Both overrate the energy that is kept for an
    uncertain load, so a share of its worth is taken off, as far as there is PV to replace it.
    """
    supply, slots = outlook.supply, outlook.slots
    if not (supply.storage.power_kw or supply.pv_kw.any()):
        return supply
    load_kwh = max(cars_kwh + float(supply.building_kw @ slots.hours), 1e-9)
    pv_share = min(float(supply.pv_kw @ slots.hours) / load_kwh, 1.0)
    doubt = (
        _MOST_DOUBT
        * pv_share
        * np.minimum(load_variation, 1.0)
        * (1 - np.exp(-slots.edges_s[:-1] / 3600 / _DOUBT_GROWS_H))
    )
    return replace(
        supply,
        scenarios=SupplyScenarios.around(slots.starts, load_variation, outlook.low_pv_share),
        cycling_per_kwh=supply.cycling_per_kwh + doubt * supply.price_per_kwh.clip(0),
    )


def _firm_kw(snapshot: Snapshot, slots: Slots, surplus_kw: Floats) -> tuple[Floats, Floats, list[float]]:
    """The fields of a `FirmPower`. `surplus_kw` is by slot, and a slot in which a limit changes is split there."""
    steps = int(slots.steps.sum())
    limits_kw = np.full(steps, snapshot.grid_limit_kw)
    if snapshot.grid_limits_kw is not None:
        limits_kw[1:] = snapshot.grid_limits_kw[1:steps]
    changes = np.flatnonzero(np.diff(limits_kw)) + 1
    firsts = np.union1d(slots.first_steps, changes)
    firm_kw = (limits_kw + slots.per_step(surplus_kw))[firsts]
    if snapshot.cars_limits_kw is not None:
        firm_kw = np.minimum(firm_kw, snapshot.cars_limits_kw[firsts])
    step_edges_h = np.maximum(slots.starts[0] + snapshot.step_s * np.arange(steps + 1) - snapshot.now, 0.0) / 3600
    return step_edges_h[np.append(firsts, steps)], np.maximum(firm_kw, 0.0), step_edges_h[changes].tolist()
