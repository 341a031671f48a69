"""The seeded simulation of the whole system.

python -m tests.benchmarks.simulation [--seeds 10000] [--first 0]
python -m tests.benchmarks.simulation --undone
python -m tests.benchmarks.simulation --explain SEED [--trace]
"""

import argparse
import gc
import os
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat

from tests.simulation.seeds import player, short_story
from tests.simulation.story import story_of
from tests.simulation.undone import SAFEGUARDS, failing_seeds

BATCH = 25


def verdicts(seeds):
    gc.collect()
    gc.freeze()  # With the threshold, this keeps the collector from visiting the libraries again and again.
    gc.set_threshold(50_000)
    with player() as played:
        return [(seed, played(story_of(seed))) for seed in seeds]


def explain(seed, trace):
    with player() as played:
        story = story_of(seed)
        if (verdict := played(story)).rule:
            story, verdict = short_story(story, verdict.rule, played)
        if trace:
            played(story, print)
    print(f"{story}\n{verdict.rule or 'passed'}: {verdict.detail}")
    return bool(verdict.rule)


def first_failure(safeguard, seeds):
    with player() as played:
        return next(failing_seeds(safeguard, seeds, played), None)


def undo_each(seeds, workers):
    missed = False
    with ProcessPoolExecutor(workers) as pool:
        for safeguard, found in zip(SAFEGUARDS, pool.map(first_failure, SAFEGUARDS, repeat(seeds)), strict=True):
            told = f"seed {found[0]} breaks {found[1].rule} {found[1].detail}" if found else "NO SEED FAILS"
            print(f"without '{safeguard}': {told}", flush=True)
            missed |= not found
    return missed


def explore(seeds, workers):
    began, results = time.monotonic(), []
    with ProcessPoolExecutor(workers) as pool:
        for batch in pool.map(verdicts, (seeds[at : at + BATCH] for at in range(0, len(seeds), BATCH))):
            results += [verdict for _, verdict in batch]
            for seed, verdict in batch:
                if verdict.rule:
                    print(f"seed {seed}: {verdict.rule}: {verdict.detail}", flush=True)
    failed, hours = sum(bool(each.rule) for each in results), sum(each.seconds for each in results) / 3600
    print(f"{len(results) - failed:,} of {len(results):,} seeds passed in {time.monotonic() - began:,.0f} s")
    print(f"{workers} processes, {hours:,.0f} simulated hours, {sum(each.writes for each in results):,} writes judged")
    for assumption, count in Counter(name for each in results for name in each.broken).most_common():
        print(f"in {count:,} stories, {assumption}")
    return bool(failed)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10_000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    parser.add_argument("--explain", type=int, metavar="SEED", help="shrink this seed's story, and print it")
    parser.add_argument("--trace", action="store_true", help="with --explain: every frame and alarm")
    parser.add_argument("--undone", action="store_true", help="take out each safeguard, and find a seed that fails")
    given = parser.parse_args()
    if given.explain is not None:
        sys.exit(explain(given.explain, given.trace))
    sys.exit((undo_each if given.undone else explore)(range(given.first, given.first + given.seeds), given.workers))
