"""Shows a policy in the stepper only what a live site would have known at the time."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from classcharge.config import Site
from classcharge.controller.evaluation.bill import Conditions
from classcharge.controller.forecasts.pv.forecaster import PvForecaster
from classcharge.controller.model.highs import SolverError
from classcharge.controller.policy import HORIZON_S, Learner, LooksFurther, PastSession, Plan, Policy, Snapshot
from classcharge.controller.series import Series
from classcharge.controller.tariff import Tariff

logger = logging.getLogger(__name__)

_PRICES_OUT_AT_HOUR = 14


@dataclass(eq=False, kw_only=True)
class WithForecasts:
    """A policy with what a live site would add: published prices, a PV forecast, the past, and a stand-in."""

    policy: Policy
    stand_in: Policy
    """It plans a step for which the solver fails."""
    site: Site
    conditions: Conditions
    """Those of the stepper, without gaps."""
    prices: Series | None
    """Market prices. Each is passed on once it would have been published."""
    pv: PvForecaster
    """It has seen the PV power from before the first step."""
    learns_building: bool
    horizon_moves_s: float
    """How often the horizon's end moves on. On a live site that is with each plan."""

    def __post_init__(self) -> None:
        self.failed_plans = 0
        self._tariff = Tariff(self.site.tariff, self.site.zone)
        self._ended: list[PastSession] = []
        self._pv_seen = self._building_taught = 0

    def learn(self, sessions: Sequence[PastSession], building_kw: Series | None = None) -> None:
        self._ended += sessions

    def plan(self, snapshot: Snapshot) -> Plan:
        self._observe(int((snapshot.now - self.conditions.starts[0]) // self.conditions.step_s))
        snapshot = self._with_forecasts(snapshot)
        try:
            return self.policy.plan(snapshot)
        except SolverError as error:
            logger.info("FIFS takes over for a step: %s", error)
            self.failed_plans += 1
            return self.stand_in.plan(snapshot)

    def teach(self, building_kw: Series | None = None) -> None:
        """Tells the policy of the cars that have left since its last plan."""
        if isinstance(self.policy, Learner) and (self._ended or building_kw):
            self.policy.learn(self._ended, building_kw)
        self._ended = []

    def _observe(self, step: int) -> None:
        conditions, building_kw = self.conditions, None
        for seen in range(self._pv_seen, step + 1):
            self.pv.observe(float(conditions.starts[seen]), float(conditions.pv_kw[seen]))
        self._pv_seen, first, step_s = step + 1, self._building_taught, conditions.step_s
        if self.learns_building and (step - first) * step_s >= 3600:
            building_kw = Series.regular(conditions.starts[first], step_s, conditions.building_kw[first:step])
            self._building_taught = step
        self.teach(building_kw)

    def _with_forecasts(self, snapshot: Snapshot) -> Snapshot:
        tariff, step_s = self._tariff, snapshot.step_s
        if (prices := published(self.prices, self.site, snapshot.now)) and len(prices) != len(tariff.market or ()):
            tariff.market = prices
        start = snapshot.now // step_s * step_s
        policy = self.policy
        ahead_s = policy.horizon_s(snapshot.cars, snapshot.now) if isinstance(policy, LooksFurther) else HORIZON_S
        horizon = start, step_s, round((ahead_s - start % self.horizon_moves_s) / step_s)
        pv_kw, pv_low_kw = self.pv.forecast(*horizon)
        pv_kw[0] = pv_low_kw[0] = snapshot.pv_kw[0]
        return replace(
            snapshot,
            price_per_kwh=tariff.import_prices(*horizon),
            export_price_per_kwh=tariff.export_prices(*horizon),
            pv_kw=pv_kw,
            pv_low_kw=pv_low_kw,
        )


def published(prices: Series | None, site: Site, now: float) -> Series | None:
    """Today's market prices and all earlier ones; from the afternoon on, tomorrow's too."""
    local = datetime.fromtimestamp(now, site.zone)
    days = 2 if local.hour >= _PRICES_OUT_AT_HOUR else 1
    return prices and prices.between(-np.inf, site.instant_of(local.date() + timedelta(days)))


def ended_by(series: Series, instant: float) -> Series:
    count = int(np.searchsorted(series.ends, instant, side="right"))
    return Series(series.starts[:count], series.ends[:count], series.values[:count])
