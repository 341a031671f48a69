"""With a year of a 200-charger site stored: how long a page of sessions takes, and what an export does to chargers.

python -m tests.benchmarks.web [SESSIONS]
"""

import asyncio
import multiprocessing
import statistics
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import httpx
import psutil
from websockets.asyncio.client import connect

from classcharge.clock import Clock
from classcharge.csms.store import open_store
from classcharge.csms.store.changes import SaveSession
from classcharge.importers.site_file import load_site
from tests.benchmarks.store import history
from tests.support.hub import Wallbox
from tests.support.ocpp_rig import basic
from tests.support.serving import API_TOKEN, PASSWORD, Serve, site_settings

QUERIES = (
    "sessions",
    "sessions?until=2026-07-01",
    "sessions?charger_id=CP007",
    "sessions?token=04A1B2C3000001",
    "sessions?flagged=true&running=false",
    "sessions?charger_id=CP007&flagged=true",
)


async def fill(serve, count):
    async with open_store(load_site(serve.site_file), serve.data_dir, Clock(), durable=False) as store:
        for session in history(count):
            written = store.commit(SaveSession(session))
            if session.id % 1000 == 0 or session.id == count:
                await written


def pages(serve):
    for query in QUERIES:
        times = []
        for _ in range(20):
            began = time.perf_counter()
            items = serve.http.get(f"/api/v1/{query}").raise_for_status().json()["items"]
            times.append(1000 * (time.perf_counter() - began))
        print(f"  {query}: {len(items)} items, median {statistics.median(times):.1f} ms, longest {max(times):.1f} ms")


def download(url):
    """In a process of its own, so that reading it does not delay the charger that measures."""
    began, headers = time.perf_counter(), {"Authorization": f"Bearer {API_TOKEN}"}
    with httpx.stream("GET", url, headers=headers, timeout=600, trust_env=False) as response:
        lines = sum(chunk.count(b"\n") for chunk in response.raise_for_status().iter_bytes())
    return lines - 1, time.perf_counter() - began


async def replies(box, is_over):
    """The milliseconds until each MeterValues is stored and answered."""
    times = []
    while not is_over():
        began = time.perf_counter()
        await box.sample(0)
        times.append(1000 * (time.perf_counter() - began))
        await asyncio.sleep(0.02)
    return times


async def idle_replies(box):
    until = time.monotonic() + 10
    return await replies(box, lambda: time.monotonic() > until)


async def export(serve):
    options = {"additional_headers": basic("CP001", PASSWORD), "subprotocols": ["ocpp1.6"], "proxy": None}
    async with connect(f"{serve.ocpp_url}/CP001", **options) as socket:
        box, server = Wallbox(socket, "1.6", {}, Clock()), psutil.Process(serve.process.pid)
        await box.boot()
        await box.begin()
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            await asyncio.wrap_future(pool.submit(download, f"{serve.http_url}/api/v1/sessions.csv?running=true"))
            idle, memory = await idle_replies(box), server.memory_info().rss
            exported = pool.submit(download, f"{serve.http_url}/api/v1/sessions.csv")
            busy = await replies(box, exported.done)
            idle += await idle_replies(box)
    rows, seconds = exported.result()
    print(f"  export: {rows:,} rows in {seconds:.1f} s; memory grew {(server.memory_info().rss - memory) / 1e6:.0f} MB")
    for name, times in (("before and after", idle), ("during the export", busy)):
        slow = statistics.quantiles(times, n=100)[-1]
        print(
            f"  reply {name}: median {statistics.median(times):.1f} ms, 99 % {slow:.1f} ms, longest {max(times):.1f} ms"
        )
    print(f"  ratio of the medians: {statistics.median(busy) / statistics.median(idle):.2f}")


def main(count):
    with tempfile.TemporaryDirectory() as scratch:
        serve = Serve(Path(scratch), site_settings(200))
        asyncio.run(fill(serve, count))
        with serve:
            print(f"{count:,} sessions; load average {psutil.getloadavg()[0]:.1f} on {psutil.cpu_count()} cores")
            pages(serve)
            asyncio.run(export(serve))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 400_000)
