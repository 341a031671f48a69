"""Uses the room that is left on a grid connection when only one or two of its phases are full."""

import math
from collections.abc import Sequence

from classcharge.config.wiring import GRID_ROW, TOLERANCE_A
from classcharge.controller.allocation.claims import Allocation, Claim


def even_out(
    allocation: Allocation, rows: range, takers: Sequence[Claim], givers: Sequence[Claim], unused_a: float
) -> None:
    """One ampere less for a one-phase car on a full phase is three more for a three-phase car.

    `rows` are the phases. Takers are served in order, until `unused_a` more are in use. No giver is paused.
    """
    for taker in takers:
        while taker.full_row in rows and taker.amperes < taker.ceiling_a:
            gained_a = _trade(allocation, rows, taker, givers, unused_a)
            if not gained_a:
                break
            unused_a -= gained_a


def _trade(allocation: Allocation, rows: range, taker: Claim, givers: Sequence[Claim], unused_a: float) -> float:
    """Raises the taker by one step. Returns the amperes gained on all phases together, or 0 if nothing was changed."""
    free_a, full_row = allocation.free_a, taker.full_row
    amperes, before_a = max(taker.min_a, taker.amperes + math.ceil(taker.step_a)), free_a[GRID_ROW]
    saved_a, lowered = list(free_a), dict[Claim, float]()
    for row in rows:
        on_row = [giver for giver in givers if (row, 1) in giver.rows]
        while free_a[row] + TOLERANCE_A < amperes - taker.amperes:
            giver = max(on_row, key=lambda each: each.amperes - each.min_a, default=None)
            if giver is None or giver.amperes - (step_a := math.ceil(giver.step_a)) < giver.min_a:
                break
            lowered.setdefault(giver, giver.amperes)
            giver.amperes -= step_a
            for each, weight in giver.rows:
                free_a[each] += step_a * weight
    gained_a = 3 * (amperes - taker.amperes) + before_a - free_a[GRID_ROW]
    if 0 < gained_a <= unused_a and amperes <= taker.ceiling_a and allocation.give(taker, amperes):
        for claim in (taker, *lowered):
            claim.full_row = full_row
        return gained_a
    free_a[:], taker.full_row = saved_a, full_row
    for giver, amperes in lowered.items():
        giver.amperes = amperes
    return 0.0
