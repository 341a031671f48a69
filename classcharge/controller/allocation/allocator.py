"""Who gets how many amperes: the plan, within the circuits, the operator's wishes and the care of cars."""

import itertools
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from classcharge.config.safety import Sharing
from classcharge.config.wiring import GRID_ROW, TOLERANCE_A, Wiring, rows_of
from classcharge.controller.allocation.claims import Allocation, Claim, round_down, round_up
from classcharge.controller.allocation.ev_estimate import PROBE_A
from classcharge.controller.policy import Plan
from classcharge.controller.regulator.connector import Connector, Visit
from classcharge.controller.safety.ledger import Capacity, Ledger

_WAKE_UP_S = 120.0
_GIVE_UP_AFTER_FAILURES = 3


@dataclass(slots=True, eq=False)
class _Bid:
    connector: Connector
    visit: Visit
    claim: Claim
    allowed_a: float
    """The most that it may be given."""
    wanted_a: float
    """The most that it would use."""
    reason: str = "plan_wait"

    def ask(self, amperes: float, reason: str) -> Claim:
        if amperes >= self.claim.min_a and amperes >= self.claim.amperes:
            self.claim.ceiling_a, self.reason = round_down(amperes, self.claim.step_a), reason
        else:
            self.claim.ceiling_a = self.claim.amperes
        return self.claim


def _drew_before_its_first_share(visit: Visit) -> bool:
    return not visit.started and visit.drew_at > -math.inf


class Allocator:
    def __init__(self, wiring: Wiring, ledger: Ledger, settings: Sharing) -> None:
        self._wiring = wiring
        self._ledger = ledger
        self._settings = settings
        self.assigned_a = [0.0] * len(wiring.names)
        """What the last round put on each row, with what cannot be lowered."""
        self.scarce = False
        """Some car got less than it asked for."""

    def assign(
        self, now: float, occupied: Collection[Connector], capacity: Capacity, plan: Plan, planned: Collection[str]
    ) -> None:
        """Sets each visit's `assigned_a` and its connector's reason. `planned` are the cars that the plan knew of."""
        ledger = self._ledger
        # After the rows for now come those for ever, which only grants that never expire load.
        allocation = Allocation(
            [limit - fixed for limit, fixed in zip(capacity.now_a, ledger.fixed.sums, strict=True)]
            + [limit - fixed for limit, fixed in zip(capacity.firm_a, ledger.fixed_lasting.sums, strict=True)]
        )
        bids = [self._bid(now, each, each.visit, allocation.free_a) for each in occupied if each.visit and each.online]
        bids.sort(key=lambda bid: (bid.visit.mode != "now", -bid.visit.priority, *self._turn(now, bid.visit)))
        hungry = [bid for bid in bids if bid.allowed_a and not bid.visit.ev.full]

        for bid in bids:
            self._give_minimum(now, bid, allocation)
        for _, rank in itertools.groupby(hungry, key=lambda bid: (bid.visit.mode, bid.visit.priority)):
            peers = list(rank)
            allocation.share([self._ask_planned(now, bid, plan) for bid in peers])
            allocation.steady({bid.claim: bid.visit.assigned_a for bid in peers}, self._settings.deadband_a)
        self._pass_on(now, hungry, plan, planned, allocation)
        self.scarce = any(bid.claim.full_row is not None for bid in hungry)

        # The rest is a courtesy, and not worth a lease.
        unfirm_a = max(0.0, capacity.now_a[GRID_ROW] - capacity.firm_a[GRID_ROW])
        allocation.free_a[GRID_ROW] -= unfirm_a
        for bid in bids:
            self._give_headroom(now, bid, allocation)
            self._record(now, bid)
        allocation.free_a[GRID_ROW] += unfirm_a
        self.assigned_a = [limit - free for limit, free in zip(capacity.now_a, allocation.free_a, strict=False)]

    def _bid(self, now: float, connector: Connector, visit: Visit, free_a: list[float]) -> _Bid:
        outlet, step_a = connector.outlet, connector.traits.step_a
        phases = connector.phases
        rows = rows_of(outlet.circuits, phases)
        fixed = self._ledger.fixed.of(outlet)
        reserved_a = min(fixed[phase] for phase in phases) if fixed[3] else 0.0
        if not self._ledger.is_timed(connector):
            rows += tuple((row + len(free_a) // 2, weight) for row, weight in rows)
            reserved_a = min(reserved_a, *(self._ledger.fixed_lasting.of(outlet)[phase] for phase in phases))
        allowed_a = min([outlet.max_a, *connector.caps_a.values()])
        if visit.ev.failed_to_start:
            visit.ev.raise_minimum(min(allowed_a, *(reserved_a + max(0, free_a[row]) / weight for row, weight in rows)))
        min_a = round_up(visit.ev.min_a, step_a)
        if connector.failures >= _GIVE_UP_AFTER_FAILURES:
            allowed_a = min(allowed_a, max(min_a, reserved_a))
        elif (connector.ignores_limits and not _drew_before_its_first_share(visit)) or self._frozen(
            now, connector, visit
        ):
            allowed_a = min(allowed_a, max(min_a, visit.assigned_a))
        if visit.mode == "paused" or connector.released or allowed_a < min_a:
            allowed_a = 0.0
        claim = Claim(rows=rows, min_a=min_a, step_a=step_a, reserved_a=reserved_a)
        return _Bid(connector, visit, claim, allowed_a, min(allowed_a, max(min_a, visit.ev.wanted_a(now))))

    @staticmethod
    def _frozen(now: float, connector: Connector, visit: Visit) -> bool:
        """Its write budget is spent, so it keeps what it has unless a circuit needs that."""
        return visit.assigned_a > 0 and connector.out_of_writes(now)

    def _turn(self, now: float, visit: Visit) -> tuple[int, float]:
        """A car keeps its place for a turn; after that it yields to any that has waited for one."""
        over = now - visit.since >= self._settings.turn_s
        if visit.assigned_a:
            return (2 if over else 0, -visit.since)
        return (1 if over else 3, visit.since)

    def _give_minimum(self, now: float, bid: _Bid, allocation: Allocation) -> None:
        connector, visit, settings = bid.connector, bid.visit, self._settings
        if not bid.allowed_a:
            bid.reason = "paused" if visit.mode == "paused" else "capped"
            return
        standing_a = min(bid.allowed_a, self._ledger.standing_a(connector))
        if standing_a >= bid.claim.min_a:
            allocation.fill(bid.ask(standing_a, "standing"))
        if (not visit.started and settings.first_charge_s) or now < visit.short_charge_until:
            reason = "short_charge"
        elif not visit.assigned_a and now - visit.since >= settings.max_pause_s:
            reason = "wake_up"
        elif not visit.ev.full and (connector.outlet.never_pause or visit.pauses >= settings.max_pauses):
            reason = "never_pause"
        else:
            return
        allocation.fill(bid.ask(bid.claim.min_a, reason))
        if bid.claim.amperes and not visit.assigned_a and reason != "never_pause":
            length_s = _WAKE_UP_S if visit.started else settings.first_charge_s
            visit.short_charge_until = now + length_s

    def _ask_planned(self, now: float, bid: _Bid, plan: Plan) -> Claim:
        if self._frozen(now, bid.connector, bid.visit):
            return bid.ask(bid.allowed_a, "write_budget")
        if bid.visit.mode == "now":
            return bid.ask(bid.wanted_a, "now")
        planned_a = self._wiring.amperes(plan.charge_kw.get(bid.visit.id, 0.0)) / len(bid.visit.ev.phases)
        if planned_a >= bid.visit.ev.max_a - 0.5:
            return bid.ask(bid.wanted_a, "plan")
        return bid.ask(min(bid.wanted_a, max(bid.claim.min_a, round(planned_a))) if planned_a else 0.0, "plan")

    def _pass_on(
        self, now: float, hungry: Sequence[_Bid], plan: Plan, planned: Collection[str], allocation: Allocation
    ) -> None:
        """Planned power that is not used goes to cars that were turned down, to those on standby, and to newcomers.

        Newcomers get the plan's spare room too.
        """
        by_id = {bid.visit.id: bid for bid in hungry}
        used_a = sum(bid.claim.amperes * len(bid.visit.ev.phases) for bid in hungry)
        pool_a = self._wiring.amperes(sum(plan.charge_kw.values())) - used_a
        for car in plan.charge_kw:
            if pool_a < 3 * self._settings.deadband_a:
                break
            if (bid := by_id.get(car)) and bid.claim.full_row is None and 0 < bid.claim.amperes < bid.wanted_a:
                pool_a -= self._top_up(now, bid, pool_a, "passed_on", allocation)
        standby = [by_id[car] for car in plan.standby if car in by_id]
        newcomers = sorted((bid for bid in hungry if bid.visit.id not in planned), key=lambda bid: bid.visit.arrived_at)
        for queue, more_kw, reason in ((standby, 0.0, "passed_on"), (newcomers, plan.spare_kw, "newcomer")):
            pool_a += self._wiring.amperes(more_kw)
            for bid in queue:
                pool_a -= self._top_up(now, bid, pool_a, reason, allocation)
                if not bid.claim.amperes and bid.claim.full_row is None:
                    bid.reason = "queue"

    def _top_up(self, now: float, bid: _Bid, pool_a: float, reason: str, allocation: Allocation) -> float:
        """Returns what it took from the pool."""
        before_a, phases = bid.claim.amperes, len(bid.visit.ev.phases)
        if not self._frozen(now, bid.connector, bid.visit):
            allocation.fill(bid.ask(min(bid.wanted_a, before_a + pool_a / phases + 0.5), reason))
        return (bid.claim.amperes - before_a) * phases

    def _give_headroom(self, now: float, bid: _Bid, allocation: Allocation) -> None:
        """Room to spare lets a car show that it would take more, and a full one wake up."""
        claim, visit = bid.claim, bid.visit
        if visit.ev.full and bid.allowed_a:
            allocation.give(claim, claim.min_a)
            bid.reason, claim.full_row = "full", None
        elif claim.amperes and claim.amperes + claim.step_a > bid.wanted_a + TOLERANCE_A:
            if bid.wanted_a < bid.connector.outlet.max_a and not self._frozen(now, bid.connector, visit):
                bid.reason = "car_limit" if bid.wanted_a < bid.allowed_a else "capped"
            roomy_a = visit.ev.max_a + PROBE_A
            keep = claim.amperes < visit.assigned_a <= roomy_a + self._settings.deadband_a
            if keep or not self.scarce:
                allocation.give(
                    claim, round_down(min(bid.allowed_a, visit.assigned_a if keep else roomy_a), claim.step_a)
                )
            claim.full_row = None

    def _record(self, now: float, bid: _Bid) -> None:
        connector, visit, claim = bid.connector, bid.visit, bid.claim
        if bool(claim.amperes) != bool(visit.assigned_a):
            woken = visit.since <= visit.short_charge_until and now - visit.short_charge_until < _WAKE_UP_S
            visit.pauses += not claim.amperes and not woken and not visit.ev.full
            visit.since = now
            if not claim.amperes and not connector.resting:
                visit.ev.pause()
        visit.started |= claim.amperes > 0
        visit.assigned_a = claim.amperes
        connector.reason, connector.reason_detail = bid.reason, ""
        if claim.full_row is not None:
            row = claim.full_row % len(self._wiring.names)
            connector.reason = "grid" if row <= 3 else "circuit"
            connector.reason_detail = "" if row <= 3 else f"{self._wiring.names[row]} L{(row - 1) % 3 + 1}"
