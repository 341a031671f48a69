"""Scores the forecasts of stays, needs and arrivals by themselves, each from what had ended before it was made.

python -m tests.benchmarks.forecasts [--cold] [--kind] [CASE ...]

The logs that are set aside run only when they are named.
"""

import argparse
import time
from dataclasses import replace
from datetime import date, timedelta
from itertools import pairwise

import numpy as np
from scipy.special import xlogy

from classcharge.controller.forecasts.stays import Stays
from classcharge.controller.policy import Car
from tests.support.logged_sites import LOGS, jpl, logged_site

PERIODS = {
    "jpl": (date(2019, 10, 14), 11),
    "sap": (date(2019, 10, 14), 11),
    "norway": (date(2019, 10, 14), 11),
    "office": (date(2019, 8, 5), 26),
    "perth": (date(2017, 5, 22), 8),
}
"""The first day that is scored, and the number of weeks. Other logs are scored on the four weeks of their replay."""
KINDS = {"norway": "residential", "perth": "public", "boulder": "public"}
CASES = ["jpl", "jpl-declared", "jpl-driver", "sap", "norway", "office", "perth"]
PARKED_H = (0, 1, 2, 4)
LEVELS = np.array([0.02, 0.05, 0.1, 0.2, 0.5])
EARLY = slice(0, 4)
ALL_LEVELS = (np.arange(50) + 0.5) / 50
LONGEST_H = 24
KW = 7.0
DELAYS_H = np.arange(0, 8.1, 0.5)
SAVED_PER_H = 0.04
"""Each hour of delay saves this share of a kWh's worth."""


def case_of(case):
    """No log here names its drivers. In `-driver`, those who declared the very same need and stay count as one."""
    name, _, told = case.partition("-")
    site, history = jpl() if name == "jpl" else logged_site(LOGS[name])
    sessions = history.sessions
    if told == "driver":
        sessions = [
            replace(s, driver=s.declared_departure and f"{s.requested_kwh} {(s.declared_departure - s.arrived_at):.0f}")
            for s in sessions
        ]
    if told != "declared":
        sessions = [replace(s, requested_kwh=None, declared_departure=None) for s in sessions]
    first, weeks = PERIODS.get(name) or (LOGS[name].november, 4)
    return site, sessions, first, weeks


def car_of(session):
    """It has been made to wait so far."""
    return Car(
        id="",
        arrived_at=session.arrived_at,
        max_kw=session.max_kw or KW,
        remaining_kwh=session.requested_kwh,
        leaves_at=session.declared_departure,
        driver=session.driver,
        connector=session.connector,
    )


def quantiles(values, chance, levels):
    order = np.argsort(values)
    return values[order][np.minimum(np.searchsorted(chance[order].cumsum(), levels), len(order) - 1)]


def pinball(truth, forecast, levels):
    return np.maximum(levels * (truth - forecast), (levels - 1) * (truth - forecast))


def crps(truth, values, chance):
    return 2 * pinball(truth, quantiles(values, chance, ALL_LEVELS), ALL_LEVELS).mean()


def worth_of_delays(stay_h, need_kwh):
    """By delay and outcome, in kWh: what a car that then charges at full power saves, less what it does not get."""
    kwh = np.minimum(need_kwh, KW * np.maximum(stay_h - DELAYS_H[:, None], 0.0))
    return SAVED_PER_H * DELAYS_H[:, None] * kwh - (kwh[0] - kwh)


class Scores:
    def __init__(self):
        self.won, self.most_won = 0.0, 0.0
        self.early, self.stay, self.left_before, self.need, self.deviance = [], [], [], [], []

    def add_stay(self, session, parked_h, stay_h, chance):
        """`stay_h` and `chance` are the forecast of the rest of the stay."""
        truth_h = (session.left_at - session.arrived_at) / 3600 - parked_h
        truth_h, stay_h = min(truth_h, LONGEST_H - parked_h), np.minimum(stay_h, LONGEST_H - parked_h)
        low_h = quantiles(stay_h, chance, LEVELS)
        self.early.append(60 * pinball(truth_h, low_h, LEVELS)[EARLY].mean())
        self.stay.append(60 * crps(truth_h, stay_h, chance))
        self.left_before.append(truth_h < low_h)

    def add_delay(self, session, parked_h, outcomes):
        """The delay that the forecast advises, beside the best one in hindsight."""
        truth = worth_of_delays((session.left_at - session.arrived_at) / 3600 - parked_h, session.energy_kwh)[:, 0]
        self.won += truth[np.argmax(worth_of_delays(outcomes.stay_s / 3600, outcomes.need_kwh) @ outcomes.chance)]
        self.most_won += truth.max()

    def add_arrivals(self, came, expected):
        expected = max(expected, 0.01)
        self.deviance.append(2 * (xlogy(came, came / expected) - came + expected))

    def __str__(self):
        left_before = " ".join(f"{100 * share:.1f}" for share in np.mean(self.left_before, axis=0))
        rest = "".join(f" | {np.mean(values):.3f}" for values in (self.need, self.deviance) if values)
        if self.most_won:
            rest += f" | {100 * self.won / self.most_won:.1f}"
        return f"{np.mean(self.early):.2f} | {np.mean(self.stay):.1f} | {left_before}{rest}"


def score(site, sessions, start, end, scores):
    """Every two hours the forecaster learns what has ended, and foretells the arrivals of the next eight."""
    stays, ended = Stays(site.zone), sorted(sessions, key=lambda session: session.left_at)
    stays.configure(site)
    arrived_at, left_at = np.array([s.arrived_at for s in sessions]), np.array([s.left_at for s in ended])
    learned = 0
    for now in np.arange(start, end, 7200):
        known = int(np.searchsorted(left_at, now, side="right"))
        stays.add(ended[learned:known])
        learned, (first, last) = known, np.searchsorted(arrived_at, [now, now + 7200])
        stays.observe([car_of(s) for s in sessions[max(first - 500, 0) : first] if s.left_at > now], now)
        for since in now + 7200 * np.arange(4):
            arrivals = stays.arrivals(since, since + 7200)
            came = np.diff(np.searchsorted(arrived_at, [since, since + 7200]))[0]
            scores.add_arrivals(came, arrivals.count if arrivals else 0.0)
        for session in sessions[first:last]:
            for parked_h in PARKED_H:
                if (instant := session.arrived_at + 3600 * parked_h) < session.left_at:
                    outcomes = stays.outcomes(car_of(session), instant)
                    scores.add_stay(session, parked_h, outcomes.stay_s / 3600, outcomes.chance)
                    scores.add_delay(session, parked_h, outcomes)
                    if not parked_h:
                        scores.need.append(crps(session.energy_kwh, outcomes.need_kwh, outcomes.chance))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES, metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--cold", action="store_true", help="begin each week without any history")
    parser.add_argument("--kind", action="store_true", help="tell the site's kind")
    arguments = parser.parse_args()
    print("case, sessions | stay: early pinball loss, min | CRPS, min | % that left before the quantiles", *LEVELS)
    print("  | need: CRPS, kWh | arrivals: Poisson deviance | % won of the best delay | CPU s")
    for case in arguments.cases:
        site, sessions, first, weeks = case_of(case)
        if arguments.kind:
            kind = KINDS.get(case.partition("-")[0], "workplace")
            site = site.model_copy(update={"premises": site.premises.model_copy(update={"kind": kind})})
        scores, began = Scores(), time.process_time()
        mondays = [site.instant_of(first + timedelta(weeks=week)) for week in range(weeks + 1)]
        if arguments.cold:
            for start, end in pairwise(mondays):
                score(site, [s for s in sessions if s.arrived_at >= start], start, end, scores)
        else:
            score(site, sessions, mondays[0], mondays[-1], scores)
        print(f"{case}, {len(scores.need)} | {scores} | {time.process_time() - began:.0f}", flush=True)


if __name__ == "__main__":
    main()
