"""A node of an earlier release and one of this checkout hand a hub at full load over to each other, both ways.

python -m tests.benchmarks.upgrade [COMMIT]
"""

import asyncio
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from classcharge.config.store import StoreSettings
from tests.support.serving import Serve
from tests.support.takeovers import Trial

FIRST_RELEASE = "26dd866"


def main(commit=FIRST_RELEASE):
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", commit, "classcharge"], capture_output=True, check=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        trial = Trial(Path(folder), chargers=20, speed=1, lease_s=StoreSettings().lease_s)
        # `python -m` looks in the working folder first.
        asyncio.run(trial.rolling_restart(count=2, first=partial(Serve, cwd=folder)))
    print(f"{commit} to this checkout and back: no overload, no car turned down, every session once")


if __name__ == "__main__":
    main(*sys.argv[1:])
