"""Reads a connector's meter values: what its car takes, and whether the charger obeys."""

import math

from classcharge.config.premises import MIN_CURRENT_A
from classcharge.config.wiring import Phases
from classcharge.controller.allocation.ev_estimate import DRAWING_A
from classcharge.controller.loads import Load, load_of
from classcharge.controller.readings import Draw, exceeds
from classcharge.controller.regulator.connector import Connector
from classcharge.controller.safety.envelope import Limit, peak
from classcharge.controller.safety.gate import Gate

_RESEND_EVERY_S = 300.0


def observe(connector: Connector, gate: Gate, now: float, draw: Draw) -> Load:
    """Returns what the connector draws."""
    name, estimate = connector.outlet.name, connector.ev.estimate if connector.ev else None
    if draw.total_a is not None:
        draw = _reconciled(draw, draw.total_a)
    if estimate is not None and draw.current_a is not None:
        before = estimate.phases
        estimate.see_phases(draw.current_a, narrow=gate.safety.learn_phases)
        if estimate.phases != before:
            gate.see_phases(name, estimate.phases if connector.spreads_watts == "no" else (), now)
    envelope = gate[name]
    allowed = peak(limit for limit in envelope.limits if limit.start <= now)
    drawn = _as_load(draw, envelope.grant_phases, connector.outlet.max_a, max(allowed[:3]))
    connector.drawn, connector.drawn_at, drawn_a = drawn, now, max(drawn[:3])
    if estimate is not None:
        estimate.see_draw(now, drawn_a, connector.steady_offer_a(now))
        if drawn_a >= DRAWING_A:
            connector.drew_at = now
    check_watts(connector, gate, now, drawn_a)
    if any(map(exceeds, drawn[:3], allowed)):
        _distrust(connector, gate, now, drawn_a)
    elif connector.ignores_limits and estimate is not None:
        # Only a limit that binds shows that limits work again.
        limit_a = connector.limit_a(now)
        if limit_a is not None and limit_a - 2 <= drawn_a <= limit_a + 1 and (limit_a > 0 or not connector.resting):
            connector.ignores_limits = False
    return drawn


def check_watts(connector: Connector, gate: Gate, now: float, drawn_a: float) -> bool:
    """A charger that ignores `numberPhases` gives a car on fewer phases a fraction of a limit in watts.

    Its grants are then stated for all its phases. That lasts beyond the session only if the car draws more afterwards.
    Returns whether the suspicion has just arisen.
    """
    name, wired, ev = connector.outlet.name, len(connector.outlet.phases), connector.ev
    grant, offered_a = connector.confirmed.get("transaction"), connector.steady_offer_a(now)
    if ev is None or grant is None or not offered_a or not gate[name].traits.watts:
        return False
    if connector.spreads_watts == "no" and len(grant.phases) < wired:
        spread_a = offered_a * len(grant.phases) / wired
        if abs(drawn_a - spread_a * (spread_a >= MIN_CURRENT_A)) < DRAWING_A:
            connector.spreads_watts, connector.spread_a = "suspected", drawn_a
            ev.estimate.forget_maximum()
            gate.see_phases(name, (), now)
            return True
    elif connector.spreads_watts == "suspected" and len(grant.phases) == wired and drawn_a > connector.spread_a + 2:
        connector.spreads_watts = "proven"
    return False


def _reconciled(draw: Draw, total_a: float) -> Draw:
    """Currents that fall far short of the power are those of some phases only, or are not measured at all."""
    if draw.current_a is not None and total_a > 1.25 * sum(draw.current_a) + 2:
        draw = Draw(unphased_a=max(draw.current_a), total_a=total_a)
    if draw.current_a is None and draw.unphased_a is not None and total_a > 1.25 * 3 * draw.unphased_a + 2:
        return Draw(total_a=total_a)
    return draw


def _as_load(draw: Draw, phases: Phases, max_a: float, allowed_a: float) -> Load:
    if draw.current_a is not None:
        l1, l2, l3 = draw.current_a
        return (l1, l2, l3, l1 + l2 + l3 if draw.total_a is None else draw.total_a)
    wired, total_a = len(phases), draw.total_a or 0.0
    if draw.unphased_a is not None and draw.unphased_a <= max_a * 1.1:
        amperes = draw.unphased_a
        if total_a > 0 and amperes > allowed_a + 1:
            # It may be the sum of the phases. Go by the power, which cannot be misread.
            return _as_load(Draw(total_a=total_a), phases, max_a, allowed_a)
    else:
        total_a = total_a or draw.unphased_a or 0.0
        # Power does not tell the phases apart. The fewest that fit the limit give the highest current.
        used = next((count for count in range(1, wired) if total_a <= count * allowed_a * 1.1), wired)
        amperes = total_a / used if total_a > used * allowed_a * 1.1 else min(total_a / used, allowed_a)
    return (*load_of(amperes, phases)[:3], total_a or amperes * wired)


def _distrust(connector: Connector, gate: Gate, now: float, drawn_a: float) -> None:
    """Reserves what it draws, and has its profiles written again."""
    if not connector.ignores_limits or now - connector.written_at >= _RESEND_EVERY_S:
        connector.confirmed.pop("default", None)
        if connector.ev is not None:
            envelope = gate[connector.outlet.name]
            limit = Limit(envelope.traits.slot, math.ceil(drawn_a), grant=True, phases=envelope.grant_phases)
            if limit.purpose == "transaction":
                limit = limit._replace(transaction_id=envelope.transaction_id)
            connector.confirmed.pop(limit.purpose, None)
            gate.assume(connector.outlet.name, limit, now)
    connector.ignores_limits, connector.unexplained = True, False
    if connector.spreads_watts != "no" and connector.ev is not None:
        connector.spreads_watts = "no"
        gate.see_phases(connector.outlet.name, connector.ev.estimate.phases, now)
