"""Runs `simulate` in the test's process."""

import json
import shlex

from typer.testing import CliRunner

from classcharge.cli.simulate.command import app
from tests.support.docs import example

MANUAL_URL = "ws://127.0.0.1:9000/ocpp"


def simulate(*arguments, status=0):
    """`status` None takes any exit status."""
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert status in (None, result.exit_code), result.output
    return result


def simulated(*arguments, status=0):
    return json.loads(simulate(*arguments, "--json", status=status).stdout)


def recipes(page, index, url):
    """The arguments of each `simulate` in a block of the manual."""
    lines = example(page, "sh", index).replace("\\\n", " ").replace(MANUAL_URL, url).splitlines()
    assert all(line.startswith("classcharge simulate ") for line in lines)
    return [shlex.split(line)[2:] for line in lines]
