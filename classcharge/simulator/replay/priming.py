"""What a site would have known when a replay begins, and which prices it would have had at each instant."""

from dataclasses import replace
from datetime import datetime, time, timedelta

import numpy as np

from classcharge.controller.forecasts.pv import PvForecaster
from classcharge.controller.policy import Learner, PastSession, Policy
from classcharge.controller.series import Series
from classcharge.simulator.replay.history import Replay

_PRICES_OUT_AT_HOUR = 14


def prime_policy(replay: Replay, policy: Policy) -> None:
    """Gives a policy that learns the sessions and the building's load that ended before the period."""
    if isinstance(policy, Learner):
        history = replay.history
        sessions = [as_told(replay, session) for session in history.sessions if session.left_at <= replay.start]
        policy.learn(sessions, history.building_kw and _ended(history.building_kw, replay.first_step))


def primed_pv(replay: Replay) -> PvForecaster:
    """A forecaster that has seen the PV power from before the period."""
    forecaster = PvForecaster(replay.site.pv, replay.zone)
    if replay.history.pv_kw:
        forecaster.prime(_ended(replay.history.pv_kw, replay.first_step))
    return forecaster


def published_prices(replay: Replay, now: float) -> Series | None:
    """Today's market prices and all earlier ones; from the afternoon on, tomorrow's too."""
    local = datetime.fromtimestamp(now, replay.zone)
    days = 2 if local.hour >= _PRICES_OUT_AT_HOUR else 1
    until = datetime.combine(local.date() + timedelta(days), time(), replay.zone).timestamp()
    return replay.history.prices and replay.history.prices.between(-np.inf, until)


def as_told(replay: Replay, session: PastSession) -> PastSession:
    """Without what its driver declared, unless the replay passes that on."""
    return session if replay.declared else replace(session, requested_kwh=None, declared_departure=None)


def _ended(series: Series, instant: float) -> Series:
    count = int(np.searchsorted(series.ends, instant, side="right"))
    return Series(series.starts[:count], series.ends[:count], series.values[:count])
