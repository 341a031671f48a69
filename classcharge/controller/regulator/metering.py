"""Reads a connector's meter values: what its car takes, and whether the charger obeys."""

import math
from dataclasses import dataclass

from classcharge.config.wiring import Load, load_of
from classcharge.controller.allocation.ev_estimate import DRAWING_A
from classcharge.controller.readings import Currents
from classcharge.controller.regulator.connector import Connector
from classcharge.controller.safety.envelope import Piece, peak

_RESEND_EVERY_S = 300.0


@dataclass(frozen=True, slots=True, kw_only=True)
class Draw:
    """At least one of these is known."""

    current_a: Currents | None = None
    """On the grid's phases."""
    unphased_a: float | None = None
    total_a: float | None = None
    """Power over the nominal voltage."""


def observe(connector: Connector, now: float, draw: Draw, *, learn_phases: bool) -> None:
    visit = connector.visit
    if draw.total_a is not None:
        draw = _reconciled(draw, draw.total_a)
    if visit is not None and draw.current_a is not None:
        visit.ev.see_phases(draw.current_a, narrow=learn_phases)
        for piece in connector.envelope.pieces:
            if piece.grant and not set(piece.phases) >= set(visit.ev.phases):
                piece.phases = tuple(sorted({*piece.phases, *visit.ev.phases}))
    allowed = peak(piece for piece in connector.envelope.pieces if piece.start <= now)
    connector.drawn, connector.drawn_at = _as_load(connector, draw, max(allowed[:3])), now
    drawn_a = max(connector.drawn[:3])
    if visit is not None:
        visit.ev.see_draw(now, drawn_a, connector.steady_offer_a(now))
        if drawn_a >= DRAWING_A:
            visit.drew_at = now
    if _exceeds(connector.drawn, allowed):
        _distrust(connector, now, drawn_a)
    elif connector.ignores_limits and visit is not None:
        # Only a limit that binds shows that limits work again.
        limit_a = connector.limit_a(now)
        if limit_a is not None and limit_a - 2 <= drawn_a <= limit_a + 1 and (limit_a > 0 or not connector.resting):
            connector.ignores_limits = False


def _reconciled(draw: Draw, total_a: float) -> Draw:
    """Currents that fall far short of the power are those of some phases only, or are not measured at all."""
    if draw.current_a is not None and total_a > 1.25 * sum(draw.current_a) + 2:
        draw = Draw(unphased_a=max(draw.current_a), total_a=total_a)
    if draw.current_a is None and draw.unphased_a is not None and total_a > 1.25 * 3 * draw.unphased_a + 2:
        return Draw(total_a=total_a)
    return draw


def _as_load(connector: Connector, draw: Draw, allowed_a: float) -> Load:
    if draw.current_a is not None:
        l1, l2, l3 = draw.current_a
        return (l1, l2, l3, l1 + l2 + l3 if draw.total_a is None else draw.total_a)
    wired, total_a = len(connector.phases), draw.total_a or 0.0
    if draw.unphased_a is not None and draw.unphased_a <= connector.outlet.max_a * 1.1:
        amperes = draw.unphased_a
        if total_a > 0 and amperes > allowed_a + 1:
            # It may be the sum of the phases. Go by the power, which cannot be misread.
            return _as_load(connector, Draw(total_a=total_a), allowed_a)
    else:
        total_a = total_a or draw.unphased_a or 0.0
        # Power does not tell the phases apart. The fewest that fit the limit give the highest current.
        phases = next((count for count in range(1, wired) if total_a <= count * allowed_a * 1.1), wired)
        amperes = total_a / phases if total_a > phases * allowed_a * 1.1 else min(total_a / phases, allowed_a)
    return (*load_of(amperes, connector.phases)[:3], total_a or amperes * wired)


def _exceeds(drawn: Load, allowed: Load) -> bool:
    return any(drawn[phase] > allowed[phase] * 1.03 + 1 for phase in range(3))


def _distrust(connector: Connector, now: float, drawn_a: float) -> None:
    """Reserves what it draws, and has its profiles written again."""
    if not connector.ignores_limits or now - connector.written_at >= _RESEND_EVERY_S:
        connector.confirmed.pop("default", None)
        if connector.visit is not None:
            slot = connector.traits.slot
            connector.confirmed.pop(slot, None)
            connector.envelope.add(Piece(slot=slot, amperes=math.ceil(drawn_a), phases=connector.phases, grant=True))
    connector.ignores_limits, connector.unexplained = True, False
