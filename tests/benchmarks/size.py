"""The time that `classcharge size` takes on four weeks of the JPL log, with its 36 default candidates on two cores.

python -m tests.benchmarks.size [OPTION ...]

Options are passed on. It fails after more than ten minutes, or if `replay` gives the cheapest site other figures.
"""

import json
import os
import subprocess
import sys
import time
from tempfile import TemporaryDirectory

from tests.support.demos import jpl_files
from tests.support.logged_sites import DATA, NOVEMBER
from tests.support.programs import CLASSCHARGE

MOST_S = 600
COMPARED = "cost", "energy_kwh", "served_90_pct", "grid_peak_kw"


def figures_of(*arguments):
    with TemporaryDirectory() as folder:
        command = [*CLASSCHARGE, *arguments, "--workers", "2", "--json", "--report", f"{folder}/report.html"]
        return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)


def main():
    began = time.monotonic()
    sized = figures_of("size", *jpl_files(DATA), f"--from={NOVEMBER[0]}", f"--to={NOVEMBER[1]}", *sys.argv[1:])
    took_s, times = time.monotonic() - began, os.times()
    print(f"{len(sized['candidates'])} candidates and {len(sized['confirmed'])} further replays in {took_s:.0f} s")
    print(f"CPU: {times.children_user + times.children_system:.0f} s")
    for name in ("cheapest", "smallest", "smallest_with_fifs"):
        keys = "grid_kw", "pv_kw", "battery_kwh", "yearly_cost", "served_90_pct"
        print(name, sized[name] and {key: round(sized[name][key], 1) for key in keys})
    print(f"uncontrolled: {sized['uncontrolled_peak_kw']:.0f} kW")
    if not (site := sized["cheapest"]):
        sys.exit("No candidate meets the target.")
    replayed = figures_of(*site["replay"])["adaptive"]
    if apart := [f"{key}: {site[key]} and {replayed[key]}" for key in COMPARED if site[key] != replayed[key]]:
        sys.exit(f"size and replay differ in {'; '.join(apart)}")
    print("replay gives the cheapest site the same figures")
    if took_s > MOST_S:
        sys.exit(f"That is more than {MOST_S} s.")


if __name__ == "__main__":
    main()
