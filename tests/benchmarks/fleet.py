"""One process of `simulate` against a central system on the stock `ocpp` classes that delays each reply.

python -m tests.benchmarks.fleet [--chargers 5000] [--minutes 5] [--delay-ms 50]
"""

import argparse
import asyncio
import gc
import json
import sys
import time
from asyncio.subprocess import PIPE
from collections import Counter

import psutil

from classcharge.csms.descriptors import descriptor_shares
from tests.support.programs import CLASSCHARGE
from tests.support.stock_csms import StockCsms

RAMP_UP_S = 60
SETTLE_S = 15


async def main(chargers, minutes, delay_ms):
    descriptor_shares()
    gc.disable()  # The server's own pauses would add to its known delay.
    async with StockCsms(delay_s=delay_ms / 1000, now=time.time).listening() as csms:
        flags = ["--url", csms.url, "--chargers", chargers, "--plug-all", "--ramp-up", RAMP_UP_S, "--strict", "--json"]
        flags += ["--seconds", RAMP_UP_S + 2 * SETTLE_S + 60 * minutes]
        process = await asyncio.create_subprocess_exec(*CLASSCHARGE, "simulate", *map(str, flags), stdout=PIPE)
        await asyncio.sleep(RAMP_UP_S + SETTLE_S)
        simulator = psutil.Process(process.pid)
        first, cpu_s, own_cpu_s = len(csms.calls), sum(simulator.cpu_times()[:2]), time.process_time()
        await asyncio.sleep(60 * minutes)
        cpu_s, own_cpu_s = sum(simulator.cpu_times()[:2]) - cpu_s, time.process_time() - own_cpu_s
        reports = Counter(name for name, _, payload in csms.calls[first:] if "meterValue" in payload)
        memory_mb = simulator.memory_info().rss / 2**20
        report = json.loads((await process.communicate())[0])
    due = chargers * minutes
    print(f"{reports.total():,} of {due:,} meter values came in {minutes} minutes, from {len(reports):,} chargers")
    print(f"simulator: {100 * cpu_s / 60 / minutes:.1f} % of a core, {cpu_s / own_cpu_s:.2f} times the server's CPU")
    print(f"simulator: {memory_mb:.0f} MB, longest lag {report['simulator_lag_ms']:.1f} ms")
    for action, each in report["latency_ms"].items():
        print(f"{action}: median {each['p50'] / delay_ms:.3f} times the delay; {each}")
    print({key: report[key] for key in ("timeouts", "call_errors", "reconnections", "violations")})
    return not (report["passed"] and len(reports) == chargers and reports.total() >= 0.995 * due)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--chargers", type=int, default=5000)
    parser.add_argument("--minutes", type=int, default=5)
    parser.add_argument("--delay-ms", type=float, default=50)
    given = parser.parse_args()
    sys.exit(asyncio.run(main(given.chargers, given.minutes, given.delay_ms)))
