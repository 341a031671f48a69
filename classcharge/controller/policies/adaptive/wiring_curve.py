"""How much of the site's power its circuits and phases let through to the chargers."""

from collections import defaultdict

import numpy as np
from scipy import sparse

from classcharge.config.wiring import GRID_ROW, Rows, Wiring, rows_of
from classcharge.controller.model.highs import WarmLp
from classcharge.controller.series import Floats


def wiring_curve(wiring: Wiring, grid_limit_kw: float) -> tuple[Floats, Floats]:
    """Powers that the site may draw, and the most of each that its circuits and phases let through to the chargers.

    It takes an LP: filled in turn, a charger on one phase could shut out all those that need the other two as well.
    """
    site_kw = grid_limit_kw * np.append(np.linspace(0, 2, 17), [3, 5, 100])
    ratings_a: defaultdict[Rows, float] = defaultdict(float)
    for outlet in wiring.outlets:
        ratings_a[rows_of(outlet.circuits, outlet.phases)] += outlet.max_a
    if not ratings_a:
        return site_kw, site_kw
    row, weight, column = np.array([(*load, n) for n, rows in enumerate(ratings_a) for load in rows]).T
    lp = WarmLp(sparse.coo_array((weight.astype(float), (row, column)), (len(wiring.names), len(ratings_a))))
    most_a, kw_per_a = np.array(list(ratings_a.values())), wiring.kilowatts(1) * weight[row == GRID_ROW]

    def through_kw(kw: float) -> float:
        capacity_a = np.array(wiring.capacity_a(kw))
        most_kw = -lp.solve(-kw_per_a, np.zeros_like(most_a), most_a, np.zeros_like(capacity_a), capacity_a).objective
        return most_kw if most_kw < min(kw, kw_per_a @ most_a) - 0.1 else kw

    return site_kw, np.array([through_kw(kw) for kw in site_kw])
