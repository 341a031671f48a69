"""How soon control resumes on a hub of several nodes at full load, in real time and with the default lease.

python -m tests.benchmarks.takeover [CHARGERS [SCENARIO...]]
"""

import asyncio
import sys
import tempfile
from pathlib import Path

from classcharge.config.store import StoreSettings
from tests.support.takeovers import Trial

SCENARIOS = ("leader_killed", "leader_frozen", "leader_cut_off", "rolling_restart", "sentinel_failover")


def measure(kind, name, chargers):
    with tempfile.TemporaryDirectory() as folder:
        trial = kind(Path(folder), chargers, speed=1, lease_s=StoreSettings().lease_s)
        figures = asyncio.run(getattr(trial, name)())
    times = "; ".join(f"{event} after {seconds:.1f} s" for event, seconds in figures.items())
    print(f"{name}: no overload, every session once; {times}", flush=True)


def main(chargers="200", *scenarios):
    for name in scenarios or SCENARIOS:
        measure(Trial, name, int(chargers))


if __name__ == "__main__":
    main(*sys.argv[1:])
