"""What the site can supply in each slot, and at what cost."""

import math
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np

from classcharge.controller.battery import Storage
from classcharge.controller.learning.building import BuildingLoad
from classcharge.controller.policies.adaptive.promises import Room
from classcharge.controller.policies.adaptive.slots import Slots
from classcharge.controller.policies.adaptive.supply import Supply
from classcharge.controller.policy import Snapshot
from classcharge.controller.site import Site

_PRICE_MEMORY_S = 7 * 86400
_LOWEST_MEAN_PRICE = 1e-3
_PEAK_DAYS = 20
"""A higher peak serves the month's other busy days too, so one day's plan bears this fraction of its charge."""
_IDLE_CYCLING = 2e-3
"""A share of the mean price that keeps a battery without wear from cycling for nothing."""
_SURE_PV_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class Outlook:
    slots: Slots
    supply: Supply
    firm: Room
    mean_price: float


class Forecaster:
    """Turns snapshots into outlooks, with the site's settings and the building's usual load."""

    def __init__(self, site: Site) -> None:
        self.building = BuildingLoad(ZoneInfo(site.site.timezone))
        self._safety = site.safety
        self._storage = Storage.of(site.battery)
        self._wiring_kw = _wiring_kw(site)
        self._peak_per_kw = site.tariff.demand_charge_per_kw / _PEAK_DAYS if site.tariff else 0.0
        self._mean_price = 0.0
        self._priced_s = 0.0

    def outlook(self, snapshot: Snapshot) -> Outlook:
        slots = Slots.of(snapshot)
        price, mean_price = slots.means(snapshot.price_per_kwh), self._update_mean_price(snapshot)
        export_price = snapshot.export_price_per_kwh
        pv_kw = np.maximum(slots.means(snapshot.pv_kw), 0.0)
        sure_pv_kw = _SURE_PV_SHARE * pv_kw if snapshot.pv_low_kw is None else slots.means(snapshot.pv_low_kw)
        building_kw = self.building.forecast_kw(snapshot.now, snapshot.building_kw, slots.starts + slots.hours * 1800)
        pv_kw[0] = sure_pv_kw[0] = max(snapshot.pv_kw[0], 0.0)
        building_kw[0] = snapshot.building_kw
        storage = replace(self._storage, capacity_kwh=snapshot.battery_capacity_kwh, power_kw=snapshot.battery_power_kw)
        from_grid_kw, safety = snapshot.grid_limit_kw - building_kw, self._safety
        allowed_kw = from_grid_kw + safety.pv_share * pv_kw + safety.battery_share * storage.power_kw
        supply = Supply(
            hours=slots.hours,
            price_per_kwh=price,
            export_price_per_kwh=np.zeros(len(slots)) if export_price is None else slots.means(export_price),
            pv_kw=pv_kw,
            building_kw=building_kw,
            cars_limit_kw=np.minimum(allowed_kw, self._wiring_kw),
            grid_limit_kw=snapshot.grid_limit_kw,
            storage=storage,
            stored_kwh=min(max(snapshot.battery_kwh, 0.0), storage.capacity_kwh),
            # It rises with time: at equal prices, stored energy is used while there surely is a load for it.
            cycling_per_kwh=storage.wear_per_kwh + _IDLE_CYCLING * mean_price * (1 + slots.edges_s[:-1] / 86400),
            left_over_per_kwh=snapshot.rolling
            * 0.8
            * max(price.min() - storage.wear_per_kwh, 0.01 * mean_price)
            * storage.one_way_efficiency,
            peak_per_kw=np.array([self._peak_per_kw]),
            month=np.zeros(len(slots), dtype=np.intp),
            free_peak_kw=np.array([snapshot.month_peak_kw]),
        )
        firm_kw = np.clip(from_grid_kw + safety.pv_share * sure_pv_kw, 0.0, self._wiring_kw)
        edges_s = np.concatenate(
            [[snapshot.now], slots.starts[1:], [slots.starts[-1] + slots.steps[-1] * snapshot.step_s]]
        )
        return Outlook(slots, supply, Room((edges_s - snapshot.now) / 3600, firm_kw), mean_price)

    def _update_mean_price(self, snapshot: Snapshot) -> float:
        """Over about a week, so that service does not suffer on a day when energy happens to be cheap."""
        self._priced_s = min(self._priced_s + snapshot.step_s, _PRICE_MEMORY_S)
        today = float(np.abs(snapshot.price_per_kwh).mean())
        self._mean_price += (today - self._mean_price) * snapshot.step_s / self._priced_s
        return max(self._mean_price, _LOWEST_MEAN_PRICE)


def _wiring_kw(site: Site) -> float:
    """The most that the circuits let through to all chargers together."""

    def below_kw(circuit_id: str | None) -> float:
        chargers = [charger for charger in site.chargers if charger.enabled and charger.circuit == circuit_id]
        return sum(site.connector_kw(charger) * charger.connectors for charger in chargers) + sum(
            min(3 * (circuit.limit_a - circuit.reserve_a) * site.site.voltage_v / 1000, below_kw(circuit.id))
            for circuit in site.circuits
            if circuit.parent == circuit_id
        )

    return (site.circuits and below_kw(None)) or math.inf
