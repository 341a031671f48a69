"""What the cars draw and what cannot be lowered, summed by row. The guard and the allocator plan by these."""

import math
from collections.abc import Iterable

from classcharge.config.wiring import Wiring
from classcharge.controller.allocation.allocator import Candidate
from classcharge.controller.allocation.connected_ev import ConnectedEv
from classcharge.controller.loads import NO_LOAD, Capacity, RowSums, higher, load_of, lower
from classcharge.controller.regulator.connector import Connector
from classcharge.controller.safety.envelope import peak
from classcharge.controller.safety.gate import Gate

_GIVE_UP_AFTER_FAILURES = 3


class LoadEstimates:
    """It only reads the gate. Call `refresh` for a connector after it, or its envelope, has changed."""

    def __init__(self, wiring: Wiring, gate: Gate, meter_interval_s: float) -> None:
        self._wiring, self._gate, self._fresh_s = wiring, gate, meter_interval_s + 10
        self.fixed = RowSums(wiring)
        """What may be in force until the horizon, and that no profile can be counted on to lower."""
        self.fixed_lasting = RowSums(wiring)
        """The same after the horizon."""
        self.drawn = RowSums(wiring)
        """What cars draw: the last meter value, within the limits that may be in force."""
        self.drawn_least = RowSums(wiring)
        """The same, if reductions that are still settling have already acted."""
        self.measured = RowSums(wiring)
        """What cars surely draw, by their own meters. A circuit's first row has the sum of all phases."""
        self.unmeasured: set[str] = set()
        """The connectors whose cars may draw, and have no fresh meter value."""

    def standing_a(self, connector: Connector) -> float | None:
        """Its fallback current, if that is always in force since its profiles cannot be timed."""
        return None if self._gate.is_timed(connector.outlet.name) else connector.fallback_a

    def free(self, capacity: Capacity) -> Capacity:
        pairs = zip(capacity, (self.fixed, self.fixed_lasting), strict=True)
        return Capacity(*([limit - load for limit, load in zip(row, fixed.sums, strict=True)] for row, fixed in pairs))

    def undrawn_a(self, capacity: Capacity, connectors: Iterable[Connector]) -> list[float]:
        """What the cars of these connectors leave of each row's present capacity."""
        drawn = RowSums(self._wiring)
        for connector in connectors:
            drawn.set(connector.outlet, self.drawn.of(connector.outlet))
        return [limit - load for limit, load in zip(capacity.now_a, drawn.sums, strict=True)]

    def candidate(self, connector: Connector, ev: ConnectedEv, now: float) -> Candidate:
        outlet, envelope, standing_a = connector.outlet, self._gate[connector.outlet.name], self.standing_a(connector)
        phases, fixed = envelope.grant_phases, self.fixed.of(outlet)
        if standing_a is not None:
            fixed = lower(fixed, self.fixed_lasting.of(outlet))
        reserved_a = min(fixed[phase] for phase in phases) if fixed[3] else 0.0
        out_of_writes = ev.assigned_a > 0 and connector.out_of_writes(envelope.traits, now)
        # A car that drew before its first share has disobeyed no profile of ours.
        disobeys = connector.ignores_limits and (ev.started or connector.drew_at == -math.inf)
        held_a = ev.assigned_a if disobeys or out_of_writes else math.inf
        return Candidate(
            ev,
            phases,
            cap_a=0.0 if envelope.released else connector.cap_a,
            held_a=reserved_a if connector.failures >= _GIVE_UP_AFTER_FAILURES else held_a,
            step_a=envelope.traits.step_a,
            reserved_a=reserved_a,
            standing_a=standing_a,
            out_of_writes=out_of_writes,
            resting=connector.resting,
            stops_on_zero=connector.stops_on_zero,
        )

    def refresh(self, connector: Connector, now: float) -> bool:
        """Returns whether what cannot be lowered has changed."""
        outlet, envelope, horizon = connector.outlet, self._gate[connector.outlet.name], self._gate.horizon
        steerable = (envelope.traits.slot, "default") if connector.online and not connector.failures else ()
        fixed = [each for each in envelope.limits if not (each.replaced or (each.grant and each.purpose in steerable))]
        floor = higher(envelope.floor, load_of(self.standing_a(connector) or 0.0, outlet.phases))
        changed = self.fixed.set(envelope.counted, peak((limit for limit in fixed if limit.start < horizon), floor))
        # Grants that never expire must leave room for a fallback current that has yet to be written.
        floor = higher(floor, load_of(connector.fallback_a * connector.online, outlet.phases))
        changed |= self.fixed_lasting.set(envelope.counted, peak((each for each in fixed if each.end > horizon), floor))
        self.refresh_drawn(connector, now)
        return changed

    def refresh_drawn(self, connector: Connector, now: float) -> None:
        """Enough after a meter value."""
        name, drawn, least = connector.outlet.name, connector.drawn, connector.drawn
        if connector.ev is None and drawn is None:
            drawn = least = NO_LOAD
        elif drawn is None or least is None or not connector.ignores_limits:
            current = [limit for limit in self._gate[name].limits if limit.start <= now]
            allowed = peak(current)
            # Without meter values the whole grant counts as drawn, but only once the car has had time to start.
            if drawn is None:
                drawn = allowed if connector.steady_offer_a(now) and not connector.resting else NO_LOAD
            drawn = lower(drawn, allowed)
            # The latest grant overrides a default, even one that was written after it.
            latest = [limit for limit in current if limit.grant and not limit.replaced][-1:] or current[-1:]
            least = drawn if len(current) < 2 else lower(drawn, peak(latest))
        self.drawn.set(connector.outlet, drawn)
        self.drawn_least.set(connector.outlet, least)
        sure_a = least[3] if self.is_fresh(connector, now) else 0.0
        self.measured.set(connector.outlet, (sure_a, 0.0, 0.0, sure_a))
        idle = connector.drawn == NO_LOAD or connector.ev is None
        known = self.is_fresh(connector, now) or (idle and connector.online) or not self._gate[name].has_connected
        (self.unmeasured.discard if known else self.unmeasured.add)(name)

    def is_fresh(self, connector: Connector, now: float) -> bool:
        return connector.drawn is not None and connector.online and now - connector.drawn_at < self._fresh_s
