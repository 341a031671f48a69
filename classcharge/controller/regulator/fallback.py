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
    connectors: Collection[Connector], wiring: Wiring, gate: Gate, firm_a: Sequence[float]
) -> list[Connector]:
    """All of them, unless chargers out of reach or a temporary import limit have taken the room.

    Returns the connectors whose share changed.
    """
    taken, claims = RowSums(wiring), dict[Connector, Claim]()
    for connector in connectors:
        outlet, envelope = connector.outlet, gate[connector.outlet.name]
        wants = connector.online and not envelope.released and (outlet.fallback_a or connector.fallback_a)
        reserved_a = 0.0
        if not wants or connector.failures or connector.ignores_limits or envelope.uncontrolled:
            load = peak((limit for limit in envelope.limits if limit.end == math.inf), envelope.floor)
            taken.set(outlet, load)
            reserved_a = min(load[phase] for phase in outlet.phases)
        if wants:
            claims[connector] = Claim(rows=rows_of(outlet.circuits, outlet.phases), min_a=0.0, reserved_a=reserved_a)
    allocation, changed = Allocation([limit - load for limit, load in zip(firm_a, taken.sums, strict=True)]), []
    for connector in sorted(claims, key=lambda each: (-each.outlet.priority, not each.fallback_a)):
        outlet, claim = connector.outlet, claims[connector]
        allocation.give(claim, round_down(outlet.fallback_a, gate[outlet.name].traits.step_a))
        if claim.amperes != connector.fallback_a:
            connector.fallback_a = claim.amperes
            changed.append(connector)
    return changed
