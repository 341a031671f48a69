"""Plays a replay under one policy, which is shown only what a live site would have known at the time."""

from dataclasses import replace

import numpy as np

from classcharge.controller.battery import Storage
from classcharge.controller.evaluation.forecasting import WithForecasts, ended_by, published
from classcharge.controller.evaluation.stepper import Stepper
from classcharge.controller.forecasts.pv.forecaster import PvForecaster
from classcharge.controller.policies.adaptive.policy import Adaptive
from classcharge.controller.policies.fifs import Fifs
from classcharge.controller.policies.stand_in import PromisesThenFifs
from classcharge.controller.policy import Learner, PastSession, Policy
from classcharge.controller.series import Series
from classcharge.simulator.replay.history import Replay
from classcharge.simulator.replay.outcome import ReplayOutcome, outcome_of


def play(replay: Replay, policy: Policy, *, horizon_moves_s: float | None = None) -> ReplayOutcome:
    """A policy that learns is first given the sessions that ended before the period.

    The horizon's end moves on with each step, as on a live site, or else only every `horizon_moves_s`.
    """
    prime_policy(replay, policy)
    forecasting = WithForecasts(
        policy=policy,
        stand_in=PromisesThenFifs() if isinstance(policy, Adaptive) else Fifs(),
        site=replay.site,
        conditions=replay.conditions,
        prices=replay.history.prices,
        pv=primed_pv(replay),
        learns_building=bool(replay.history.building_kw),
        horizon_moves_s=horizon_moves_s or replay.step_s,
    )
    storage = Storage.of(replay.site.battery)
    stays = [replace(stay, session=as_told(replay, stay.session)) for stay in replay.stays]
    stepper = Stepper(replay.site, replay.conditions, stays, forecasting, storage, storage.reserve_kwh)
    stepper.play()
    delivered_kwh = np.array([car.delivered_kwh for car in stepper.cars])
    pauses = sum(car.ev.pauses for car in stepper.cars)
    return outcome_of(replay, stepper.bill, delivered_kwh, pauses, forecasting.failed_plans)


def prime_policy(replay: Replay, policy: Policy) -> None:
    """Gives a policy that learns the sessions and the building's load that ended before the period."""
    if isinstance(policy, Learner):
        history = replay.history
        sessions = [as_told(replay, session) for session in history.sessions if session.left_at <= replay.start]
        policy.learn(sessions, history.building_kw and ended_by(history.building_kw, replay.first_step))


def primed_pv(replay: Replay) -> PvForecaster:
    """A forecaster that has seen the PV power from before the period."""
    forecaster = PvForecaster(replay.site.pv, replay.site.zone)
    if replay.history.pv_kw:
        forecaster.prime(ended_by(replay.history.pv_kw, replay.first_step))
    return forecaster


def published_prices(replay: Replay, now: float) -> Series | None:
    return published(replay.history.prices, replay.site, now)


def as_told(replay: Replay, session: PastSession) -> PastSession:
    """Without what its driver declared, unless the replay passes that on."""
    if not replay.declared:
        return replace(session, requested_kwh=None, guaranteed_kwh=None, declared_departure=None)
    return session if replay.promised else replace(session, guaranteed_kwh=0.0)
