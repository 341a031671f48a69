"""What a kWh costs, or earns, at each instant."""

import math
from bisect import bisect_right
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np

from classcharge.config.tariff import TariffSettings
from classcharge.controller.series import Floats, Series

_DAY_S = 86_400
_CACHED_DAYS = 64
_FALLBACK_DAYS = 8


@dataclass(frozen=True, slots=True)
class _Day:
    """A UTC day, cut wherever a price may change."""

    starts: list[float]
    imports: list[float]
    exports: list[float]


class Tariff:
    """Prices with fees and tax. Market prices, where there are any, replace the settings' own."""

    def __init__(self, settings: TariffSettings | None, timezone: str | ZoneInfo, market: Series | None = None) -> None:
        self._settings = settings = settings or TariffSettings()
        self._zone = ZoneInfo(str(timezone))
        self._market = market
        self._days: dict[int, _Day] = {}
        minutes = (clock.minute for period in settings.periods for clock in (period.start, period.end))
        self._grain_s = 60 * math.gcd(15, *minutes)
        self.currency = settings.currency
        self.demand_charge_per_kw = settings.demand_charge_per_kw

    @classmethod
    def of(cls, prices: Series) -> Self:
        """Just these prices: no fee, no tax, and nothing for exports."""
        return cls(None, "UTC", prices)

    @property
    def market(self) -> Series | None:
        return self._market

    @market.setter
    def market(self, prices: Series | None) -> None:
        self._market = prices
        self._days = {}

    def price_at(self, instant: float) -> float:
        day = self._day(int(instant // _DAY_S))
        return day.imports[bisect_right(day.starts, instant) - 1]

    def export_price_at(self, instant: float) -> float:
        day = self._day(int(instant // _DAY_S))
        return day.exports[bisect_right(day.starts, instant) - 1]

    def import_prices(self, start: float, step_s: float, steps: int) -> Floats:
        """The mean price of each step."""
        return self._means(start, step_s, steps, exports=False)

    def export_prices(self, start: float, step_s: float, steps: int) -> Floats:
        return self._means(start, step_s, steps, exports=True)

    def known_until(self, start: float) -> float:
        """Where the market prices that follow on from `start` end or have a gap."""
        if not self._market or self._market.at(start) is None:
            return start
        ahead = self._market.between(start, math.inf)
        return float(ahead.ends[np.argmax(np.append(ahead.starts[1:], math.inf) > ahead.ends)])

    @property
    def fallback(self) -> str:
        """In words, what stands in for a missing market price."""
        stated = self._settings.fallback_price_per_kwh
        if stated is not None:
            return f"{stated:g} {self.currency} per kWh"
        if self._market:
            return "the prices of the latest known day"
        return "the tariff's own prices" if self._settings.has_own_price else "the fees alone"

    def _means(self, start: float, step_s: float, steps: int, *, exports: bool) -> Floats:
        numbers = range(int(start // _DAY_S), int((start + step_s * steps) // _DAY_S) + 1)
        days = [self._day(number) for number in numbers]
        edges = np.concatenate([*(day.starts for day in days), [numbers.stop * _DAY_S]])
        prices = np.concatenate([day.exports if exports else day.imports for day in days])
        # Rounded, so that equal prices stay equal and a planner's ties are not broken by noise.
        return Series(edges[:-1], edges[1:], prices).means(start, step_s, steps).round(9)

    def _day(self, number: int) -> _Day:
        if number not in self._days:
            if len(self._days) >= _CACHED_DAYS:
                self._days = {}
            self._days[number] = self._price_day(number * _DAY_S)
        return self._days[number]

    def _price_day(self, start: float) -> _Day:
        settings, end = self._settings, start + _DAY_S
        cuts = np.arange(start, end, self._grain_s, dtype=np.float64)
        if self._market is not None:
            known = self._market.between(start, end)
            cuts = np.unique(np.concatenate([cuts, known.starts, known.ends]))
        day = _Day(cuts[(cuts >= start) & (cuts < end)].tolist(), [], [])
        for instant in day.starts:
            local = datetime.fromtimestamp(instant, self._zone)
            own_price, fee = settings.rates(local)
            price = self._market_price(local)
            if price is None:
                price = own_price or 0.0
            day.imports.append((price + fee) * (1 + settings.tax_pct / 100))
            day.exports.append(settings.export_price_per_kwh + settings.export_market_share * price)
        return day

    def _market_price(self, local: datetime) -> float | None:
        market, stated = self._market, self._settings.fallback_price_per_kwh
        if not market:
            return stated if self._settings.has_source else None
        price = market.at(local.timestamp())
        if price is not None:
            return price
        return _price_of_latest_day(market, local) if stated is None else stated


def _price_of_latest_day(market: Series, local: datetime) -> float:
    """The price at the same clock time on the latest day that has one; failing that, the nearest price."""
    instant = local.timestamp()
    latest = max(0, int(np.searchsorted(market.starts, instant)) - 1)
    first = max(1, int((instant - market.ends[latest]) // _DAY_S))
    for days in range(first, first + _FALLBACK_DAYS):
        price = market.at((local - timedelta(days)).timestamp())
        if price is not None:
            return price
    return float(market.values[latest])
