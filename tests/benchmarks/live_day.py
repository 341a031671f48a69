"""A whole day of the JPL log through websockets, MQTT and the store. It must cost within 3 % of its replay.

python -m tests.benchmarks.live_day [YYYY-MM-DD]
"""

import sys
import tempfile

from tests.support.demos import JPL_DAY, assert_alike, assert_sound, jpl_files, replay_of, report_of
from tests.support.logged_sites import DATA


def main(day=JPL_DAY):
    live = report_of(*jpl_files(DATA), "--day", day)
    with tempfile.TemporaryDirectory() as folder:
        replayed = replay_of(jpl_files(DATA), day, folder)["adaptive"]
    print(f"demo: {live['cost']:.2f} for {live['energy_delivered_kwh']:.0f} kWh")
    print(f"replay: {replayed['cost']:.2f} for {replayed['energy_kwh']:.0f} kWh")
    assert_sound(live)
    assert_alike(live, replayed)


if __name__ == "__main__":
    main(*sys.argv[1:])
