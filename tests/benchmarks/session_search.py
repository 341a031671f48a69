"""How long a search of many sessions takes, through the API of a running site.

python -m tests.benchmarks.session_search [SESSIONS]
"""

import gc
import random
import statistics
import sys
import tempfile
import time
from pathlib import Path

from classcharge.csms.store.changes import SaveSession
from tests.benchmarks.store import START, YEAR_S, history
from tests.support.web import Served

DRIVERS = 2000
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


async def fill(live, count):
    """One driver for each card of `history`. The first has left, and another has had the card since."""
    chance = random.Random(0)
    async with live.tokens.editing() as draft:
        for number in range(DRIVERS):
            name = "".join(chance.choice("klmnprst") + chance.choice("aeiouéü") for _ in range(7))
            draft.give(f"04A1B2C3{number:06X}", draft.add_driver(name if number else "Retired van").id)
        draft.now = START + YEAR_S
        draft.give("04A1B2C3000000", draft.add_driver("New van").id, START + YEAR_S / 12)
    for session in history(count):
        written = live.store.commit(SaveSession(session))
        if session.id % 1000 == 0 or session.id == count:
            await written


def main(count):
    with tempfile.TemporaryDirectory() as folder, Served(Path(folder)) as site:
        gc.freeze()  # as `serve` does
        site.do(fill(site.live, count))
        print(f"{count:,} sessions, {DRIVERS:,} drivers: the first page of 100, median and worst of 9")
        for title, query in SEARCHES.items():
            times_ms = []
            for _ in range(9):
                began = time.perf_counter()
                found = site.get("/sessions", **query)["items"]
                times_ms.append((time.perf_counter() - began) * 1000)
            print(f"  {title}: {statistics.median(times_ms):.0f} ms, {max(times_ms):.0f} ms, {len(found)} found")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 400_000)
