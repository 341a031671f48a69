"""Which share of the site's energy came from the grid, the PV and the battery, and at what price."""

import asyncio
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import fmean
from typing import NamedTuple

from classcharge.csms.billing.flows import Flows
from classcharge.csms.store import Store
from classcharge.csms.store.changes import Put
from classcharge.csms.store.tables import RecordRing

KEPT_MINUTES = 3 * 1440
KEPT_QUARTERS = 35 * 96
"""As long as market prices are kept."""
_SLIGHT = 0.01
"""A share that is too small to flag a session for."""


class Mix(NamedTuple):
    """The sources of a kWh in a minute or a quarter hour. This is a stored format."""

    grid_share: float = 1.0
    solar_share: float = 0.0
    stored_price: float = 0.0
    """What the battery's part adds to the price of a kWh."""
    grid_price: float | None = None
    """None if it was not known then."""
    stored_unpriced: bool = False
    """The battery's part was bought while prices were missing."""
    unread: bool = False
    """The PV or the battery could not be read."""


@dataclass(frozen=True)
class StoredEnergy:
    """What is in the batteries."""

    price: float = 0.0
    solar_share: float = 1.0
    unpriced_share: float = 0.0

    def mix(self, flows: Flows, *, priced: bool) -> Mix:
        """All loads, a charging battery among them, share all sources alike. PV is free; exports come off it."""
        battery_kw = flows.battery_kw or 0.0
        pv_kw, out_kw = max(0.0, flows.pv_kw or 0.0), max(0.0, battery_kw)
        grid_kw = flows.cars_kw - pv_kw - battery_kw if flows.grid_kw is None else flows.grid_kw
        pv_kw, grid_kw = max(0.0, pv_kw + min(0.0, grid_kw)), max(0.0, grid_kw)
        total_kw = grid_kw + pv_kw + out_kw
        if total_kw <= grid_kw + 1e-9:
            mix = Mix(0.0, 1.0) if (flows.pv_kw or 0.0) > 0 and not grid_kw else Mix()
        else:
            out = out_kw / total_kw
            mix = Mix(grid_kw / total_kw, pv_kw / total_kw + out * self.solar_share, out * self.price)
            mix = mix._replace(stored_unpriced=out * self.unpriced_share > _SLIGHT)
        unread = flows.pv_kw is None or flows.battery_kw is None
        return mix._replace(grid_price=flows.price_per_kwh if priced else None, unread=unread)

    def after(self, minute: Flows, mix: Mix) -> "StoredEnergy":
        weight = min(1.0, max(0.0, -(minute.battery_kw or 0.0)) / 60 / max(minute.battery_kwh, 1e-9))
        return StoredEnergy(
            self.price + weight * (mix.grid_share * minute.price_per_kwh - self.price),
            self.solar_share + weight * (mix.solar_share - self.solar_share),
            self.unpriced_share + weight * (mix.grid_share * (mix.grid_price is None) - self.unpriced_share),
        )


_MINUTES = RecordRing("minute-mixes", Mix, KEPT_MINUTES)
_QUARTERS = RecordRing("quarter-mixes", Mix, KEPT_QUARTERS)


class Mixes:
    """Those of the last days by minute, and of the last weeks by quarter hour. Both are numbered from the epoch."""

    def __init__(self) -> None:
        self._minutes: dict[int, Mix] = {}
        self._quarters: dict[int, Mix] = {}

    async def load(self, store: Store, minute: int) -> None:
        reads = _MINUTES.read(store, minute), _QUARTERS.read(store, minute // 15)
        self._minutes, self._quarters = await asyncio.gather(*reads)

    def fill_in(self, minutes: Mapping[int, Flows], quarters: Mapping[int, Flows], stored: StoredEnergy) -> None:
        """For the times at which release 0.1.0 ran, which stored only the flows."""
        for mixes, logged in ((self._minutes, minutes), (self._quarters, quarters)):
            mixes.update({number: stored.mix(logged[number], priced=False) for number in logged.keys() - mixes.keys()})

    def at(self, minute: int, present: int) -> Mix | None:
        if present - minute < KEPT_MINUTES:
            return self._minutes.get(minute)
        return self._quarters.get(minute // 15) if present // 15 - minute // 15 < KEPT_QUARTERS else None

    def add(self, minute: int, mix: Mix) -> Put:
        self._minutes[minute] = mix
        return _MINUTES.put(minute, mix)

    def close_quarter(self, quarter: int) -> list[Put]:
        """Sums up its minutes, and forgets what has become too old."""
        mixes = [mix for minute in range(15 * quarter, 15 * quarter + 15) if (mix := self._minutes.get(minute))]
        self._minutes = {number: mix for number, mix in self._minutes.items() if 15 * quarter - number < KEPT_MINUTES}
        self._quarters = {number: mix for number, mix in self._quarters.items() if quarter - number < KEPT_QUARTERS}
        if not mixes:
            return []
        grid, solar, stored_price, prices, unpriced, unread = zip(*mixes, strict=True)
        price = None if None in prices else fmean(prices)
        mean = Mix(fmean(grid), fmean(solar), fmean(stored_price), price, any(unpriced), any(unread))
        self._quarters[quarter] = mean
        return [_QUARTERS.put(quarter, mean)]
