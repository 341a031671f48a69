"""Scores fitted survival models on the stays of `tests.benchmarks.forecasts`, in the same way.

pip install lightgbm scikit-survival lifelines
python -m tests.benchmarks.survival [CASE ...]

Each model is fitted anew every fourth week, to the latest 4,000 sessions that had ended.
"""

import sys
from datetime import timedelta
from itertools import pairwise

import lightgbm
import numpy as np
import pandas as pd
from lifelines import LogLogisticAFTFitter
from sksurv.ensemble import RandomSurvivalForest
from sksurv.util import Surv

from classcharge.controller.forecasts.calendar import local_day_and_hour
from tests.benchmarks.forecasts import CASES, PARKED_H, Scores, case_of

EDGES_H = np.concatenate([np.arange(0, 12, 0.5), np.arange(12, 24.1)])
FINE_H = np.arange(0, 24.01, 0.05)


def features(sessions, zone):
    """The arrival, the declaration, and the earlier stays of the same connector, driver and declaration."""
    rows, earlier = [], {}
    for s in sessions:
        day, hour = local_day_and_hour(s.arrived_at, zone)
        declared_h = s.declared_departure and round((s.declared_departure - s.arrived_at) / 3600, 2)
        turn = 2 * np.pi * hour / 24
        row = [hour, declared_h, s.requested_kwh, day % 7, day % 7 >= 5, np.sin(turn), np.cos(turn)]
        for key in enumerate([s.connector, s.driver, declared_h and (s.requested_kwh, declared_h)]):
            own = earlier.setdefault(key, []) if key[1] else []
            stays_h = [(past.left_at - past.arrived_at) / 3600 for past in own[-30:] if past.left_at <= s.arrived_at]
            row += [np.mean(stays_h), np.quantile(stays_h, 0.15), stays_h[-1]] if stays_h else [None] * 3
            own.append(s)
        rows.append(row)
    return np.array(rows, dtype=float)


def boosted_hazard(known, stay_h, new):
    def by_interval(x, interval):
        hours = EDGES_H[interval]
        return np.column_stack([x, hours, (x[:, 0] + hours) % 24, hours[:, None] - x[:, [1, 7, 10, 13]]])

    row, interval = np.nonzero(stay_h[:, None] > EDGES_H[:-1])
    settings = {"learning_rate": 0.06, "num_leaves": 12, "min_data_in_leaf": 60, "lambda_l2": 10, "verbose": -1}
    data = lightgbm.Dataset(by_interval(known[row], interval), stay_h[row] <= EDGES_H[interval + 1])
    model = lightgbm.train({"objective": "binary", "feature_fraction": 0.6, **settings}, data, 150)
    row, interval = np.indices((len(new), len(EDGES_H) - 1)).reshape(2, -1)
    return np.cumprod(1 - model.predict(by_interval(new[row], interval)).reshape(len(new), -1), axis=1)


def forest(known, stay_h, new):
    interval = np.minimum(np.searchsorted(EDGES_H, stay_h), len(EDGES_H) - 1)
    model = RandomSurvivalForest(60, min_samples_leaf=20, random_state=0)
    model.fit(np.nan_to_num(known, nan=-1), Surv.from_arrays(stay_h <= EDGES_H[-1], EDGES_H[interval]))
    there = model.predict_survival_function(np.nan_to_num(new, nan=-1), return_array=True)
    return np.insert(there, 0, 1.0, axis=1)[:, np.searchsorted(model.unique_times_, EDGES_H[1:], side="right")]


def accelerated_failure_time(known, stay_h, new):
    known, new = pd.DataFrame(known).add_prefix("x"), pd.DataFrame(new).add_prefix("x")
    means = known.mean()[known.std() > 0]
    known, new = (table[means.index].fillna(means) for table in (known, new))
    model = LogLogisticAFTFitter(penalizer=0.01).fit(known.assign(stay_h=stay_h), "stay_h")
    return model.predict_survival_function(new, times=EDGES_H[1:]).to_numpy().T


def main():
    for case in sys.argv[1:] or CASES:
        site, sessions, first, weeks = case_of(case)
        x, (arrived_at, left_at) = (
            features(sessions, site.zone),
            np.array([(s.arrived_at, s.left_at) for s in sessions]).T,
        )
        stay_h = (left_at - arrived_at) / 3600
        for model in (boosted_hazard, forest, accelerated_failure_time):
            scores = Scores()
            for start, end in pairwise(site.instant_of(first + timedelta(7 * n)) for n in (*range(0, weeks, 4), weeks)):
                known = np.flatnonzero(left_at <= start)[-4000:]
                new = np.flatnonzero((arrived_at >= start) & (arrived_at < end))
                for row, there in zip(new, model(x[known], stay_h[known], x[new]), strict=True):
                    chance = 1e-9 - np.diff(np.interp(FINE_H, EDGES_H, [1.0, *there]), append=0.0)
                    for parked_h in (hours for hours in PARKED_H if hours < stay_h[row]):
                        rest = np.flatnonzero(parked_h <= FINE_H)
                        rest_h = FINE_H[rest] + FINE_H[1] / 2 - parked_h
                        scores.add_stay(sessions[row], parked_h, rest_h, chance[rest] / chance[rest].sum())
            print(f"{case}, {model.__name__} | {scores}", flush=True)


if __name__ == "__main__":
    main()
