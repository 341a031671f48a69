"""Whether memory stays flat: a small site with the default policy, day after simulated day.

python -m tests.benchmarks.week [DAYS]

The simulator shares the process, so what is shown bounds what the central system takes.
"""

import gc
import sys
import tempfile
from functools import partial
from pathlib import Path

import psutil

from classcharge.clock import SimulatedClock
from classcharge.config import Site
from classcharge.csms.node import Node
from classcharge.simulator.live.faults import random_faults
from tests.benchmarks.scale import STAY_S, TARIFF
from tests.support.full_load import BusyHub, hub_settings, stored_sessions
from tests.support.stores import START

CHARGERS = 8


async def main(folder, clock, days):
    settings = hub_settings(CHARGERS, control={"step_minutes": 15}, tariff=TARIFF)
    site = Site.model_validate(settings)
    faults = random_faults(site, START, START + days * 86_400, seed=0, kinds=["dropped_socket", "offline"])
    async with Node(site, folder, clock, durable=False) as node:
        url = f"ws://127.0.0.1:{node.gateway.port}/ocpp"
        async with BusyHub(settings, clock, url, hours=24 * days, stay_s=STAY_S, faults=faults) as hub:
            for day in range(1, days + 1):
                await clock.sleep(86_400)
                gc.collect()
                store_mb = int((await node.store.client.info())["used_memory"]) / 1e6
                print(
                    f"day {day}: {psutil.Process().memory_info().rss / 1e6:.1f} MB, "
                    f"{sys.getallocatedblocks():,} blocks; the store holds {store_mb:.1f} MB",
                    flush=True,
                )
            report = await hub.judge(partial(stored_sessions, node.store))
    print(f"no overload; {report['sessions']} sessions, each once; {node.gateway.counters['connections']} connections")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        simulated = SimulatedClock(START)
        simulated.run(main(Path(scratch), simulated, int(sys.argv[1]) if len(sys.argv) > 1 else 7))
