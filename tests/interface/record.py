"""Records the interface of the installed version as a release. Run it as `make record-interface`."""

import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

from tests.interface import declared
from tests.interface.compatibility import RELEASES, write
from tests.interface.served import served


def record(folder):
    if folder.exists():
        sys.exit(f"{folder} exists, and a release is recorded only once: raise the version in pyproject.toml")
    with tempfile.TemporaryDirectory() as scratch:
        parts = served(Path(scratch))
    parts |= {name: getattr(declared, name)() for name in declared.PARTS}
    folder.mkdir(parents=True)
    for name, interface in parts.items():
        write(folder / f"{name}.txt", interface)


if __name__ == "__main__":
    record(RELEASES / version("classcharge"))
