"""Plays a replay under one policy, which is shown only what a live site would have known at the time."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from classcharge.controller.battery import Storage
from classcharge.controller.evaluation.stepper import Stepper
from classcharge.controller.forecasts.pv.forecaster import PvForecaster
from classcharge.controller.model.highs import SolverError
from classcharge.controller.policies.fifs import Fifs
from classcharge.controller.policy import Learner, PastSession, Plan, Policy, Snapshot
from classcharge.controller.series import Series
from classcharge.controller.tariff import Tariff
from classcharge.simulator.replay.history import Replay
from classcharge.simulator.replay.outcome import ReplayOutcome, outcome_of

logger = logging.getLogger(__name__)

_HORIZON_S = 86400
_PRICES_OUT_AT_HOUR = 14


def play(replay: Replay, policy: Policy, *, horizon_moves_s: float | None = None) -> ReplayOutcome:
    """A policy that learns is first given the sessions that ended before the period.

    The horizon's end moves on with each step, as on a live site, or else only every `horizon_moves_s`.
    """
    prime_policy(replay, policy)
    forecasting = _WithForecasts(replay, policy, horizon_moves_s or replay.step_s)
    storage = Storage.of(replay.site.battery)
    stays = [replace(stay, session=as_told(replay, stay.session)) for stay in replay.stays]
    stepper = Stepper(replay.site, replay.conditions, stays, forecasting, storage, storage.reserve_kwh)
    stepper.play()
    delivered_kwh = np.array([car.delivered_kwh for car in stepper.cars])
    pauses = sum(car.ev.pauses for car in stepper.cars)
    return outcome_of(replay, stepper.bill, delivered_kwh, pauses, forecasting.failed_plans)


class _WithForecasts:
    """A policy with what a live site would add: published prices, a PV forecast, the past, and FIFS if it fails."""

    def __init__(self, replay: Replay, policy: Policy, horizon_moves_s: float) -> None:
        self.failed_plans = 0
        self._replay, self._policy, self._horizon_moves_s = replay, policy, horizon_moves_s
        self._pv = primed_pv(replay)
        self._tariff = Tariff(replay.site.tariff, replay.site.zone)
        self._ended: list[PastSession] = []
        self._pv_seen = self._building_taught = 0

    def learn(self, sessions: Sequence[PastSession], building_kw: Series | None = None) -> None:
        self._ended += sessions

    def plan(self, snapshot: Snapshot) -> Plan:
        step = int((snapshot.now - self._replay.first_step) // self._replay.step_s)
        self._teach(step)
        snapshot = self._with_forecasts(snapshot, step)
        try:
            return self._policy.plan(snapshot)
        except SolverError as error:
            logger.info("FIFS takes over for a step: %s", error)
            self.failed_plans += 1
            return Fifs().plan(snapshot)

    def _teach(self, step: int) -> None:
        replay, conditions, building_kw = self._replay, self._replay.conditions, None
        for seen in range(self._pv_seen, step + 1):
            self._pv.observe(float(conditions.starts[seen]), float(conditions.pv_kw[seen]))
        self._pv_seen, first = step + 1, self._building_taught
        if replay.history.building_kw and (step - first) * replay.step_s >= 3600:
            building_kw = Series.regular(conditions.starts[first], replay.step_s, conditions.building_kw[first:step])
            self._building_taught = step
        if isinstance(self._policy, Learner) and (self._ended or building_kw):
            self._policy.learn(self._ended, building_kw)
        self._ended = []

    def _with_forecasts(self, snapshot: Snapshot, step: int) -> Snapshot:
        replay, tariff = self._replay, self._tariff
        if (prices := published_prices(replay, snapshot.now)) and len(prices) != len(tariff.market or ()):
            tariff.market = prices
        start = replay.first_step + step * replay.step_s
        horizon = start, replay.step_s, round((_HORIZON_S - start % self._horizon_moves_s) / replay.step_s)
        pv_kw, pv_low_kw = self._pv.forecast(*horizon)
        pv_kw[0] = pv_low_kw[0] = snapshot.pv_kw[0]
        return replace(
            snapshot,
            price_per_kwh=tariff.import_prices(*horizon),
            export_price_per_kwh=tariff.export_prices(*horizon),
            pv_kw=pv_kw,
            pv_low_kw=pv_low_kw,
        )


def prime_policy(replay: Replay, policy: Policy) -> None:
    """Gives a policy that learns the sessions and the building's load that ended before the period."""
    if isinstance(policy, Learner):
        history = replay.history
        sessions = [as_told(replay, session) for session in history.sessions if session.left_at <= replay.start]
        policy.learn(sessions, history.building_kw and _ended(history.building_kw, replay.first_step))


def primed_pv(replay: Replay) -> PvForecaster:
    """A forecaster that has seen the PV power from before the period."""
    forecaster = PvForecaster(replay.site.pv, replay.site.zone)
    if replay.history.pv_kw:
        forecaster.prime(_ended(replay.history.pv_kw, replay.first_step))
    return forecaster


def published_prices(replay: Replay, now: float) -> Series | None:
    """Today's market prices and all earlier ones; from the afternoon on, tomorrow's too."""
    local = datetime.fromtimestamp(now, replay.site.zone)
    days = 2 if local.hour >= _PRICES_OUT_AT_HOUR else 1
    until = replay.site.instant_of(local.date() + timedelta(days))
    return replay.history.prices and replay.history.prices.between(-np.inf, until)


def as_told(replay: Replay, session: PastSession) -> PastSession:
    """Without what its driver declared, unless the replay passes that on."""
    return session if replay.declared else replace(session, requested_kwh=None, declared_departure=None)


def _ended(series: Series, instant: float) -> Series:
    count = int(np.searchsorted(series.ends, instant, side="right"))
    return Series(series.starts[:count], series.ends[:count], series.values[:count])
