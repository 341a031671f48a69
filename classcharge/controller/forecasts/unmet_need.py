"""What a car that left unfinished would still have taken. Nothing here is fitted, so every policy estimates alike."""

import math

import numpy as np

from classcharge.controller.forecasts.precedents import COMPARED_SESSIONS
from classcharge.controller.forecasts.session_table import SessionRow, SessionTable

# How many times more a past session counts if it was the same driver's, or on the same connector.
_SAME_DRIVER = 30.0
_SAME_CONNECTOR = 10.0
# The logarithms of the ratios at which it counts a quarter.
_STAY_WIDTH = 0.3
_REQUEST_WIDTH = 0.25
_HALF_LIFE_WEEKS = 10.0
_ASSUMED_KWH = 5.0
_ASSUMED_WEIGHT = 0.3


def unmet_need_kwh(table: SessionTable, car: SessionRow, had_kwh: float, most_kwh: float) -> float:
    """Up to `most_kwh`, going by the sessions that stayed about as long and took more."""
    rows, stands_for = table.compared_with(car, COMPARED_SESSIONS)
    past = {name: column[rows] for name, column in table.columns.items()}
    more_kwh = past["need_kwh"] - had_kwh
    apart = np.log(past["stay_h"] / max(car.stay_h, 1 / 3600)) / _STAY_WIDTH
    recency = 0.5 ** ((table.newest_week - past["week"]) / _HALF_LIFE_WEEKS)
    weight = stands_for * (more_kwh > 0) * recency * 0.25 ** (apart**2)
    weight[past["driver"] == car.driver] *= _SAME_DRIVER
    weight[past["connector"] == car.connector] *= _SAME_CONNECTOR
    if not math.isnan(car.log_request):
        weight /= (1 + np.fmin(((past["log_request"] - car.log_request) / _REQUEST_WIDTH) ** 2, 9)) ** 2
    total_kwh = weight @ np.minimum(more_kwh, most_kwh) + _ASSUMED_WEIGHT * min(_ASSUMED_KWH, most_kwh)
    return float(total_kwh / (weight.sum() + _ASSUMED_WEIGHT))
