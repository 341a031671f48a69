"""Who gets how many amperes: the plan, within the circuits, the operator's wishes and the care of cars."""

import itertools
import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from classcharge.config.safety import Sharing
from classcharge.config.wiring import GRID_ROW, TOLERANCE_A, Phases, Wiring, rows_of
from classcharge.controller.allocation.claims import Allocation, Claim, round_down, round_up
from classcharge.controller.allocation.connected_ev import ConnectedEv
from classcharge.controller.allocation.ev_estimate import PROBE_A
from classcharge.controller.allocation.phases import even_out
from classcharge.controller.loads import Capacity
from classcharge.controller.policy import Plan

_WAKE_UP_S = 120.0
_FULL_CAR_WAITS = 4
"""A car that seems full waits this many times longer for a wake-up, whose current others could use."""
_UNEVEN_SHARE = 0.01
"""This much of the supply may stay unused, rather than moving limits to even out its phases."""


class Candidate(NamedTuple):
    """A car, and what its charger allows in this round. The defaults are those of a healthy charger."""

    ev: ConnectedEv
    phases: Phases
    """Those that its limit would count on."""
    cap_a: float = math.inf
    """The lowest ceiling that others have set."""
    held_a: float = math.inf
    """Its charger cannot be trusted with a raise, so it gets no more than this, or its minimum."""
    step_a: float = 1.0
    reserved_a: float = 0.0
    """Already taken out of the capacity for it."""
    standing_a: float | None = None
    """The fallback current that is always in force, on a charger whose limits never expire."""
    out_of_writes: bool = False
    """Its write budget is spent, so it keeps what it has unless a circuit needs that."""
    resting: bool = False
    """Its charger says that the car takes nothing."""
    stops_on_zero: bool = False
    """Its charger would end the transaction on a pause."""


@dataclass(slots=True, eq=False)
class _Bid:
    candidate: Candidate
    ev: ConnectedEv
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


class Allocator:
    """Turns a plan into amperes for each car, for the live site and for every replay.

    A share is 0 or at least the car's minimum, and the shares fit the capacity together. They are only targets: on a
    live site the gate decides when each may come into force. Call `assign` again whenever a car, the plan or the
    capacity has changed, and at `due_at`.
    """

    def __init__(self, wiring: Wiring, settings: Sharing) -> None:
        self._wiring = wiring
        self._settings = settings
        self.assigned_a = [0.0] * len(wiring.names)
        """What the last round put on each row, with what cannot be lowered."""
        self.scarce = False
        """Some car got less than it asked for."""
        self.due_at = math.inf
        """When a short charge, a long pause or a turn next ends, or a car will be taken to be full."""

    def assign(
        self,
        now: float,
        candidates: Iterable[Candidate],
        plan: Plan,
        planned: Collection[str],
        capacity: Capacity,
        free: Capacity | None = None,
        undrawn_a: Sequence[float] | None = None,
    ) -> None:
        """Sets each car's `assigned_a` and reason.

        `planned` are the cars that the plan knew of. `free` is the capacity less what no profile can lower, and
        `undrawn_a` is the present capacity less what cars out of reach draw.
        """
        # After the rows for now come those for ever, which only limits that never expire load.
        allocation = Allocation(list(itertools.chain(*free or capacity)))
        bids = [self._bid(now, candidate, allocation.free_a) for candidate in candidates]
        bids.sort(key=lambda bid: self._place(now, bid.ev))
        self._pause_standing(bids, Allocation(list(undrawn_a or capacity.now_a)))
        wanting = [bid for bid in bids if bid.allowed_a and not bid.ev.estimate.full and bid.ev.awaits == "nothing"]
        for bid in bids:
            self._give_minimum(now, bid, allocation)
        self._give_due(wanting, plan, allocation)
        for _, rank in itertools.groupby(wanting, key=lambda bid: (bid.ev.mode, bid.ev.priority)):
            peers = list(rank)
            allocation.share([self._ask_planned(bid, plan) for bid in peers])
            before_a = {bid.claim: bid.ev.assigned_a for bid in peers if bid.ev.id not in plan.due_kw}
            allocation.steady(before_a, self._settings.deadband_a)
        pool_a = self._pass_on(wanting, plan, planned, allocation)
        if self._wiring.phase_rows:
            self._even_out(wanting, min(pool_a, allocation.free_a[GRID_ROW]), capacity, allocation)
        self.scarce = any(bid.claim.full_row is not None for bid in wanting)
        # No car needs the rest, so it is not worth a lease.
        unfirm_a = max(0.0, capacity.now_a[GRID_ROW] - capacity.firm_a[GRID_ROW])
        allocation.free_a[GRID_ROW] -= unfirm_a
        for bid in bids:
            self._give_headroom(bid, allocation)
            self._record(now, bid)
        allocation.free_a[GRID_ROW] += unfirm_a
        self.assigned_a = [limit - left for limit, left in zip(capacity.now_a, allocation.free_a, strict=False)]
        self.due_at = self._next_timer(now, bids)

    def _next_timer(self, now: float, bids: Iterable[_Bid]) -> float:
        due_at, turn_s = math.inf, self._settings.turn_s if self.scarce else math.inf
        for bid in bids:
            ev = bid.ev
            turn_ends_at = math.inf if ev.estimate.full else ev.since + turn_s
            for at in ev.short_charge_until, self._wake_up_at(ev), turn_ends_at, ev.estimate.full_at:
                if now < at < due_at:
                    due_at = at
        return due_at

    def _wake_up_at(self, ev: ConnectedEv) -> float:
        if ev.assigned_a:
            return math.inf
        factor = _FULL_CAR_WAITS if ev.estimate.full and not ev.estimate.asleep else 1
        return ev.since + factor * self._settings.max_pause_s

    def _bid(self, now: float, candidate: Candidate, free_a: list[float]) -> _Bid:
        ev, estimate, reserved_a = candidate.ev, candidate.ev.estimate, candidate.reserved_a
        rows = rows_of(ev.outlet.circuits, candidate.phases)
        if candidate.standing_a is not None:
            rows += tuple((row + len(free_a) // 2, weight) for row, weight in rows)
        allowed_a = min(ev.outlet.max_a, candidate.cap_a)
        if estimate.failed_to_start:
            estimate.raise_minimum(min(allowed_a, *(reserved_a + max(0, free_a[row]) / weight for row, weight in rows)))
        min_a = round_up(estimate.min_a, candidate.step_a)
        if candidate.held_a < allowed_a:
            allowed_a = min(allowed_a, max(min_a, candidate.held_a))
        if ev.mode == "paused" or allowed_a < min_a:
            allowed_a = 0.0
        claim = Claim(rows=rows, min_a=min_a, step_a=candidate.step_a, reserved_a=reserved_a)
        return _Bid(candidate, ev, claim, allowed_a, min(allowed_a, max(min_a, estimate.wanted_a(now))))

    def _place(self, now: float, ev: ConnectedEv) -> tuple[bool, int, int, float]:
        """Among its peers a car keeps its place for a turn; after that it yields to any that has waited for one."""
        over = now >= ev.since + self._settings.turn_s
        if ev.assigned_a:
            return ev.mode != "now", -ev.priority, 2 if over else 0, -ev.since
        return ev.mode != "now", -ev.priority, 1 if over else 3, ev.since

    def _pause_standing(self, bids: Iterable[_Bid], undrawn: Allocation) -> None:
        """A current that is always reserved needs room like any other once a meter shows that others have taken it."""
        for bid in bids:
            if bid.candidate.standing_a and bid.allowed_a and not bid.ev.estimate.full:
                claim = Claim(rows=rows_of(bid.ev.outlet.circuits, bid.ev.estimate.phases), min_a=0.0)
                if not undrawn.give(claim, min(bid.allowed_a, bid.candidate.standing_a)):
                    bid.allowed_a, bid.claim.full_row = 0.0, claim.full_row

    def _give_minimum(self, now: float, bid: _Bid, allocation: Allocation) -> None:
        ev, settings = bid.ev, self._settings
        if not bid.allowed_a:
            bid.reason = "paused" if ev.mode == "paused" else "capped"
            return
        standing_a = min(bid.allowed_a, bid.candidate.standing_a) if bid.candidate.standing_a else 0.0
        if standing_a >= bid.claim.min_a:
            allocation.fill(bid.ask(standing_a, "standing"))
        if ev.awaits == "current":
            allocation.fill(bid.ask(bid.claim.min_a, "offered"))
            return
        authorised = ev.awaits == "nothing"
        never_pause = ev.outlet.never_pause or bid.candidate.stops_on_zero or ev.pauses >= settings.max_pauses
        if (authorised and not ev.started and settings.first_charge_s) or now < ev.short_charge_until:
            reason = "short_charge"
        elif now >= self._wake_up_at(ev):
            reason = "wake_up"
        elif authorised and not ev.estimate.full and never_pause:
            reason = "never_pause"
        else:
            return
        allocation.fill(bid.ask(bid.claim.min_a, reason))
        if bid.claim.amperes and not ev.assigned_a and reason != "never_pause":
            ev.short_charge_until = now + (_WAKE_UP_S if ev.started else settings.first_charge_s)

    def _give_due(self, wanting: Sequence[_Bid], plan: Plan, allocation: Allocation) -> None:
        """Rounded down for all of them, and then up where there is room."""
        by_id = {bid.ev.id: bid for bid in wanting} if plan.due_kw else {}
        for rounded, (car, kw) in itertools.product((round_down, round_up), plan.due_kw.items()):
            if bid := by_id.get(car):
                due_a = rounded(self._wiring.amperes(kw) / len(bid.ev.estimate.phases), bid.claim.step_a)
                allocation.fill(bid.ask(min(bid.wanted_a, max(bid.claim.min_a, due_a)), "plan"))

    def _ask_planned(self, bid: _Bid, plan: Plan) -> Claim:
        if bid.candidate.out_of_writes:
            return bid.ask(bid.allowed_a, "write_budget")
        if bid.ev.mode == "now":
            return bid.ask(bid.wanted_a, "now")
        if not (planned_kw := plan.charge_kw.get(bid.ev.id)):
            return bid.ask(0.0, "plan")
        planned_a = self._wiring.amperes(planned_kw) / len(bid.ev.estimate.phases)
        if planned_a >= bid.ev.estimate.max_a - 0.5:
            return bid.ask(bid.wanted_a, "plan")
        return bid.ask(min(bid.wanted_a, max(bid.claim.min_a, round(planned_a))), "plan")

    def _pass_on(self, wanting: Sequence[_Bid], plan: Plan, planned: Collection[str], allocation: Allocation) -> float:
        """Planned power that is not used goes to cars that were turned down, to those on standby, and to newcomers.

        Newcomers, which the plan did not know of, also get its spare room and the power that they had. Returns the
        amperes that are left.
        """
        by_id = {bid.ev.id: bid for bid in wanting}
        used_a = sum(bid.claim.amperes * len(bid.ev.estimate.phases) for bid in wanting)
        pool_a = self._wiring.amperes(sum(plan.charge_kw.values())) - used_a
        for car in plan.charge_kw:
            if pool_a < 3 * self._settings.deadband_a:
                break
            if (bid := by_id.get(car)) and bid.claim.full_row is None and 0 < bid.claim.amperes < bid.wanted_a:
                pool_a -= self._top_up(bid, pool_a, "passed_on", allocation)
        standby = [by_id[car] for car in plan.standby if car in by_id]
        newcomers = sorted((bid for bid in wanting if bid.ev.id not in planned), key=lambda bid: bid.ev.arrived_at)
        spare_kw = plan.spare_kw + sum(bid.ev.kw_at_plan for bid in newcomers)
        for queue, more_kw, reason in ((standby, 0.0, "passed_on"), (newcomers, spare_kw, "newcomer")):
            pool_a += self._wiring.amperes(more_kw)
            for bid in queue:
                pool_a -= self._top_up(bid, pool_a, reason, allocation)
                if not bid.claim.amperes and bid.claim.full_row is None:
                    bid.reason = "queue"
        return pool_a

    def _even_out(self, wanting: Sequence[_Bid], unused_a: float, capacity: Capacity, allocation: Allocation) -> None:
        """Only a car with no deadline and no precedence gives anything up."""
        unused_a -= _UNEVEN_SHARE * capacity.now_a[GRID_ROW]
        steerable = [bid for bid in wanting if not (bid.claim.reserved_a or bid.candidate.out_of_writes)]
        takers = [bid for bid in steerable if len(bid.candidate.phases) == 3 and bid.claim.full_row is not None]
        if unused_a > 0 and takers:
            rank = min(bid.ev.priority for bid in takers)
            plain = (bid for bid in steerable if bid.ev.mode == "smart" and bid.ev.leaves_at is None)
            givers = [bid.claim for bid in plain if len(bid.candidate.phases) == 1 and bid.ev.priority <= rank]
            takers.sort(key=lambda bid: not bid.claim.amperes)
            even_out(allocation, self._wiring.phase_rows, [bid.claim for bid in takers], givers, unused_a)

    def _top_up(self, bid: _Bid, pool_a: float, reason: str, allocation: Allocation) -> float:
        """Returns what it took from the pool."""
        before_a, phases = bid.claim.amperes, len(bid.ev.estimate.phases)
        if not bid.candidate.out_of_writes:
            allocation.fill(bid.ask(min(bid.wanted_a, before_a + pool_a / phases + 0.5), reason))
        return (bid.claim.amperes - before_a) * phases

    def _give_headroom(self, bid: _Bid, allocation: Allocation) -> None:
        """Room to spare lets a car show that it would take more, and a full one wake up."""
        claim, ev = bid.claim, bid.ev
        if (ev.estimate.full or ev.awaits == "token") and bid.allowed_a:
            allocation.give(claim, claim.min_a)
            bid.reason, claim.full_row = "unauthorised" if ev.awaits == "token" else "full", None
        elif claim.amperes and claim.amperes + claim.step_a > bid.wanted_a + TOLERANCE_A:
            if bid.wanted_a < ev.outlet.max_a and not bid.candidate.out_of_writes:
                bid.reason = "car_limit" if bid.wanted_a < bid.allowed_a else "capped"
            roomy_a = ev.estimate.max_a + PROBE_A
            keep = claim.amperes < ev.assigned_a <= roomy_a + self._settings.deadband_a
            if keep or not self.scarce:
                allocation.give(claim, round_down(min(bid.allowed_a, ev.assigned_a if keep else roomy_a), claim.step_a))
            claim.full_row = None

    def _record(self, now: float, bid: _Bid) -> None:
        ev, claim = bid.ev, bid.claim
        if bool(claim.amperes) != bool(ev.assigned_a):
            woken = ev.since <= ev.short_charge_until and now - ev.short_charge_until < _WAKE_UP_S
            ev.pauses += not claim.amperes and not woken and not ev.estimate.full
            ev.since = now
            if not claim.amperes and not bid.candidate.resting:
                ev.estimate.pause()
        ev.started |= claim.amperes > 0
        ev.assigned_a, ev.reason, ev.reason_detail = claim.amperes, bid.reason, ""
        if claim.full_row is not None:
            row = claim.full_row % len(self._wiring.names)
            ev.reason = "circuit" if self._wiring.is_circuit(row) else "grid"
            ev.reason_detail = f"{self._wiring.names[row]} L{(row - 1) % 3 + 1}" if ev.reason == "circuit" else ""
