"""An earlier release runs a hub at full load, and is replaced by this checkout.

python -m tests.benchmarks.upgrade [COMMIT]
"""

import asyncio
import subprocess
import sys
import tempfile
from pathlib import Path

from classcharge.config.store import StoreSettings
from tests.support.takeovers import Trial

FIRST_RELEASE = "26dd866"


def main(commit=FIRST_RELEASE):
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", commit, "classcharge"], capture_output=True, check=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        trial = Trial(Path(folder), chargers=20, speed=1, lease_s=StoreSettings().lease_s)
        # `python -m` looks in the working folder first.
        log = asyncio.run(trial.upgrade(folder))
    print(*(line for line in log.splitlines() if "upgrading the store" in line), sep="\n")
    print(f"{commit} to this checkout: no overload, no car turned down, every session once")


if __name__ == "__main__":
    main(*sys.argv[1:])
