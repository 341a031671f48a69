"""The inputs of a demo: arrivals, PV power, prices and faults."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from typing import TypeVar

import numpy as np

from classcharge.cli.demo.last_night import UntilMidnight
from classcharge.cli.demo.wrapped_policy import WrappedPolicy
from classcharge.config import Site
from classcharge.controller.evaluation.played_car import Stay
from classcharge.controller.policies import make_policy
from classcharge.controller.policies.paper import paper_policy
from classcharge.controller.policy import Car, Learner, PastSession, Plan, Policy, Snapshot
from classcharge.controller.series import Series
from classcharge.controller.tariff import Tariff
from classcharge.csms.live.site import LiveSite
from classcharge.csms.planning.inputs import imported_sessions
from classcharge.simulator.live.faults import Fault, random_faults
from classcharge.simulator.live.visits import Visit, logged_visits, scenario_visits
from classcharge.simulator.live.weather import clouded, office_load_kw, scenario_pv_kw
from classcharge.simulator.replay.history import Replay
from classcharge.simulator.replay.playing import prime_policy, primed_pv, published_prices
from classcharge.simulator.scenario.hub import Scenario, ScenarioDemand

_Seen = TypeVar("_Seen", Car, PastSession)


@dataclass(frozen=True, kw_only=True)
class DemoScript:
    site: Site
    begin: float
    end: float
    seed: int = 0
    visits: Sequence[Visit] = ()
    pv_kw: Series | None = None
    building_kw: Series | None = None
    battery_kwh: float = 0.0
    prices: Series | None = None
    """What is billed, in place of the tariff's own."""
    mixed_cars: bool = False
    personalities: dict[str, str] = field(default_factory=dict)
    faults: Sequence[Fault] = ()
    prime: Callable[[LiveSite], None] = lambda running: None
    """Gives the central system the forecasts and the history that it would have at the start."""
    known_prices: Callable[[float], Series | None] | None = None
    """The prices that are published at an instant, if not all of them."""

    @property
    def tariff(self) -> Tariff:
        return Tariff(self.site.tariff, self.site.premises.timezone, self.prices)

    def hardened(self, midnight: float) -> "DemoScript":
        """With mixed cars, clouds, a building as large as its reserve, and faults of every kind."""
        reserve_kw, days = self.site.premises.building_reserve_kw, math.ceil((self.end - midnight) / 86_400)
        return replace(
            self,
            mixed_cars=True,
            pv_kw=self.pv_kw and clouded(self.pv_kw.between(self.begin, self.end), self.seed),
            building_kw=self.building_kw or office_load_kw(reserve_kw, midnight, self.seed, days),
            faults=random_faults(self.site, self.begin, self.end, self.seed),
        )

    def emptying_the_battery(self) -> "DemoScript":
        """With a policy that stores nothing for the day after the run. A run within one day stays as it is."""
        midnight = self.site.instant_of(self.site.day_of(self.end))
        if midnight <= self.begin:
            return self

        def prime(running: LiveSite) -> None:
            self.prime(running)
            running.planner.policy = UntilMidnight(running.planner.policy or self._policy_of_the_site(), midnight)

        return replace(self, prime=prime)

    def _policy_of_the_site(self) -> Policy:
        policy = make_policy(self.site.control.policy, self.site)
        if isinstance(policy, Learner):
            policy.learn([past for past in imported_sessions(self.site) if past.left_at <= self.begin])
        return policy


def from_scenario(
    site: Site, scenario: Scenario, *, midnight: float, begin: float, end: float, seed: int, zone: tzinfo | None = None
) -> DemoScript:
    """The paper's policies get the scenario's statistics, and every policy its prices and its mean PV.

    `zone` is one in which `midnight` is 00:00, if the site's own is not.
    """
    hub = scenario.scaled(sum(charger.connectors for charger in site.enabled_chargers))
    hub = hub.changed(pv_peak_kw=sum(pv.peak_kw for pv in site.pv))
    days = math.ceil((end - midnight) / 86_400)

    def daily(values: Sequence[float] | np.ndarray) -> Series:
        return Series.regular(midnight, hub.step_s, np.tile(values, days + 2))

    def prime(running: LiveSite) -> None:
        for index, pv in enumerate(site.pv):
            running.feeds.pv.set_forecast(index, daily(hub.expected_pv_kw() * pv.peak_kw / hub.pv_peak_kw))
        if site.control.policy in ("nominal", "robust"):
            demand = ScenarioDemand(hub, zone or site.zone)
            running.planner.policy = paper_policy(site, demand, robust=site.control.policy == "robust")

    return DemoScript(
        site=site,
        begin=begin,
        end=end,
        seed=seed,
        visits=[visit for visit in scenario_visits(hub, midnight, seed, days) if begin <= visit.arrives_at < end],
        pv_kw=scenario_pv_kw(hub, hub.pv_peak_kw, midnight, seed, days),
        battery_kwh=hub.battery_kwh,
        prices=None if site.tariff and site.tariff.has_own_price else daily(hub.prices()),
        prime=prime,
    )


def from_records(replay: Replay, seed: int) -> DemoScript:
    """The cars of a replay, on the same connectors, with a policy primed on the same history."""
    site, history = replay.site, replay.history

    def prime(running: LiveSite) -> None:
        policy = make_policy(site.control.policy, site)
        prime_policy(replay, policy)
        running.planner.policy, running.feeds.pv = _WithLoggedNames(policy, replay.stays), primed_pv(replay)

    visits = logged_visits((stay.session for stay in replay.stays), declare=replay.declared)
    return DemoScript(
        site=site,
        begin=replay.start,
        end=replay.first_step + replay.steps * replay.step_s,
        seed=seed,
        visits=[
            replace(visit, charger_id=stay.outlet.charger_id, car=replace(visit.car, phases=len(stay.phases)))
            for visit, stay in zip(visits, replay.stays, strict=True)
        ],
        pv_kw=history.pv_kw,
        building_kw=history.building_kw,
        battery_kwh=sum(battery.reserve_kwh for battery in site.battery),
        prices=history.prices,
        prime=prime,
        known_prices=lambda now: published_prices(replay, now),
    )


class _WithLoggedNames(WrappedPolicy):
    """Shows a policy each car's connector and driver as the log names them, since it learned them by those names."""

    def __init__(self, policy: Policy, stays: Sequence[Stay]) -> None:
        super().__init__(policy)
        self._sessions_on: defaultdict[str | None, list[PastSession]] = defaultdict(list)
        for stay in stays:
            self._sessions_on[stay.outlet.name].append(stay.session)

    def plan(self, snapshot: Snapshot) -> Plan:
        return self.policy.plan(replace(snapshot, cars=[self._renamed(car) for car in snapshot.cars]))

    def learn(self, sessions: Sequence[PastSession], building_kw: Series | None = None) -> None:
        super().learn([self._renamed(session) for session in sessions], building_kw)

    def _renamed(self, seen: _Seen) -> _Seen:
        there = self._sessions_on[seen.connector]
        logged = min(there, key=lambda session: abs(session.arrived_at - seen.arrived_at), default=None)
        return replace(seen, connector=logged.connector, driver=logged.driver) if logged else seen
