"""`demo --faults` on the 200-charger hub, over the three hours with the most arrivals, for many seeds.

python -m tests.benchmarks.faults [SEEDS] [FIRST_SEED]
"""

import sys

from tests.support.demos import report_of

KEYS = (
    "circuit_overload_s",
    "forced_overload_s",
    "longest_forced_overload_s",
    "grid_longest_over_limit_s",
    "sessions",
    "sessions_booked",
    "energy_delivered_kwh",
    "energy_booked_kwh",
    "profiles_accepted",
)


def main(seeds=20, first=0):
    print("seed", *KEYS)
    reports = []
    for seed in range(first, first + seeds):
        reports.append(report_of("--faults", "--start=07:00", "--hours=3", f"--seed={seed}"))
        print(seed, *(round(reports[-1][key], 1) for key in KEYS), flush=True)
    print("most", *(round(max(report[key] for report in reports), 1) for key in KEYS))
    print("sum", *(round(sum(report[key] for report in reports), 1) for key in KEYS))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
