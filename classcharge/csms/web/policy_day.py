"""Plays a day that was only observed under the site's own policy."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from classcharge.config import Site
from classcharge.controller.evaluation.forecasting import WithForecasts, ended_by
from classcharge.controller.evaluation.played_car import Stay
from classcharge.controller.evaluation.stepper import Stepper
from classcharge.controller.evaluation.tally import Tally
from classcharge.controller.forecasts.pv.forecaster import PvForecaster
from classcharge.controller.policies import make_policy
from classcharge.controller.policies.adaptive.policy import Adaptive, Experience
from classcharge.controller.policies.fifs import Fifs
from classcharge.controller.policy import Learner, PastSession, Plan, Policy, Snapshot
from classcharge.controller.series import Series
from classcharge.csms.web.day import DaySoFar
from classcharge.csms.web.logged_day import LoggedDay, left_at

_NEARLY_KWH = 1e-3


@dataclass(frozen=True)
class Carried:
    """What the played site takes from one day into the next. A stored format: only add to it."""

    behind_kwh: dict[int, float] = field(default_factory=dict)
    """By session: what its car has really had, and has not yet had under the policy."""
    battery_kwh: float | None = None
    """None at the beginning, when it holds what the real one does."""
    peaks_kw: dict[str, float] = field(default_factory=dict)
    """By month, as in `MonthPeak`."""
    experience: Experience | None = None


class SiteMemory(NamedTuple):
    """All that the site has seen. The policy is told only of what had ended when its day begins."""

    sessions: Sequence[PastSession]
    building_kw: Series | None
    pv_kw: Series
    prices: Series | None


class PlayedDay(NamedTuple):
    real: Tally
    played: Tally
    carried: Carried


class PlayAbandonedError(Exception):
    """Nobody waits for the result any more."""


def play_day(site: Site, day: DaySoFar, memory: SiteMemory, carried: Carried, stop: threading.Event) -> PlayedDay:
    """For a thread. `day` has whole minutes, and at least one. It raises PlayAbandonedError once `stop` is set."""
    log = LoggedDay(site, day.minutes)
    start, end, step_s = day.minutes[0][0], day.minutes[-1][0] + 60, 60.0 * site.control.step_minutes
    pv = PvForecaster([array for array in site.pv if array.is_read], site.zone)
    pv.prime(ended_by(memory.pv_kw, start))
    forecasting = _Stoppable(
        policy=_policy_at(start, site, memory, carried),
        stand_in=Fifs(),
        site=site,
        conditions=log.conditions,
        prices=memory.prices,
        pv=pv,
        learns_building=any(flows.building_kw is not None for _, flows in day.minutes),
        horizon_moves_s=step_s,
        stop=stop,
    )
    stays = _stays(log, day, carried)
    first_kwh = log.first_battery_kwh if carried.battery_kwh is None else carried.battery_kwh
    first_kwh = min(first_kwh, log.storage.capacity_kwh)
    stepper = Stepper(site, log.conditions, list(stays.values()), forecasting, log.storage, first_kwh, step_s)
    stepper.bill.peak.peaks.update(carried.peaks_kw)
    stepper.play()
    forecasting.teach()
    staying = ((key, car) for key, car in zip(stays, stepper.cars, strict=False) if car.stay.session.left_at > end)
    return PlayedDay(
        Tally.of(log.bill, log.last_battery_kwh - log.first_battery_kwh),
        Tally.of(stepper.bill, stepper.stored_kwh - first_kwh),
        Carried(
            behind_kwh={key: car.wanted_kwh for key, car in staying if car.wanted_kwh > _NEARLY_KWH},
            battery_kwh=stepper.stored_kwh,
            peaks_kw=dict(list(stepper.bill.peak.peaks.items())[-1:]),
            experience=forecasting.policy.experience() if isinstance(forecasting.policy, Adaptive) else None,
        ),
    )


@dataclass(eq=False, kw_only=True)
class _Stoppable(WithForecasts):
    stop: threading.Event

    def plan(self, snapshot: Snapshot) -> Plan:
        if self.stop.is_set():
            raise PlayAbandonedError
        return super().plan(snapshot)


def _policy_at(start: float, site: Site, memory: SiteMemory, carried: Carried) -> Policy:
    policy = make_policy(site.control.policy, site)
    if isinstance(policy, Learner):
        ended = [session for session in memory.sessions if session.left_at <= start]
        policy.learn(ended, memory.building_kw and ended_by(memory.building_kw, start))
    if isinstance(policy, Adaptive) and carried.experience is not None:
        policy.resume(carried.experience)
    return policy


def _stays(log: LoggedDay, day: DaySoFar, carried: Carried) -> dict[int, Stay]:
    """By session, in order of arrival. Each car wants what it had really taken by the end of the day."""
    stays = {}
    for session, kwh in sorted(day.sessions, key=lambda pair: pair[0].started_at):
        before_kwh = day.before_kwh[session.id]
        past = PastSession(
            arrived_at=session.started_at,
            left_at=left_at(session),
            energy_kwh=before_kwh + kwh,
            connector=f"{session.charger_id}/{session.connector_id}",
            driver=session.token,
            max_kw=session.max_kw,
            requested_kwh=session.need_kwh,
            guaranteed_kwh=session.guaranteed_kwh,
            declared_departure=session.leaves_at,
        )
        had_kwh = max(0.0, before_kwh - carried.behind_kwh.get(session.id, 0.0))
        stays[session.id] = replace(Stay.of(past, log.outlet_of(session), log.wiring), had_kwh=had_kwh)
    return stays
