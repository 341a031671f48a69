"""Sums over all connectors of what may be in force, and the test that every write must pass.

All grants end by a common horizon, and no fallback current is set to start before it. So the future has two parts:
until the horizon the `held` sums bound every row, and after it the `lasting` sums do.
"""

import heapq
import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass

from classcharge.config.safety import Safety
from classcharge.config.wiring import NO_LOAD, Tally, Wiring, higher, load_of, lower
from classcharge.controller.regulator.connector import Connector
from classcharge.controller.safety.envelope import Piece, peak

_TRUSTED_SHARE_OF_PERIOD = 0.25


@dataclass(frozen=True, slots=True)
class Capacity:
    """What each row may carry."""

    now_a: list[float]
    """With what fresh readings allow."""
    firm_a: list[float]
    """With no PV, no battery and no meter."""


class Ledger:
    def __init__(self, wiring: Wiring, safety: Safety, connectors: Iterable[Connector], now: float) -> None:
        self.safety = safety
        self.connectors = list(connectors)
        self.period_s = 0.4 * safety.handover_s
        """The horizon moves by this much at a time, and lies one to two periods ahead."""
        self.held = Tally(wiring)
        """The most that may be in force at any time until the horizon."""
        self.firm = Tally(wiring)
        """The part of `held` that no short lease ends."""
        self.lasting = Tally(wiring)
        """The most that may be in force after the horizon."""
        self.fixed = Tally(wiring)
        """The part of `held` that no write can be counted on to lower."""
        self.fixed_lasting = Tally(wiring)
        self.drawn = Tally(wiring)
        """What cars draw: the last meter value, within the limits that may be in force."""
        self.drawn_least = Tally(wiring)
        """The same, if reductions that are still settling have already acted."""
        self.changed = True
        self.fixed_changed = True
        """Set when the sums of that name move; whoever acts on them clears it."""
        self._due: list[tuple[float, int, Connector]] = []
        self._due_at: dict[Connector, float] = {}
        self._order = itertools.count()
        ends = (piece.end for connector in self.connectors for piece in connector.envelope.pieces)
        self.horizon = max([self._horizon_at(now), *(end for end in ends if end < math.inf)])
        for connector in self.connectors:
            self.refresh(connector, now)

    def _horizon_at(self, now: float) -> float:
        return (now // self.period_s + 2) * self.period_s

    def handover(self, now: float) -> float:
        """When fallback currents should start. It moves half a period before the horizon follows."""
        return max(self.horizon, self._horizon_at(now + self.period_s / 2))

    def is_timed(self, connector: Connector) -> bool:
        """Whether its grants can be trusted to expire. If not, they and its fallback current are reserved for ever."""
        return connector.traits.timed and abs(connector.clock_offset_s) <= _TRUSTED_SHARE_OF_PERIOD * self.period_s

    def standing_a(self, connector: Connector) -> float:
        return 0.0 if self.is_timed(connector) else connector.fallback_a

    def advance(self, now: float) -> None:
        if self._horizon_at(now) > self.horizon:
            self.horizon = self._horizon_at(now)
            self.changed = True
            for connector in self.connectors:
                self.refresh(connector, now)
        while self._due and self._due[0][0] <= now:
            at, _, connector = heapq.heappop(self._due)
            if self._due_at.get(connector) == at:
                self.refresh(connector, now)

    def refresh(self, connector: Connector, now: float) -> None:
        """Call after anything about a connector has changed."""
        due_at = connector.envelope.expire(now)
        if due_at != self._due_at.get(connector):
            self._due_at[connector] = due_at
            if due_at < math.inf:
                heapq.heappush(self._due, (due_at, next(self._order), connector))
        outlet, pieces = connector.outlet, connector.envelope.pieces
        soon = [piece for piece in pieces if piece.start < self.horizon]
        standing = [piece for piece in soon if not piece.replaced]
        lasting = [piece for piece in pieces if piece.end == math.inf]
        steerable = (connector.traits.slot, "default") if connector.online and not connector.failures else ()

        forced = NO_LOAD
        if connector.reserved_in_full or (connector.ignores_limits and not connector.empty):
            unmetered = connector.reserved_in_full or connector.drawn is None
            forced = load_of(outlet.max_a, outlet.phases) if unmetered else connector.drawn or NO_LOAD
        floor = higher(forced, load_of(self.standing_a(connector), outlet.phases))
        fixed = peak(piece for piece in standing if not (piece.grant and piece.slot in steerable))
        fixed_lasting = peak(piece for piece in lasting if not (piece.grant and piece.slot in steerable))

        self.changed |= self.held.set(outlet, higher(forced, peak(soon)))
        self.changed |= self.firm.set(outlet, higher(forced, peak(piece for piece in standing if not piece.leased)))
        self.changed |= self.lasting.set(outlet, higher(forced, peak(lasting)))
        self.fixed_changed |= self.fixed.set(outlet, higher(floor, fixed))
        self.fixed_changed |= self.fixed_lasting.set(outlet, higher(floor, fixed_lasting))
        self.refresh_drawn(connector, now)

    def refresh_drawn(self, connector: Connector, now: float) -> None:
        """Call after a meter value."""
        drawn = least = connector.drawn
        if connector.visit is None and drawn is None:
            drawn = least = NO_LOAD
        elif drawn is None or least is None or not connector.ignores_limits:
            current = [piece for piece in connector.envelope.pieces if piece.start <= now]
            allowed = peak(current)
            # Without meter values the whole grant counts as drawn, but only once the car has had time to start.
            if drawn is None:
                drawn = allowed if connector.steady_offer_a(now) and not connector.resting else NO_LOAD
            drawn = lower(drawn, allowed)
            least = drawn if len(current) < 2 else lower(drawn, load_of(current[-1].amperes, current[-1].phases))
        self.drawn.set(connector.outlet, drawn)
        self.drawn_least.set(connector.outlet, least)

    def full_row(self, connector: Connector, piece: Piece, capacity: Capacity) -> int | None:
        """A row that writing `piece` could overload at some future instant; None if it is safe."""
        if connector.envelope.covers(piece):
            return None
        tests = []
        if piece.start < self.horizon:
            tests.append((self.held, capacity.now_a))
            if not piece.leased:
                tests.append((self.firm, capacity.firm_a))
        if piece.end == math.inf:
            tests.append((self.lasting, capacity.firm_a))
        rows = (tally.full_row(connector.outlet, piece.amperes, piece.phases, limits) for tally, limits in tests)
        return next((row for row in rows if row is not None), None)
