"""Decides which connectors can be given their fallback current."""

from classcharge.config.wiring import rows_of, share_of
from classcharge.controller.allocation.claims import Allocation, Claim, round_down
from classcharge.controller.regulator.connector import Connector
from classcharge.controller.safety.ledger import Ledger


def assign_fallbacks(ledger: Ledger, firm_a: list[float]) -> list[Connector]:
    """All of them, unless chargers out of reach or a temporary import limit have taken the room.

    Returns the connectors whose share changed.
    """
    free_a = [limit - lasting for limit, lasting in zip(firm_a, ledger.lasting.sums, strict=True)]
    claims: dict[Connector, Claim] = {}
    for connector in ledger.connectors:
        outlet = connector.outlet
        if not connector.online or connector.released or not (outlet.fallback_a or connector.fallback_a):
            continue
        claim = claims[connector] = Claim(rows=rows_of(outlet.circuits, outlet.phases), min_a=0.0)
        load = ledger.lasting.of(outlet)
        if connector.failures or connector.ignores_limits or connector.reserved_in_full:
            claim.reserved_a = min(load[phase] for phase in outlet.phases)
        else:
            for row, _ in claim.rows:
                free_a[row] += share_of(load, row)
    allocation, changed = Allocation(free_a), []
    for connector in sorted(claims, key=lambda each: (-each.outlet.priority, not each.fallback_a)):
        claim = claims[connector]
        allocation.give(claim, round_down(connector.outlet.fallback_a, connector.traits.step_a))
        if claim.amperes != connector.fallback_a:
            connector.fallback_a = claim.amperes
            changed.append(connector)
    return changed
