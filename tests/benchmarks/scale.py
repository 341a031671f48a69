"""One `serve` with the default policy and hashed passwords, holding a hub at full load: memory, CPU and a restart.

python -m tests.benchmarks.scale [CHARGERS...]
"""

import asyncio
import json
import multiprocessing
import statistics
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import psutil
from websockets.sync.client import connect  # noqa: TID251 (no TLS)

from classcharge.config.ocpp import Ocpp
from classcharge.csms.ocpp.transport.password_hashes import hash_password
from classcharge.csms.store.program import NAMES
from tests.support.full_load import FOR_A_FAST_CLOCK, BusyHub, fast_clock, hub_settings
from tests.support.serving import PASSWORD, Serve

TARIFF = {"price_per_kwh": 0.2, "periods": [{"start": "07:00", "end": "19:00", "price_per_kwh": 0.3}]}
PROBE = {"id": "PROBE", "security_profile": 0, "fallback_current_a": 0, "max_current_a": 6}
STAY_S = 4 * 3600
RENEWAL_S = 1440
"""Every profile is renewed once in this time."""
SPEED = 5
HEARTBEATS_FOR_S = 310
"""Long enough to hold a plan."""


def settings_for(chargers):
    """As the chargers know the site, and as `serve` does."""
    plain = hub_settings(chargers, control={}, tariff=TARIFF, safety=FOR_A_FAST_CLOCK)
    hashed = [{**each, "password_hash": hash_password(PASSWORD)} for each in plain["chargers"]]
    for each in hashed:
        del each["password"]
    return plain, plain | {"chargers": [*hashed, PROBE]}


def processes(serve):
    own = psutil.Process(serve.process.pid)
    return own, next(child for child in own.children() if child.name() in NAMES)


def rss_mb(serve):
    return [process.memory_info().rss / 1e6 for process in processes(serve)]


def cpu_s(serve):
    return [sum(process.cpu_times()[:2]) for process in processes(serve)]


def heartbeats(url, seconds):
    """Ten a second, from a process that does nothing else. Returns how long each took."""
    delays_s, end = [], time.monotonic() + seconds
    with connect(f"{url}/{PROBE['id']}", subprotocols=["ocpp1.6"], proxy=None) as socket:
        while (began := time.monotonic()) < end:
            socket.send(json.dumps([2, str(len(delays_s)), "Heartbeat", {}]))
            while (frame := json.loads(socket.recv()))[0] == 2:
                socket.send(json.dumps([3, frame[1], {"status": "Accepted"} if "Get" not in frame[2] else {}]))
            delays_s.append(time.monotonic() - began)
            time.sleep(0.1)
    return delays_s


async def fill_frame_logs(hub):
    for _ in range(Ocpp().frame_log_size // 2):
        for connector in hub.connectors:
            if connector.transaction is not None:
                connector.station.endpoint.report_sample(connector, "Sample.Periodic")
        await hub.sees(lambda: not any(charger.outbox for charger in hub.chargers.values()))


async def running(hub, serve, alone_mb):
    await hub.at_full_load()
    before_s, began = cpu_s(serve), hub.clock.now()
    await hub.clock.sleep(RENEWAL_S)
    own, store = (
        (now - before) / (hub.clock.now() - began) for before, now in zip(before_s, cpu_s(serve), strict=True)
    )
    chargers = len(hub.chargers)
    print(f"  CPU: serve {own:.2%} of a core, its store {store:.2%}; {chargers / (own + store):,.0f} chargers per core")
    await fill_frame_logs(hub)
    own_mb, store_mb = rss_mb(serve)
    each_kb = 1000 * (own_mb - alone_mb) / (chargers - 1)
    print(f"  memory: serve {own_mb:.0f} MB, {each_kb:.0f} KB per charger; its store {store_mb:.0f} MB", flush=True)


async def restart(hub, serve, clock):
    began = time.monotonic()
    await asyncio.to_thread(serve.stop)
    hub.set_speed(clock, 1)
    profiles = hub.profiles()
    await asyncio.to_thread(serve.start)
    print(f"  restart: listening {time.monotonic() - began:.1f} s after SIGTERM")
    await hub.sees(hub.all_online)
    print(f"    all chargers in after {time.monotonic() - began:.1f} s, and {cpu_s(serve)[0]:.0f} s of CPU", flush=True)

    async def controlled():
        await hub.sees(lambda: all(count > profiles[name] for name, count in hub.profiles().items()))
        print(f"    each has a new profile after {time.monotonic() - began:.1f} s")

    print(f"    the machine's load was {psutil.getloadavg()[0]:.1f}")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        probing = asyncio.wrap_future(pool.submit(heartbeats, serve.ocpp_url, HEARTBEATS_FOR_S))
        delays_s, _ = await asyncio.gather(probing, controlled())
    median, high = (statistics.quantiles(delays_s, n=100)[share] * 1000 for share in (49, 98))
    print(f"  {len(delays_s)} heartbeats: median {median:.1f} ms, 99 % {high:.0f} ms, longest {max(delays_s):.2f} s")


async def with_one_charger(folder):
    """What `serve` takes once it has planned for a car."""
    clock, (plain, hashed) = fast_clock(SPEED), settings_for(1)
    hashed["circuits"] = plain["circuits"] = [each | {"limit_a": 32} for each in plain["circuits"]]
    with Serve(folder, hashed, clock) as serve:
        async with BusyHub(plain, clock, serve.ocpp_url, stay_s=STAY_S):
            await clock.sleep(310)
            return rss_mb(serve)[0]


async def main(folder, fleets):
    alone_mb = await with_one_charger(folder / "alone")
    print(f"1 charger: serve {alone_mb:.0f} MB")
    for chargers in fleets:
        print(f"{chargers:,} chargers", flush=True)
        (plain, hashed), clock = settings_for(chargers), fast_clock(SPEED)
        with Serve(folder / str(chargers), hashed, clock) as serve:
            async with BusyHub(plain, clock, serve.ocpp_url, stay_s=STAY_S) as hub:
                await running(hub, serve, alone_mb)
                await restart(hub, serve, clock)
                report = await hub.judge(serve.sessions)
        print(f"  no overload; {report['sessions']:,} sessions, each once")
        if "policy_fallback" in serve.log:
            print("  the policy was late or failed at least once")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        asyncio.run(main(Path(scratch), [int(count) for count in sys.argv[1:]] or [200, 2000]))
