"""Weekdays of the JPL log with a 50 kW grid limit, through websockets, MQTT and the store, against their replays.

It fails if a day's energy is more than 1 % from its replay's, or its bill more than 2 %.

python -m tests.benchmarks.live_day [YYYY-MM-DD ...]
"""

import sys
import tempfile
from pathlib import Path

from tests.support.demos import assert_sound, jpl_files, replay_of, report_of
from tests.support.logged_sites import DATA

DAYS = ("2019-11-04", "2019-11-05", "2019-11-06", "2019-11-07", "2019-11-08")


def is_alike(day, folder):
    site = Path(folder, "site.toml")
    site.write_text((DATA / "replay/site.toml").read_text().replace("grid_limit_kw = 150", "grid_limit_kw = 50"))
    files = [*jpl_files(DATA), f"--site={site}"]
    live, replayed = report_of(*files, "--day", day), replay_of(files, day, folder)["adaptive"]
    assert_sound(live)
    assert live["grid_limit_kw"] == 50
    energy_pct = 100 * (live["energy_delivered_kwh"] / replayed["energy_kwh"] - 1)
    cost_pct = 100 * (live["cost"] / replayed["cost"] - 1)
    print(
        f"{day}: {live['energy_delivered_kwh']:.1f} against {replayed['energy_kwh']:.1f} kWh ({energy_pct:+.2f} %), "
        f"{live['cost']:.2f} against {replayed['cost']:.2f} EUR ({cost_pct:+.2f} %)",
        flush=True,
    )
    return abs(energy_pct) <= 1 and abs(cost_pct) <= 2


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        apart = [day for day in sys.argv[1:] or DAYS if not is_alike(day, folder)]
    sys.exit(f"Too far from their replays: {', '.join(apart)}" if apart else 0)
