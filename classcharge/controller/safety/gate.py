"""The gate: it keeps rules 1 and 2 of docs/safety.md, whatever is proposed to it.

Every grant that ends does so by a common horizon. So the future has two parts, and each is summed by itself: `held`
bounds every row until the horizon, and `lasting` after it. `firm` is the part of `held` that no lease ends (rule 3).
"""

import heapq
import itertools
import math
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Any, Literal, NamedTuple

from classcharge.config.premises import MIN_CURRENT_A
from classcharge.config.safety import Safety
from classcharge.config.wiring import FIRST_CIRCUIT_ROW, TOLERANCE_A, Phases, Wiring
from classcharge.controller.loads import Capacity, Load, RowSums
from classcharge.controller.safety.carry_over import after_edit, with_clock_moved
from classcharge.controller.safety.envelope import Envelope, Limit, Traits, merged, peak
from classcharge.controller.safety.profile import BACKDATE_LASTING_S, ApprovedProfile, profile_for

Reply = Literal["accepted", "refused", "not_sent", "unknown"]

_TRUSTED_OFFSET = 0.25
"""Limits are trusted to expire on a clock that is off by at most this share of `period_s`."""
_MAX_UNANSWERED = 8
_LONG_AGO = 1_000_000_000
_serials = itertools.count(1)


class Headroom(NamedTuple):
    """The amperes that the other connectors leave in each sum; infinite in one that a limit would not enter."""

    held_a: float
    firm_a: float
    lasting_a: float


class Gate:
    """Holds what may be in force on every connector, and agrees to a profile only if the circuits bear it for ever.

    It guarantees that no profile from `submit` takes a row over its capacity at any future instant, whichever profiles
    arrive, and that a lowered limit counts until `settle_s` after the acknowledgement. Proposals may be nonsense.

    Its caller owes it the truth in the methods under "Evidence", and must send a charger no profile but those that it
    returns. Connectors go by their names. One of which nothing is known counts at its hardware maximum.
    """

    def __init__(self, wiring: Wiring, safety: Safety, now: float, known: Mapping[str, Envelope] | None = None) -> None:
        """`known` is what an earlier gate held, in this process or in one before it."""
        self.safety = safety
        self.period_s = 0.4 * safety.handover_s
        """The horizon moves by this much at a time, and lies one to two periods ahead."""
        self._rated_a = wiring.firm_a
        self._capacity = Capacity(wiring.firm_a, wiring.firm_a)
        self._held, self._firm, self._lasting = RowSums(wiring), RowSums(wiring), RowSums(wiring)
        self._envelopes: dict[str, Envelope] = {}
        self._changed: set[str] = set()
        self._expiries: list[tuple[float, str]] = []
        self._next_expiry: dict[str, float] = {}
        self._horizon = self._horizon_at(now)
        for envelope in after_edit(known or {}, wiring):
            self._store(envelope, now)

    # What it holds

    def __getitem__(self, name: str) -> Envelope:
        return self._envelopes[name]

    @property
    def envelopes(self) -> Mapping[str, Envelope]:
        return MappingProxyType(self._envelopes)

    @property
    def horizon(self) -> float:
        return self._horizon

    @property
    def held_a(self) -> Sequence[float]:
        """For each row, the most that may be in force until the horizon."""
        return tuple(self._held.sums)

    @property
    def firm_a(self) -> Sequence[float]:
        return tuple(self._firm.sums)

    def handover(self, now: float) -> float:
        """When fallback currents should start. It moves half a period before the horizon follows."""
        return max(self._horizon, self._horizon_at(now + self.period_s / 2))

    def is_timed(self, name: str) -> bool:
        """Whether its limits can be trusted to start and end on time. If not, only constant ones are agreed to."""
        envelope = self._envelopes[name]
        return envelope.traits.timed and abs(envelope.clock_offset_s) <= _TRUSTED_OFFSET * self.period_s

    def take_changed(self) -> set[str]:
        """The connectors whose envelopes have changed since the last call."""
        changed, self._changed = self._changed, set()
        return changed

    # Proposals

    def headroom(self, name: str, proposal: Limit) -> Headroom:
        envelope, (now_a, firm_a) = self._envelopes[name], self._capacity
        place, soon = (envelope.counted, _phases(envelope, proposal)), proposal.start < self._horizon
        return Headroom(
            self._held.room_a(*place, now_a) if soon else math.inf,
            self._firm.room_a(*place, firm_a) if soon and not proposal.leased else math.inf,
            self._lasting.room_a(*place, firm_a) if proposal.end == math.inf else math.inf,
        )

    def accepts(self, name: str, proposal: Limit, now: float) -> bool:
        """Whether it is well formed, and either within a limit that was agreed before or within the headroom."""
        self.advance(now)
        envelope = self._envelopes[name]
        # With two profiles under way, nobody could know which the charger applies last.
        if envelope.pending is not None or envelope.released or not self._is_well_formed(name, proposal, now):
            return False
        limit = proposal._replace(phases=_phases(envelope, proposal))
        if not limit.amperes or any(own.covers(limit) for own in envelope.limits if not own.assumed):
            return True
        return all(limit.amperes <= room_a + TOLERANCE_A for room_a in self.headroom(name, limit))

    def submit(self, name: str, proposal: Limit, now: float, *, raises: bool = True) -> ApprovedProfile | None:
        """The profile to send, which counts from now on, or None. With `raises` off, only a reduction is agreed to."""
        if not self.accepts(name, proposal, now):
            return None
        envelope, serial = self._envelopes[name], next(_serials)
        limit = Limit(*proposal[:6], _phases(envelope, proposal), serial)
        if limit.purpose == "transaction":
            limit = limit._replace(transaction_id=envelope.transaction_id)
        profile = profile_for(envelope, limit, now, self.safety.clock_skew_s)
        if not (raises or profile.reduction):
            return None
        self._update(name, now, limits=(*envelope.limits, limit), pending=serial)
        return profile

    def submit_withdrawal(self, name: str, now: float) -> ApprovedProfile | None:
        """Clears its TxProfile, whichever transaction that is of. Agreed to only above a default that is known."""
        envelope, limit = self._envelopes[name], Limit("transaction", 0.0, serial=next(_serials))
        if envelope.pending is not None or envelope.released or envelope.unlimited:
            return None
        self._update(name, now, limits=(*envelope.limits, limit), pending=limit.serial)
        return ApprovedProfile(connector=name, limit=limit, start=0, periods=(), reduction=True)

    def fits_unlimited(self, name: str, now: float) -> bool:
        """Whether the others leave room for its hardware maximum, for ever."""
        self.advance(now)
        unknown = self._envelopes[name].unknown("default")
        return min(self.headroom(name, unknown)) + TOLERANCE_A >= unknown.amperes

    def submit_clearing(self, name: str, now: float) -> bool:
        """Whether a released connector's profiles may be cleared."""
        envelope = self._envelopes[name]
        if agreed := self.fits_unlimited(name, now) and envelope.released and envelope.pending is None:
            self.forget_limits(name, now)
        return agreed

    def shut_off(self, name: str, charger_time: float) -> ApprovedProfile:
        """For a connector that the site does not list. It starts long ago, even by a clock that was never set."""
        assert name not in self._envelopes
        start = min(_LONG_AGO, math.floor(charger_time) - BACKDATE_LASTING_S)
        return ApprovedProfile(connector=name, limit=Limit("default", 0.0), start=start, periods=((0, 0.0),))

    def set_capacity(self, capacity: Capacity) -> None:
        """What meters and temporary limits allow. Only the grid connection can be given more than the site file's."""
        now_a, firm_a = (list(map(min, self._rated_a, amperes)) for amperes in capacity)
        self._capacity = Capacity([*capacity.now_a[:FIRST_CIRCUIT_ROW], *now_a[FIRST_CIRCUIT_ROW:]], firm_a)

    def _is_well_formed(self, name: str, limit: Limit, now: float) -> bool:
        envelope = self._envelopes[name]
        ends, starts = limit.end != math.inf, limit.start != -math.inf
        if limit.purpose == "transaction":
            has_form = envelope.transaction_id is not None and not starts
        else:
            has_form = not ends and limit.start < math.inf  # A default that ends would leave no limit at all.
        return (
            has_form
            and (limit.amperes == 0 or MIN_CURRENT_A <= limit.amperes <= envelope.outlet.max_a)
            and (not (starts or ends) or self.is_timed(name))
            and (not ends or now < limit.end <= self._horizon)
            and (not limit.leased or limit.end <= now + self.safety.lease_s)
        )

    # Evidence

    def advance(self, now: float) -> None:
        """Time has passed: limits expire, and the horizon moves."""
        if self._horizon_at(now) > self._horizon:
            self._horizon = self._horizon_at(now)
            for envelope in list(self._envelopes.values()):
                self._store(envelope, now)
        while self._expiries and self._expiries[0][0] <= now:
            at, name = heapq.heappop(self._expiries)
            if self._next_expiry.get(name) == at:
                self._store(self._envelopes[name], now)

    def answered(self, profile: ApprovedProfile, reply: Reply, now: float) -> bool:
        """What came of a profile. Returns whether it is now known to be in force."""
        envelope, sent = self._envelopes[profile.connector], profile.limit
        if not envelope.awaits(sent):
            return False
        limits = list(envelope.limits)
        # It is gone if its transaction has ended meanwhile, or the connector's limits were forgotten.
        index = next((index for index, limit in enumerate(limits) if limit.serial == sent.serial), None)
        if index is not None and reply == "accepted":
            limits[:index] = [
                self._settling(envelope, old, now) if old.purpose == sent.purpose else old for old in limits[:index]
            ]
            if not profile.periods:
                del limits[index]
        elif index is not None and reply in ("refused", "not_sent"):
            del limits[index]
        elif len(many := [old for old in limits if old.purpose == sent.purpose and not old.replaced]) > _MAX_UNANSWERED:
            limits = [*(limit for limit in limits if limit not in many), merged(many)]
        self._update(profile.connector, now, limits=tuple(limits), pending=None)
        as_sent = (each for each in limits if each.serial == sent.serial and not (each.assumed or each.before_edit))
        return reply == "accepted" and any(as_sent)

    def abandon(self, name: str, now: float) -> None:
        """No reply will come to its last profile, which therefore goes on counting."""
        self._update(name, now, pending=None)

    def start_transaction(self, name: str, transaction_id: str, now: float, *, inherited: bool = False) -> None:
        """An inherited one began unseen, and may have an unknown profile. An earlier one's limits go on counting."""
        self._update(name, now, transaction_id=transaction_id, empty=False, car_phases=())
        envelope = self._envelopes[name]
        # Some chargers do not apply a new default to a running transaction, so an unknown one stays with it.
        if (inherited or envelope.unlimited) and envelope.traits.slot == "transaction":
            self.assume(name, envelope.unknown("transaction")._replace(transaction_id=transaction_id), now)

    def end_transaction(self, name: str, transaction_id: str, now: float) -> None:
        """The charger has reported its stop."""
        envelope = self._envelopes[name]
        self._update(name, now, limits=tuple(each for each in envelope.limits if each.transaction_id != transaction_id))
        if envelope.transaction_id == transaction_id:
            self._update(name, now, transaction_id=None, car_phases=())

    def see_phases(self, name: str, phases: Phases, now: float) -> None:
        """The car uses these phases. Its grants count on them too, and new grants on them alone."""
        limits = tuple(
            limit._replace(phases=tuple(sorted({*limit.phases, *phases}))) if limit.grant else limit
            for limit in self._envelopes[name].limits
        )
        self._update(name, now, limits=limits, car_phases=phases)

    def assume(self, name: str, limit: Limit, now: float) -> None:
        """Counts a limit that may be in force although it was not sent from here."""
        self._update(name, now, limits=(*self._envelopes[name].limits, limit._replace(assumed=True)))

    def forget_limits(self, name: str, now: float) -> None:
        """Nothing is known of its profiles any more."""
        self._store(self._envelopes[name].forgotten(), now)

    def see_connection(self, name: str, now: float) -> None:
        envelope = self._envelopes[name]
        if envelope.switched_off:
            envelope = envelope.forgotten(grant_too=True)
        self._store(envelope._replace(has_connected=True, switched_off=False), now)

    def switch_off(self, name: str, now: float) -> None:
        """An operator says that it has no power."""
        self._update(name, now, switched_off=True, transaction_id=None, edited=None)

    def set_foreign(self, name: str, foreign: bool, now: float) -> None:
        """Whether it may hold profiles of others. Its car needs time to follow ours once those have gone."""
        envelope = self._envelopes[name]
        if envelope.foreign and not foreign:
            self.assume(name, self._settling(envelope, envelope.unknown("default"), now), now)
        self._update(name, now, foreign=foreign)

    def drop_if_idle(self, name: str) -> bool:
        """Forgets a connector that the site does not list, once it is sure to draw nothing ever again."""
        envelope = self._envelopes[name]
        lasts = envelope.switched_off or (envelope.traits.keeps_limit and envelope.pending is None)
        if idle := not envelope.listed and lasts and not any(peak(envelope.limits, envelope.floor)):
            del self._envelopes[name]
            self._changed.discard(name)
            self._next_expiry.pop(name)
        return idle

    def set_traits(self, name: str, traits: Traits, now: float) -> None:
        self._update(name, now, traits=traits)

    def set_clock_offset(self, name: str, offset_s: float, now: float) -> None:
        """Its profiles allowed for any offset between 0 and the one known before."""
        envelope = self._envelopes[name]
        beyond_s = offset_s - sorted((0.0, offset_s, envelope.clock_offset_s))[1]
        if abs(beyond_s) > self.safety.clock_skew_s:
            envelope = with_clock_moved(envelope, beyond_s)
        self._store(envelope._replace(clock_offset_s=offset_s), now)

    def set_empty(self, name: str, empty: bool, now: float) -> None:
        self._update(name, now, empty=empty)

    def set_released(self, name: str, released: bool, now: float) -> None:
        self._update(name, now, released=released)

    def set_excess(self, name: str, load: Load, now: float) -> None:
        self._update(name, now, excess=load)

    # The sums

    def _horizon_at(self, now: float) -> float:
        return (now // self.period_s + 2) * self.period_s

    def _settling(self, envelope: Envelope, limit: Limit, now: float) -> Limit:
        """A limit that has been replaced counts until a car has had time to follow."""
        acted_at = now if envelope.vacant and not limit.grant else now + self.safety.settle_s
        return limit._replace(end=min(limit.end, acted_at), replaced=True)

    def _update(self, name: str, now: float, **changes: Any) -> None:
        if (envelope := self._envelopes[name]._replace(**changes)) != self._envelopes[name]:
            self._store(envelope, now)

    def _store(self, envelope: Envelope, now: float) -> None:
        """The only place where an envelope or a sum changes."""
        limits = () if envelope.switched_off else tuple(it for it in envelope.limits if it.end > max(now, it.start))
        if envelope.edited and not (envelope.uncontrolled or any(it.before_edit and it.amperes for it in limits)):
            envelope = envelope._replace(edited=None)
        outlet, floor = envelope.counted, envelope.floor
        self._envelopes[outlet.name] = envelope if limits == envelope.limits else envelope._replace(limits=limits)
        self._changed.add(outlet.name)
        soon = [limit for limit in limits if limit.start < self._horizon]
        self._held.set(outlet, peak(soon, floor))
        self._firm.set(outlet, peak((limit for limit in soon if not (limit.leased or limit.replaced)), floor))
        self._lasting.set(outlet, peak((limit for limit in limits if limit.end > self._horizon), floor))
        expiry = min((limit.start if limit.start > now else limit.end for limit in limits), default=math.inf)
        if expiry != self._next_expiry.get(outlet.name) and expiry < math.inf:
            heapq.heappush(self._expiries, (expiry, outlet.name))
        self._next_expiry[outlet.name] = expiry


def _phases(envelope: Envelope, limit: Limit) -> Phases:
    return envelope.grant_phases if limit.purpose == "transaction" else envelope.outlet.phases
