"""Downloads the statements of a large month, and measures how long that takes and how late the event loop runs.

Run it as `python -m tests.benchmarks.statements`.
"""

import asyncio
import random
import statistics
import tempfile
import time
from pathlib import Path

from tests.support.statements import PREMISES, add_drivers, ended, fill_february, save
from tests.support.web import Served

LINES, DRIVERS = 20_000, 1000
FILES = ("statement.csv", "statement.xlsx", "statement.html", "totals.csv")
TICK_S = 0.005


async def watched(site, name):
    """The answer, the seconds that it took, and by how much each tick of the loop was late."""
    began, late_s = time.perf_counter(), []
    download = asyncio.ensure_future(asyncio.to_thread(site.admin.get, f"/months/2030-02/{name}"))
    with site.hub.clock.hold():
        while not download.done():
            due = time.perf_counter() + TICK_S
            await asyncio.sleep(TICK_S)
            late_s.append(time.perf_counter() - due)
    return download.result().raise_for_status(), time.perf_counter() - began, late_s


def main():
    draw = random.Random(1)
    with tempfile.TemporaryDirectory() as folder, Served(Path(folder), site=PREMISES) as site:
        fill_february(site)
        add_drivers(site, [(f"d{n}", f"Driver {n}", str(n), draw.choice(("Sales", "Works"))) for n in range(DRIVERS)])
        starts = (f"2030-02-{draw.randint(1, 28):02} {draw.randint(0, 23):02}:15" for _ in range(6, LINES + 1))
        save(site, [ended(n, start, f"d{n % DRIVERS}", draw.uniform(1, 60)) for n, start in enumerate(starts, 6)])
        site.admin.post("/months/2030-02/close").raise_for_status()
        site.get("/months/2030-02")
        for name in FILES:
            answer, took_s, late_s = site.do(watched(site, name))
            percentiles = statistics.quantiles(late_s, n=100, method="inclusive")
            lateness = f"p50 {1e3 * percentiles[49]:.1f}, p99 {1e3 * percentiles[98]:.1f}, max {1e3 * max(late_s):.0f}"
            print(f"{name}: {len(answer.content) / 1e6:.1f} MB in {took_s:.1f} s; loop late by ms: {lateness}")


if __name__ == "__main__":
    main()
