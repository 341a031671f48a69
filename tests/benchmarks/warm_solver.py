"""The warm solver against cvxpy with Clarabel, on the same 288 stages of one day.

python -m tests.benchmarks.warm_solver [SCENARIO]
"""

import statistics
import sys
from dataclasses import replace

import numpy as np

from classcharge.controller.model.warm import WarmSolver
from classcharge.simulator.scenario.files import load_scenario
from classcharge.simulator.studies.open_loop import first_stage
from classcharge.simulator.studies.runtime import TimedSolver, time_reference, time_warm_day
from classcharge.simulator.studies.trials import Trial

LEAST_RATIO = 25
ROLLING_SAMPLE = 24
"""Every rolling stage is as large as the day's first, so cvxpy gets only one in so many."""


def rolling(midnight, stage):
    """The same state with 24 hours ahead."""
    keys = ("price_per_kwh", "pv_kw", "arrivals", "departure_probability")
    return replace(
        stage, **{key: np.concatenate([getattr(stage, key), getattr(midnight, key)[: stage.tau]]) for key in keys}
    )


def compare(horizon, warm, every):
    reference = time_reference(warm.stages[::every])
    warm_s, reference_s = sum(warm.times_s), statistics.fmean(reference.times_s) * len(warm.stages)
    gaps = np.abs(np.subtract(warm.objectives[::every], reference.objectives))
    gaps /= np.maximum(np.abs(reference.objectives), 1)
    print(
        f"{horizon}: warm {warm_s:.2f} CPU s (median {1000 * statistics.median(warm.times_s):.1f} ms, "
        f"longest {1000 * max(warm.times_s):.0f} ms); cvxpy {reference_s:.0f} CPU s from {len(gaps)} stages; "
        f"ratio {reference_s / warm_s:.0f}; objectives within {gaps.max():.0e}"
    )
    return reference_s / warm_s


def main(name):
    scenario = load_scenario(name)
    day, live, midnight = time_warm_day(Trial(scenario, 0, 0)), TimedSolver(WarmSolver()), first_stage(scenario)
    for stage in day.stages:
        live.solve(rolling(midnight, stage))
    ratios = compare("shrinking", day, 1), compare("rolling", live, ROLLING_SAMPLE)
    return 0 if min(ratios) >= LEAST_RATIO else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1] if len(sys.argv) > 1 else "december-office"))
