"""Decides which connectors can be given their fallback current."""

import math
from collections.abc import Collection, Sequence

from classcharge.config.wiring import Wiring, rows_of
from classcharge.controller.allocation.claims import Allocation, Claim, round_down
from classcharge.controller.loads import RowSums
from classcharge.controller.regulator.connector import Connector
from classcharge.controller.safety.envelope import peak
from classcharge.controller.safety.gate import Gate


def assign_fallbacks(
    connectors: Collection[Connector], wiring: Wiring, gate: Gate, firm_a: Sequence[float], *, cars_first: bool
) -> list[Connector]:
    """All of them, unless the supply is too small, or chargers out of reach or an import limit have taken the room.

    Returns the connectors whose share changed.
    """
    taken, claims = RowSums(wiring), dict[Connector, Claim]()
    for connector in connectors:
        outlet, envelope = connector.outlet, gate[connector.outlet.name]
        wants = connector.online and not envelope.released and (outlet.fallback_a or connector.fallback_a)
        reserved_a = 0.0
        if not wants or connector.failures or connector.ignores_limits or envelope.uncontrolled:
            load = peak((limit for limit in envelope.limits if limit.end > gate.horizon), envelope.floor)
            taken.set(envelope.counted, load)
            reserved_a = min(load[phase] for phase in outlet.phases)
        if wants:
            claims[connector] = Claim(rows=rows_of(outlet.circuits, outlet.phases), min_a=0.0, reserved_a=reserved_a)
    allocation, changed = Allocation([limit - load for limit, load in zip(firm_a, taken.sums, strict=True)]), []
    for connector in sorted(claims, key=_cars_first if cars_first else _by_priority):
        outlet, claim = connector.outlet, claims[connector]
        allocation.give(claim, round_down(outlet.fallback_a, gate[outlet.name].traits.step_a))
        if claim.amperes != connector.fallback_a:
            connector.fallback_a = claim.amperes
            changed.append(connector)
    return changed


def _by_priority(connector: Connector) -> tuple[float, ...]:
    """Among equals, one that has a fallback current keeps it."""
    return -connector.outlet.priority, not connector.fallback_a


def _cars_first(connector: Connector) -> tuple[float, ...]:
    """Cars that want energy, by their deadlines; then free connectors, where one may come; then other cars."""
    if (ev := connector.ev) is None:
        return 1, *_by_priority(connector)
    if ev.estimate.full or ev.mode == "paused" or connector.cap_a < connector.outlet.min_a:
        return 2, *_by_priority(connector)
    return 0, ev.leaves_at or math.inf, -ev.priority, ev.arrived_at
