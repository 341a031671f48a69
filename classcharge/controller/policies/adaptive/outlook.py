"""What the site can supply in each slot, and at what cost."""

from collections import defaultdict
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np

from classcharge.controller.battery import Storage
from classcharge.controller.learning.building import BuildingLoad
from classcharge.controller.policies.adaptive.promises import Room
from classcharge.controller.policies.adaptive.slots import Slots
from classcharge.controller.policies.adaptive.supply import Supply
from classcharge.controller.policy import Snapshot
from classcharge.controller.power.allocation import Allocation, Claim
from classcharge.controller.power.wiring import GRID_ROW, Rows, Wiring, rows_of
from classcharge.controller.series import Floats
from classcharge.controller.site import Site

_PRICE_MEMORY_S = 7 * 86400
_LOWEST_MEAN_PRICE = 1e-3
_PEAK_DAYS = 20
"""A higher peak serves the month's other busy days too, so one day's plan bears this fraction of its charge."""
_IDLE_CYCLING = 2e-3
"""A share of the mean price that keeps a battery without wear from cycling for nothing."""
_SURE_PV_SHARE = 0.5
_DOUBT_PER_H = 1e-4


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
        self._wiring_curve = _wiring_curve(site)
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
            cars_limit_kw=np.interp(allowed_kw, *self._wiring_curve),
            grid_limit_kw=snapshot.grid_limit_kw,
            storage=storage,
            stored_kwh=min(max(snapshot.battery_kwh, 0.0), storage.capacity_kwh),
            # It rises with time: at equal prices, stored energy is used while there surely is a load for it.
            cycling_per_kwh=storage.wear_per_kwh + mean_price * (_IDLE_CYCLING + _DOUBT_PER_H * slots.edges_s[:-1] / 3600),
            left_over_per_kwh=snapshot.rolling
            * 0.8
            * max(price.min() - storage.wear_per_kwh, 0.01 * mean_price)
            * storage.one_way_efficiency,
            peak_per_kw=np.array([self._peak_per_kw]),
            month=np.zeros(len(slots), dtype=np.intp),
            free_peak_kw=np.array([snapshot.month_peak_kw]),
        )
        firm_kw = np.interp(from_grid_kw + safety.pv_share * sure_pv_kw, *self._wiring_curve)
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


def _wiring_curve(site: Site) -> tuple[Floats, Floats]:
    """Powers that the site may draw, and how much of each its circuits and phases let through to the chargers."""
    wiring = Wiring(site)
    ratings_a: defaultdict[Rows, float] = defaultdict(float)
    for outlet in wiring.outlets:
        ratings_a[rows_of(outlet.circuits, outlet.phases)] += outlet.max_a

    def through_kw(site_kw: float) -> float:
        allocation = Allocation(wiring.capacity_a(site_kw))
        claims = [Claim(rows=rows, min_a=0, step_a=0.1, ceiling_a=amperes) for rows, amperes in ratings_a.items()]
        for claim in claims:
            allocation.fill(claim)
        unused_kw = wiring.kilowatts(allocation.free_a[GRID_ROW])
        return site_kw - unused_kw if unused_kw > 0.1 and any(claim.full_row for claim in claims) else site_kw

    site_kw = site.site.grid_limit_kw * np.append(np.linspace(0, 2, 17), [3, 5, 100])
    return site_kw, np.array([through_kw(kw) for kw in site_kw])
