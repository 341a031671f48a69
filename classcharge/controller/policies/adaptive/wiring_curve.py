"""How much of the site's power its circuits and phases let through to the chargers."""

from collections import defaultdict

import numpy as np

from classcharge.config.wiring import GRID_ROW, Rows, Wiring, rows_of
from classcharge.controller.allocation.claims import Allocation, Claim
from classcharge.controller.series import Floats


def wiring_curve(wiring: Wiring, grid_limit_kw: float) -> tuple[Floats, Floats]:
    """Powers that the site may draw, and how much of each its circuits and phases let through to the chargers."""
    ratings_a: defaultdict[Rows, float] = defaultdict(float)
    for outlet in wiring.outlets:
        ratings_a[rows_of(outlet.circuits, outlet.phases)] += outlet.max_a

    def through_kw(site_kw: float) -> float:
        allocation = Allocation(wiring.capacity_a(site_kw))
        claims = [Claim(rows=rows, min_a=0, step_a=0.1, ceiling_a=amperes) for rows, amperes in ratings_a.items()]
        for claim in claims:
            allocation.fill(claim)
        unused_kw = wiring.kilowatts(allocation.free_a[GRID_ROW])
        return site_kw - unused_kw if unused_kw > 0.1 and any(claim.full_row for claim in claims) else site_kw

    site_kw = grid_limit_kw * np.append(np.linspace(0, 2, 17), [3, 5, 100])
    return site_kw, np.array([through_kw(kw) for kw in site_kw])
