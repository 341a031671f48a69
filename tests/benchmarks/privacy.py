"""How long an erasure and the retention settings take in a large store, and how long a charger waits meanwhile.

python -m tests.benchmarks.privacy [SESSIONS]
"""

import asyncio
import gc
import sys
import tempfile
import time
from pathlib import Path

from websockets.asyncio.client import connect

from classcharge.clock import Clock
from classcharge.csms.contract.calendar import month_after, month_at, start_of
from classcharge.csms.node import Node
from classcharge.csms.privacy.ageing import erase_before
from classcharge.csms.privacy.archiving import remove_before
from classcharge.csms.store import open_store
from classcharge.csms.store.changes import SaveSession
from tests.support.hub import Wallbox, site
from tests.support.ocpp_rig import basic
from tests.support.privacy import a_driver
from tests.support.serving import PASSWORD
from tests.support.stores import a_session

DRIVERS = 2000
MONTHS = 12


def card(number):
    return f"04A1B2C3{number % DRIVERS:06X}"


async def fill(store, count, since, until):
    for number in range(1, count + 1):
        at = since + (until - since) * (number - 1) / count
        key = f"CP{number % 200:03}/started/1/{number}.0/{at:.3f}/{card(number)}"
        fields = {"started_at": at, "ended_at": at + 3600, "stopped": True, "energy_kwh": 12.5, "cost": 2.5}
        stored = store.commit(SaveSession(a_session(number, key=key, token=card(number), **fields)))
        if number % 1000 == 0:
            await stored


async def timed(name, work, box):
    """The charger sends a meter value, which is answered once it is durable, 50 times a second."""
    task, began, waits_s = asyncio.ensure_future(work), time.perf_counter(), []
    while not task.done():
        await asyncio.sleep(0.02)
        sent = time.perf_counter()
        await box.sample(0)
        waits_s.append(time.perf_counter() - sent)
    task.result()
    waits_s.sort()
    p99_ms, most_ms = (1000 * waits_s[index] for index in (len(waits_s) * 99 // 100, -1))
    print(f"{name}: {time.perf_counter() - began:.1f} s; a charger waited {p99_ms:.0f} ms (p99), at most {most_ms:.0f}")


async def main(folder, count):
    settings, clock = site(), Clock()
    months = [month_after(month_at(clock.now(), settings.zone), n) for n in range(-MONTHS, 1)]
    starts = [start_of(name, settings.zone) for name in months]
    async with open_store(settings, folder / "data", clock) as store:
        await fill(store, count, starts[0], starts[-1])
    async with Node(settings, folder / "data", clock) as node:
        live, privacy = node.live, node.live.privacy
        await live.drivers.change({f"d{n}": a_driver(f"d{n}", f"Driver No{n}", card(n)) for n in range(DRIVERS)})
        for name in months[:-1]:
            await live.ledger.close(name, "benchmark")
        gc.collect()
        gc.freeze()  # As `serve` does.
        options = {"additional_headers": basic("CP001", PASSWORD), "subprotocols": ["ocpp1.6"], "proxy": None}
        async with connect(f"ws://127.0.0.1:{node.gateway.port}/ocpp/CP001", **options) as socket:
            box, services = Wallbox(socket, "1.6", {}, clock), privacy._services
            await box.boot()
            await box.begin()
            print(f"{count:,} sessions of {DRIVERS:,} drivers in {MONTHS} closed months")
            await timed("Nothing", asyncio.sleep(5), box)
            await timed("Export a driver", privacy.export("d1"), box)
            await timed("Erase a driver", privacy.erase_driver("d1"), box)
            await timed("Erase a month by age", erase_before(starts[1], services), box)
            await timed("Export and remove a month", remove_before(starts[1], folder / "archive", services), box)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        asyncio.run(main(Path(scratch), int(sys.argv[1]) if len(sys.argv) > 1 else 400_000))
