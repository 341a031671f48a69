"""What a commit costs, and how a store with a year of a 200-charger site behaves.

python -m tests.benchmarks.store [SESSIONS]
"""

import asyncio
import random
import sys
import tempfile
import time
from dataclasses import asdict
from pathlib import Path

import orjson
import redis.asyncio

from classcharge.clock import Clock
from classcharge.csms.billing.quarters import note_flow
from classcharge.csms.store import SessionQuery, open_store
from classcharge.csms.store.backup import back_up, restore
from classcharge.csms.store.changes import Append, SaveSession
from tests.support.stores import START, a_session, site_with, totals

YEAR_S = 365 * 86_400
SAMPLE = [11.04, 12.345, 16.0, 1234.567]


async def cpu_us(count, at_once, write):
    began = time.process_time()
    for _ in range(count // at_once):
        await asyncio.gather(*map(write, range(at_once))) if at_once > 1 else await write(0)
    return (time.process_time() - began) / count * 1e6


async def commit_cost(folder):
    sessions = [a_session(n + 1, token="04A1B2C3D4E5F6", energy_kwh=12.345) for n in range(200)]
    async with open_store(site_with(), folder, Clock()) as store:
        stock = redis.asyncio.Redis(unix_socket_path=store.client.endpoint.address.socket_path)

        def ours(n):
            return store.commit(SaveSession(sessions[n]), Append("samples", n, time.time(), SAMPLE))

        def theirs(n):
            transaction = stock.pipeline().hset("sessions", n, orjson.dumps(sessions[n]))
            return transaction.zadd(f"samples:{n}", {orjson.dumps(SAMPLE): time.time()}).execute()

        print("CPU of this process per session + sample, in microseconds")
        for at_once in (1, 50):
            mine, other = await cpu_us(4000, at_once, ours), await cpu_us(4000, at_once, theirs)
            print(f"  {at_once:3} at once: {mine:6.1f}; a redis-py transaction without indexes: {other:6.1f}")
        await stock.aclose()


def history(count):
    chance = random.Random(0)
    for n in range(1, count + 1):
        start, charger, kwh = START + n * YEAR_S / count, f"CP{chance.randrange(200):03}", chance.uniform(2, 40)
        register = chance.uniform(0, 9e4)
        known = {"charger_id": charger, "key": f"{charger}:1:{start:.0f}:{register:.3f}", "started_at": start}
        known |= {"token": f"04A1B2C3{chance.randrange(2000):06X}", "flags": ["offline"] * (chance.random() < 0.03)}
        known |= {"ended_at": start + 14_400, "stopped": True, "stop_reason": "EVDisconnected"}
        known |= {"energy_kwh": kwh, "cost": kwh * 0.21, "solar_kwh": kwh * 0.3, "register_at": start + 14_400}
        known |= {"start_register_kwh": register, "stop_register_kwh": register + kwh, "register_kwh": register + kwh}
        session = a_session(n, **known)
        note_flow(session, kwh, start, start + 3 * 3600)
        yield session


async def used_bytes(store):
    return int((await store.client.call("INFO", "memory")).split(b"used_memory:")[1].split()[0])


async def timed(label, work):
    began = time.perf_counter()
    result = await work
    print(f"  {label}: {(time.perf_counter() - began) * 1000:,.1f} ms")
    return result


async def longest_stall_ms(work):
    task, longest = asyncio.ensure_future(work), 0.0
    while not task.done():
        began = time.thread_time()
        await asyncio.sleep(0.001)
        longest = max(longest, time.thread_time() - began)
    return longest * 1000


async def a_year(folder, count):
    site = site_with()
    async with open_store(site, folder / "year", Clock(), durable=False) as store:
        empty = await used_bytes(store)
        for session in history(count):
            written = store.commit(SaveSession(session))
            if session.id % 1000 == 0 or session.id == count:
                await written
        full = await used_bytes(store)
        for n in range(500):
            await store.commit(*(Append("samples", n, START + 60.001 * k, SAMPLE) for k in range(240)))
        print(f"{count:,} sessions: {(full - empty) / count:.0f} bytes each")
        print(f"120,000 samples: {(await used_bytes(store) - full) / 120_000:.0f} bytes each")
        for query in (
            SessionQuery(),
            SessionQuery(open=False, flagged=False),
            SessionQuery(charger_id="CP007", since=START, until=START + YEAR_S / 2),
            SessionQuery(charger_id="CP007", flagged=True),
            SessionQuery(charger_id="CP007", token="04A1B2C3000001", flagged=False),
        ):
            conditions = [name for name, value in asdict(query).items() if value is not None]
            await timed(f"page of 100 by {conditions}", store.sessions(query))
        stall_ms = await longest_stall_ms(timed("all totals", totals(store, "Europe/Rome")))
        print(f"  longest CPU time between two turns of the loop meanwhile: {stall_ms:.1f} ms")
        await timed("backup", back_up(site, folder / "year", folder / "backup.gz", Clock()))
        print(f"  backup file: {(folder / 'backup.gz').stat().st_size / 1e6:.0f} MB")
    await timed("restore", restore(site, folder / "restored", folder / "backup.gz", Clock()))
    began = time.perf_counter()
    async with open_store(site, folder / "year", Clock()):
        print(f"  start: {(time.perf_counter() - began) * 1000:,.1f} ms")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        asyncio.run(commit_cost(Path(scratch)))
        asyncio.run(a_year(Path(scratch), int(sys.argv[1]) if len(sys.argv) > 1 else 400_000))
