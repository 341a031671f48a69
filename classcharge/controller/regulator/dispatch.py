"""Decides which profiles to write, so that the amperes assigned come into force without ever breaking a circuit."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

from classcharge.config.wiring import GRID_ROW, TOLERANCE_A
from classcharge.controller.allocation.claims import round_down
from classcharge.controller.regulator.connector import Connector
from classcharge.controller.safety.envelope import Piece
from classcharge.controller.safety.ledger import Capacity, Ledger

Outcome = Literal["accepted", "refused", "not_sent", "unknown"]

_BACKDATE_S = 60
"""Schedules start in the past, or a slow clock would leave a gap before them."""
_BACKDATE_LASTING_S = 86_400
"""Where no end depends on it, far enough for a clock that is set to the wrong time zone."""
_RENEWALS_PER_ROUND = 100
"""All connectors are due at the same instant, but have minutes to spare."""
_RENEW_AHEAD_S = 30.0
_SMALL_RAISE_AFTER_S = 300.0
_RESEND_AFTER_S = 3.0
_LONGEST_RETRY_S = 120.0


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Write:
    """One profile to send. Times are on the charger's clock."""

    connector: Connector
    piece: Piece
    transaction_id: str | None
    start: int
    periods: tuple[tuple[int, float], ...]
    duration_s: int | None
    watt_phases: int
    """A limit in watts is for this many phases: those that its car has been seen to use."""
    reduction: bool
    """It only takes away. Anything else must be recorded durably before it is sent."""


class Dispatcher:
    def __init__(self, ledger: Ledger, deadband_a: float) -> None:
        self._ledger = ledger
        self._safety = ledger.safety
        self._deadband_a = deadband_a
        self._firm_wanted_a = 0.0
        self._firm_excess_a = 0.0
        self.due_at = -math.inf
        """When there is next something to write, even if nothing changes."""
        self.unsettled = set(ledger.connectors)
        """Connectors of which something has changed, until their default profile is as it should be."""
        self._content: dict[Connector, tuple[float, float]] = {}
        """The amperes that a connector's grant was last found right for, and until when."""

    def writes(self, now: float, occupied: Iterable[Connector], capacity: Capacity, *, raises: bool) -> list[Write]:
        """What to send now, reductions first. With `raises` off, only those."""
        # Firm grants become leases when the firm limit falls, or to make room for chargers that cannot lease.
        firm_a = capacity.firm_a[GRID_ROW]
        wanted_a = self._firm_wanted_a if capacity.now_a[GRID_ROW] > firm_a else 0.0
        self._firm_excess_a = self._ledger.firm.sums[GRID_ROW] + wanted_a - firm_a
        self._firm_wanted_a = 0.0
        if self._firm_excess_a > TOLERANCE_A:
            self._content.clear()
        writes, due_at, renewals = [], math.inf, 0
        defaults = sorted(self.unsettled, key=lambda each: (each.outlet.charger_id, each.outlet.connector_id))
        for connector in dict.fromkeys([*occupied, *defaults]):
            content, visit = self._content.get(connector), connector.visit
            if (
                content
                and visit
                and content[0] == visit.assigned_a
                and now < content[1]
                and connector not in self.unsettled
            ):
                due_at = min(due_at, content[1])
                continue
            self._content.pop(connector, None)
            self.due_at = math.inf
            if not connector.online or connector.released:
                self.unsettled.discard(connector)
            elif not connector.writing and self._reached(now, connector.retry_at):
                write = self._next_write(connector, now, capacity, raises)
                if write is not None and _only_renews(write) and (renewals := renewals + 1) > _RENEWALS_PER_ROUND:
                    self.due_at = now + 0.5
                elif write is not None:
                    self._begin(write, now)
                    writes.append(write)
            due_at = min(due_at, self.due_at)
        self.due_at = due_at
        return sorted(writes, key=lambda write: not write.reduction)

    def reply(self, write: Write, outcome: Outcome, now: float) -> None:
        connector, piece = write.connector, write.piece
        connector.writing = False
        if outcome == "accepted":
            self._accepted(connector, piece, now)
        else:
            if outcome == "unknown":
                connector.confirmed.pop(piece.slot, None)
                connector.envelope.merge_unanswered(piece.slot)
            else:
                connector.envelope.remove(piece)
            connector.failures += outcome != "not_sent"
            connector.retry_at = now + min(_LONGEST_RETRY_S, 2.0 ** min(connector.failures, 10))
        self.unsettled.add(connector)
        self.due_at = now
        self._ledger.refresh(connector, now)

    def _accepted(self, connector: Connector, piece: Piece, now: float) -> None:
        connector.failures = 0
        if piece not in connector.envelope.pieces:
            return  # Its transaction has ended, or the charger's limits were forgotten meanwhile.
        before_a = connector.limit_a(now) or 0.0
        connector.envelope.confirm(piece, now if connector.empty else now + self._safety.settle_s)
        connector.confirmed[piece.slot] = piece
        if piece.grant:
            if piece.amperes or connector.granted_at > -math.inf:  # A car's first current waits for no interval.
                connector.granted_at = now
            resumed = connector.traits.resend_after_resume and not before_a and piece.amperes
            connector.resend_at = now + _RESEND_AFTER_S if resumed else math.inf
        if (connector.limit_a(now) or 0.0) > before_a:
            connector.raised_at = now

    def _reached(self, now: float, instant: float) -> bool:
        if instant > now:
            self.due_at = min(self.due_at, instant)
        return instant <= now

    def _next_write(self, connector: Connector, now: float, capacity: Capacity, raises: bool) -> Write | None:
        grant = self._grant(connector, now, capacity, raises) if connector.visit else None
        default = self._default(connector, now, capacity) if connector in self.unsettled else None
        if grant is None and default is None:
            return None
        # A charger that refuses one kind of profile must still be offered the other.
        pieces = (default, grant) if connector.failures % 2 else (grant, default)
        writes = (self._write(connector, piece, now) for piece in pieces if piece is not None)
        return next((write for write in writes if raises or write.reduction), None)

    def _default(self, connector: Connector, now: float, capacity: Capacity) -> Piece | None:
        """The default profile: nothing until the hand-over, then the fallback current."""
        timed = self._ledger.is_timed(connector) and connector.fallback_a > 0
        start = self._ledger.handover(now) if timed else -math.inf
        piece = Piece(slot="default", amperes=connector.fallback_a, phases=connector.outlet.phases, start=start)
        sure = connector.confirmed.get("default")
        carries_grant = connector.traits.slot == "default" and connector.visit is not None
        if carries_grant or (sure and not sure.grant and (sure.amperes, sure.start) == (piece.amperes, start)):
            self.unsettled.discard(connector)
            return None
        if self._ledger.full_row(connector, piece, capacity) is None:
            return piece
        return None if sure and not sure.amperes else replace(piece, amperes=0.0, start=-math.inf)

    def _grant(self, connector: Connector, now: float, capacity: Capacity, raises: bool) -> Piece | None:
        assert connector.visit is not None
        slot, target_a = connector.traits.slot, connector.visit.assigned_a
        highest = connector.envelope.highest(slot)
        if slot == "transaction" and highest is None and target_a == self._ledger.standing_a(connector):
            return None  # The default says the same.
        sure = connector.confirmed.get(slot)
        target_a = self._within_reach_a(connector, target_a, sure.amperes if sure else 0.0, capacity)
        reduction = highest is not None and target_a < highest.amperes
        if not reduction and sure is not None and not self._worth_writing(connector, sure, target_a, now):
            self._content[connector] = target_a, min(self.due_at, sure.end)
            return None

        end = self._ledger.horizon if self._ledger.is_timed(connector) else math.inf
        piece = Piece(slot=slot, amperes=target_a, phases=connector.phases, end=end, grant=True)
        options = [piece] if self._firm_excess_a <= TOLERANCE_A or not self._leasable(connector) or not target_a else []
        if self._leasable(connector):
            options.append(replace(piece, end=min(end, now + self._safety.lease_s), leased=True))
        if reduction and highest is not None:
            lowered = replace(piece, end=min(end, highest.end), leased=highest.leased)
            options = [*options, lowered] if raises else [lowered]
        chosen = next((each for each in options if self._ledger.full_row(connector, each, capacity) is None), None)
        if chosen is None and not self._leasable(connector):
            self._firm_wanted_a += (target_a - (sure.amperes if sure else 0.0)) * len(piece.phases)
        elif chosen is not None and chosen.leased and sure is not None and not sure.leased:
            self._firm_excess_a -= sure.amperes * len(sure.phases)
        return chosen

    def _within_reach_a(self, connector: Connector, target_a: float, known_a: float, capacity: Capacity) -> float:
        outlet, ledger = connector.outlet, self._ledger
        if not self._leasable(connector) and ledger.is_timed(connector):
            # Its share may rest on PV, which it cannot be given.
            firm_a = ledger.firm.room_a(outlet, connector.phases, capacity.firm_a)
            if firm_a + TOLERANCE_A < target_a:
                self._firm_wanted_a += (target_a - known_a) * len(connector.phases)
                target_a = _usable_a(connector, firm_a)
        # One that counts at its maximum may hold less, so a raise would pass the ledger although it does not fit.
        pieces = connector.envelope.pieces
        if target_a > known_a and any(each.end == math.inf and each.amperes == outlet.max_a for each in pieces):
            room_a = ledger.held.room_a(outlet, outlet.phases, capacity.now_a)
            return min(target_a, max(known_a, _usable_a(connector, room_a)))
        return target_a

    def _worth_writing(self, connector: Connector, sure: Piece, target_a: float, now: float) -> bool:
        """Whether to replace a grant that need not be lowered."""
        if self._reached(now, connector.resend_at) or (target_a and sure.phases != connector.phases):
            return True
        if target_a and not sure.leased and self._firm_excess_a > TOLERANCE_A and self._leasable(connector):
            return True
        if sure.amperes and sure.end < math.inf:
            ahead_s = self._clock_doubt_s(connector) + _RENEW_AHEAD_S
            if self._reached(now, sure.end - (ahead_s if sure.leased else max(ahead_s, self._ledger.period_s / 2))):
                return True
        if target_a <= sure.amperes:
            return False
        small = sure.amperes and target_a - sure.amperes < self._deadband_a
        wait_s = max(connector.traits.min_write_interval_s, _SMALL_RAISE_AFTER_S if small else 0.0)
        return self._reached(now, connector.granted_at + wait_s)

    def _clock_doubt_s(self, connector: Connector) -> float:
        """How much earlier than counted a grant may really end."""
        return 2 * self._safety.clock_skew_s + abs(connector.clock_offset_s)

    def _leasable(self, connector: Connector) -> bool:
        lasts_s = self._safety.lease_s - self._clock_doubt_s(connector) - _RENEW_AHEAD_S
        return self._ledger.is_timed(connector) and lasts_s >= _RENEW_AHEAD_S

    def _write(self, connector: Connector, piece: Piece, now: float) -> Write:
        """A measured clock offset may be corrected at any moment, so times must hold both with it and without."""
        slow_s = max(0.0, -connector.clock_offset_s) + self._safety.clock_skew_s
        fast_s = max(0.0, connector.clock_offset_s) + self._safety.clock_skew_s
        start = math.floor(now - slow_s - (_BACKDATE_LASTING_S if piece.end == math.inf else _BACKDATE_S))
        periods: tuple[tuple[int, float], ...] = ((0, piece.amperes),)
        if piece.start > now:
            periods = ((0, 0.0), (math.ceil(piece.start + fast_s) - start, piece.amperes))
        highest = connector.envelope.highest(piece.slot)
        in_transaction = piece.slot == "transaction" and connector.visit is not None
        return Write(
            connector=connector,
            piece=piece,
            transaction_id=connector.visit.transaction_id if connector.visit and in_transaction else None,
            start=start,
            periods=periods,
            duration_s=None if piece.end == math.inf else max(1, math.floor(piece.end - slow_s) - start),
            watt_phases=len(piece.phases),
            reduction=highest is not None and piece.amperes < highest.amperes and connector.envelope.covers(piece),
        )

    def _begin(self, write: Write, now: float) -> None:
        connector = write.connector
        connector.writing = True
        connector.writes_owed, connector.written_at = connector.owed_writes(now) + 1, now
        connector.envelope.add(write.piece)
        self._ledger.refresh(connector, now)


def _usable_a(connector: Connector, room_a: float) -> float:
    amperes = round_down(room_a, connector.traits.step_a)
    return amperes if amperes >= connector.outlet.min_a else 0.0


def _only_renews(write: Write) -> bool:
    sure, piece = write.connector.confirmed.get(write.piece.slot), write.piece
    return sure is not None and not (sure.leased or piece.leased) and sure.amperes == piece.amperes
