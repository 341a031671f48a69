"""With a year of sessions in a running `serve`: a month's totals, searches, and the books of one month.

python -m tests.benchmarks.books [SESSIONS]
"""

import asyncio
import random
import statistics
import sys
import tempfile
import time
from pathlib import Path

import psutil

from classcharge.clock import Clock
from classcharge.csms.drivers.directory import Drivers
from classcharge.csms.store import SessionQuery, open_store
from classcharge.csms.store.changes import SaveSession
from classcharge.csms.transactions.tokens import Tokens
from classcharge.importers.site_file import load_site
from tests.benchmarks.store import START, YEAR_S, history
from tests.support.serving import Serve, site_settings

DRIVERS = 2000
MONTH, MONTH_SPAN = "2026-07", (1_782_864_000, 1_785_542_400)
PRICE = {
    "price_per_kwh": "0.35",
    "periods": [{"start": "22:00", "end": "06:00", "price_per_kwh": "0.2"}],
    "tax_percent": 19,
    "valid_from": "2026-01-01",
}
SEARCHES = {
    "most names and all cards": {"search": "a"},
    "most names, and no card": {"search": "o"},
    "one driver who left after a month": {"search": "retired"},
    "a part of some cards": {"search": "c30001"},
    "ten chargers": {"search": "cp01"},
    "nothing": {"search": "zzz"},
    "most names, flagged only": {"search": "o", "flagged": True},
    "most names, running only": {"search": "o", "running": True},
}


async def fill(serve, count):
    """Returns the seconds that merely reading the month's sessions takes, and how many they are.

    Each card of `history` has a driver. The first has left, and another has had the card since.
    """
    chance = random.Random(0)
    async with open_store(load_site(serve.site_file), serve.data_dir, Clock(), durable=False) as store:
        async with Tokens(store, Drivers(store), Clock()).editing() as draft:
            for number in range(DRIVERS):
                name = "".join(chance.choice("klmnprst") + chance.choice("aeiouéü") for _ in range(7))
                draft.give(f"04A1B2C3{number:06X}", draft.add_driver(name if number else "Retired van").id)
            draft.give("04A1B2C3000000", draft.add_driver("New van").id, START + YEAR_S / 12)
        for session in history(count):
            written = store.commit(SaveSession(session))
            if session.id % 1000 == 0 or session.id == count:
                await written
        began, query = time.perf_counter(), SessionQuery(since=MONTH_SPAN[0], until=MONTH_SPAN[1])
        in_month = sum([1 async for _ in store.all_sessions(query)])
        return time.perf_counter() - began, in_month


def main(count):
    with tempfile.TemporaryDirectory() as folder:
        serve = Serve(Path(folder), site_settings(200))
        reading_s, in_month = asyncio.run(fill(serve, count))

        def timed(title, path, times=9, method="GET", **parameters):
            times_s = []
            for _ in range(times):
                began = time.perf_counter()
                serve.http.request(method, f"/api/v1/{path}", params=parameters).raise_for_status().json()
                times_s.append(time.perf_counter() - began)
            first, median, worst = (1000 * each for each in (times_s[0], statistics.median(times_s), max(times_s)))
            ratio = median / 1000 / reading_s
            print(f"  {title}: first {first:.0f}, median {median:.0f}, worst {worst:.0f} ms; {ratio:.2f} of reading")

        with serve:
            time.sleep(30)  # The policy reads the history meanwhile.
            print(f"{count:,} sessions, {DRIVERS:,} drivers; load average {psutil.getloadavg()[0]:.1f}")
            print(f"Reading the {in_month:,} sessions of {MONTH} whole takes {1000 * reading_s:.0f} ms")
            timed("its totals by token", "totals", cursor=MONTH)
            for title, query in SEARCHES.items():
                timed(f"search, {title}", "sessions", **query)
            serve.http.post("/api/v1/prices", json=PRICE).raise_for_status()
            timed("the open month's sums", f"months/{MONTH}")
            timed("a page of its review", f"months/{MONTH}/lines")
            timed("closing it", f"months/{MONTH}/close", 1, "POST")
            timed("the closed month's sums", f"months/{MONTH}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 400_000)
