"""The 900-day campaign: how long it takes, and how near FIFS comes to the paper's.

python -m tests.benchmarks.campaign [FOLDER]

With a folder that already holds some of the runs it resumes, and the times cover only the rest.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time


def main(folder):
    began = time.monotonic()
    command = [sys.executable, "-m", "classcharge", "study", "campaign", "--json", "--out", folder]
    campaign = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
    wall_s, usage = time.monotonic() - began, resource.getrusage(resource.RUSAGE_CHILDREN)
    print(f"{wall_s:.0f} s on {os.cpu_count()} cores, {usage.ru_utime + usage.ru_stime:.0f} CPU s")

    print("FIFS against the paper's: cost %, energy %, relative delta class points; nominal against FIFS, %")
    met = True
    for name, policies in campaign.items():
        fifs, paper, nominal = policies["fifs"], policies["fifs"]["paper"], policies["nominal"]
        cost, energy = (100 * (fifs[key] / paper[key] - 1) for key in ("cost", "energy_kwh"))
        service = fifs["relative_delta_class_pct"] - paper["relative_delta_class_pct"]
        near = abs(cost) <= 5 and abs(energy) <= 5 and abs(service) <= 1.5
        cheaper = nominal["price_per_kwh"] < fifs["price_per_kwh"]
        met = met and near and cheaper
        print(
            f"{name:17} {cost:+5.1f} {energy:+5.1f} {service:+5.2f}; "
            f"saving/kWh {nominal['saving_per_kwh_pct']:4.1f} with {nominal['energy_vs_fifs_pct']:.1f} of FIFS's kWh"
            f"{'' if near and cheaper else '  MISSED'}"
        )
    return 0 if met else 1


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(sys.argv[1] if len(sys.argv) > 1 else scratch))
