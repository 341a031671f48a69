"""Shares the present step among the promises that cannot wait, before any other car gets power."""

import numpy as np

from classcharge.controller.policies.adaptive.cars import Cars, shares_on
from classcharge.controller.policies.adaptive.deadlines import REPORTED_SHORTFALL_KWH, Review


def due_power(cars: Cars, review: Review, room_kw: float) -> dict[int, float]:
    """By car, in the order in which they are served: the least time to spare first.

    Those that are reported as short come last, so that they break no other promise, and among them priority counts.
    """
    is_short = review.shortfall_kwh > REPORTED_SHORTFALL_KWH
    spare_h = cars.left_h - cars.promised_kwh / np.minimum(cars.max_kw, max(room_kw, 1e-9))
    order = np.lexsort((spare_h, -cars.priority * is_short, is_short))
    free_kw, due_kw = {neck.row: float(neck.kw) for neck in cars.bottlenecks}, dict[int, float]()
    for asked_kw in review.asked_kw:
        for index in order[asked_kw[order] > 1e-6].tolist():
            car, has_kw = cars.cars[index], due_kw.get(index, 0.0)
            narrow = shares_on(car, free_kw)
            most_kw = min([room_kw, *(free_kw[row] / share for row, share in narrow)])
            more_kw = min(max(float(asked_kw[index]), car.min_kw) - has_kw, most_kw)
            if more_kw > 1e-6 and has_kw + more_kw >= car.min_kw - 1e-9:
                due_kw[index], room_kw = has_kw + more_kw, room_kw - more_kw
                for row, share in narrow:
                    free_kw[row] -= more_kw * share
    return due_kw
