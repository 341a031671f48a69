"""Asks the policy for a plan at every step. The guard never waits for it, and FIFS stands in when it fails."""

import asyncio
import logging
import math
import time
from collections import Counter
from collections.abc import Callable
from functools import partial

from classcharge.clock import Clock
from classcharge.config.premises import MIN_CURRENT_A
from classcharge.controller.policies import make_policy
from classcharge.controller.policies.fifs import Fifs
from classcharge.controller.policies.stand_in import PromisesThenFifs
from classcharge.controller.policy import Car, Learner, Plan, Policy, SiteLearner, Snapshot
from classcharge.csms.alarms import Alarm, Alarms
from classcharge.csms.contract.session import Session
from classcharge.csms.control.loop import ControlLoop
from classcharge.csms.planning.inputs import SnapshotBuilder
from classcharge.csms.planning.kept_finishes import KeptFinishes
from classcharge.csms.planning.live_plan import LivePlan, Wishes, full_kw, has_drawn, room_for_cars_kw
from classcharge.csms.planning.power_trials import PowerTrials
from classcharge.csms.planning.teacher import Teacher, learning_basis
from classcharge.csms.planning.unserved import UnservedPromises
from classcharge.csms.planning.worker import Worker
from classcharge.errors import UnavailableError

log = logging.getLogger(__name__)

_BETWEEN_PLANS_S = 2.0
_WATCH_EVERY_S = 10.0
_WATCH_TRIALS_EVERY_S = 2.0
_MORE_ROOM = 1.2
"""A plan is made again within its step once the guard has this many times the room for cars."""


class Planner:
    """Gives the regulator a plan at every step, from the policy or else from FIFS. Policies run in a thread."""

    def __init__(
        self,
        control: ControlLoop,
        snapshots: SnapshotBuilder,
        unserved: UnservedPromises,
        teacher: Teacher,
        alarms: Alarms,
        clock: Clock,
    ) -> None:
        self.policy: Policy | None = None
        """Set it before `run` to use this one, as it is, in place of the site's."""
        self.snapshot: Snapshot | None = None
        """What the current plan was made from."""
        self.planned_by = "fifs"
        self.plan_s = 0.0
        """How long the last plan took, in real seconds."""
        self.plans: Counter[str] = Counter()
        """By `planned_by`."""
        self._control, self._snapshots, self._teacher = control, snapshots, teacher
        self._unserved, self._alarms, self._clock = unserved, alarms, clock
        self._trials = PowerTrials(control, snapshots)
        self._finishes = KeptFinishes()
        self._cars: dict[str, tuple[Car, Wishes]] = {}
        self._measured: dict[str, tuple[Wishes, float]] = {}
        self._wanted = asyncio.Event()
        self._basis = learning_basis(control.site)
        self._site_changed = False

    @property
    def plan(self) -> Plan:
        return self._control.regulator.status.plan

    def replan(self) -> None:
        """Soon, without waiting for the next step."""
        self._wanted.set()

    def reconfigure(self) -> None:
        """For a changed site. The policy keeps what it has learned."""
        self._site_changed = True
        self.replan()

    def ended(self, session: Session) -> None:
        self._teacher.ended(session)

    def forget_drivers(self) -> None:
        """After an erasure. The policy is made anew, and learns from the store as it is now."""
        self._teacher.forget_news()
        self._basis = ()
        self.reconfigure()

    async def run(self) -> None:
        worker = Worker()
        try:
            self._stand_in()
            while True:
                self._wanted.clear()
                room_kw = self._room_kw()
                await self._plan(worker)
                step_s = 60 * self._control.site.control.step_minutes
                next_at = (self._clock.now() // step_s + 1) * step_s + 1
                await self._clock.sleep(_BETWEEN_PLANS_S)
                await self._wait(next_at, room_kw)
        finally:
            worker.close()

    async def _wait(self, until: float, room_kw: float) -> None:
        while not self._wanted.is_set() and (left_s := until - self._clock.now()) > 0:
            least_kw = MIN_CURRENT_A * self._control.site.premises.voltage_v / 1000
            if self._control.regulator.status.occupied and self._room_kw() > _MORE_ROOM * room_kw + least_kw:
                return
            if self._trials.one_has_ended(self._clock.now()):
                return
            watch_s = _WATCH_TRIALS_EVERY_S if self._trials.running else _WATCH_EVERY_S
            await self._clock.wait(self._wanted, min(left_s, watch_s))

    def _take_snapshot(self) -> Snapshot:
        """Notes each car's wishes too, since they may change while the policy works."""
        snapshot = self._snapshots.snapshot()
        sessions = [(car, session) for car in snapshot.cars if (session := self._snapshots.session_of(car))]
        self._cars = {car.id: (car, Wishes.of(session)) for car, session in sessions}
        self._measured = {
            car.id: (Wishes.of(session), full_kw(session, car.max_kw))
            for car, session in sessions
            if session.mode == "smart" and not car.full and has_drawn(session, car.max_kw)
        }
        return snapshot

    def _room_kw(self) -> float:
        return self._control.regulator.status.cars_room_kw

    async def _plan(self, worker: Worker) -> None:
        settings, began = self._control.site.control, time.monotonic()
        try:
            if worker.busy:
                raise TimeoutError
            policy = await self._policy_for_site(worker)
            snapshot = self._take_snapshot()
            asked = self._finishes.with_deadlines(snapshot, self._measured)
            job = partial(self._learn_and_plan, policy, self._teacher.news(policy), asked)
            with self._clock.hold():
                async with asyncio.timeout(settings.solver_timeout_s):
                    plan = await worker.submit(job)
        except Exception as error:
            late = isinstance(error, TimeoutError)
            if not (late or isinstance(error, UnavailableError)):
                log.exception("the policy %s failed", settings.policy)
            cause = f"took more than {settings.solver_timeout_s:g} s" if late else f"failed ({error})"
            message = f"The policy {settings.policy} {cause}, so cars are served in order of arrival (FIFS)."
            self._alarms.sync("policy", [Alarm("policy_fallback", "", message)])
            self._stand_in()
        else:
            self._alarms.sync("policy", [])
            self._follow(snapshot, plan, settings.policy)
        self._teacher.save()
        self.plan_s = time.monotonic() - began
        self.plans[self.planned_by] += 1

    def _stand_in(self) -> None:
        snapshot = self._take_snapshot()
        self._follow(snapshot, (PromisesThenFifs() if self._keeps_promises else Fifs()).plan(snapshot), "fifs")

    @property
    def _keeps_promises(self) -> bool:
        settings = self._control.site.control
        return settings.policy == "adaptive" and not settings.observe_only

    async def _policy_for_site(self, worker: Worker) -> Policy:
        site, changed, self._site_changed = self._control.site, self._site_changed, False
        if changed and (basis := learning_basis(site)) != self._basis:
            self._basis, self.policy = basis, None
        if self.policy is None:
            policy = make_policy(site.control.policy, site)
            if isinstance(policy, Learner):
                job = await self._teacher.past(policy, site)
                with self._clock.hold():
                    await worker.submit(job)
            self.policy = policy
        elif changed and isinstance(self.policy, SiteLearner):
            with self._clock.hold():
                await worker.submit(partial(self.policy.configure, site))
        return self.policy

    def _learn_and_plan(self, policy: Policy, learn: Callable[[], None], snapshot: Snapshot) -> Plan:
        """Runs in the policy's thread."""
        learn()
        plan = policy.plan(snapshot)
        if not all(map(math.isfinite, (*plan.charge_kw.values(), plan.battery_kw, plan.spare_kw))):
            raise ValueError("its plan holds a power that is not a number")
        self._teacher.note(policy)
        return plan

    def _follow(self, snapshot: Snapshot, plan: Plan, planned_by: str) -> None:
        self.snapshot, self.planned_by = snapshot, planned_by
        room_kw = room_for_cars_kw(plan, snapshot, self._room_kw())
        is_short_of_finish = not plan.shortfall_kwh.keys().isdisjoint(self._finishes.times)
        plan = self._trials.add_to(self._finishes.add_to(plan, snapshot, self._measured, room_kw), snapshot, room_kw)
        if is_short_of_finish and not self._finishes.times:
            self.replan()  # The finish times are given up, and only a plan without them shows what a departure lacks.
        if self._keeps_promises:
            plan = self._unserved.add_to(plan, snapshot)
        plan = LivePlan.of(plan, snapshot.now, self._cars, self._finishes.times)
        self._control.regulator.follow(plan, frozenset(car.id for car in snapshot.cars if not car.full))
