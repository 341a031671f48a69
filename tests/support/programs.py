"""Other programs that tests run."""

import os
import shutil
import socket
import subprocess
import sys

import pytest

CLASSCHARGE = [sys.executable, "-m", "classcharge"]


def require(name):
    """A program's path. Without it the test is skipped, or in CI failed."""
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin:/sbin")
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return path


def classcharge(*arguments, **options):
    return subprocess.run([*CLASSCHARGE, *map(str, arguments)], capture_output=True, text=True, **options)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]
