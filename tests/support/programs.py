"""Other programs that tests run."""

import itertools
import os
import shutil
import socket
import subprocess
import sys
from contextlib import suppress

import pytest

CLASSCHARGE = [sys.executable, "-m", "classcharge"]
_WORKER = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0").removeprefix("gw"))
_WORKERS = int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", "1"))
_PORTS = itertools.count(os.getpid() * 3_001)


def require(name):
    """A program's path. Without it the test is skipped, or in CI failed."""
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin:/sbin")
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return path


def classcharge(*arguments, **options):
    return subprocess.run([*CLASSCHARGE, *map(str, arguments)], capture_output=True, text=True, **options)


def free_port():
    """It stays free while its server is down: neither outgoing connections nor other test workers are given it."""
    while True:
        port = 10_000 + next(_PORTS) % (22_000 // _WORKERS) * _WORKERS + _WORKER
        with socket.socket() as probe, suppress(OSError):
            probe.bind(("127.0.0.1", port))
            return port
