"""Plays seeds on a Redis of its own."""

import subprocess
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import redis

from tests.simulation.run import play
from tests.simulation.shrink import shrunk
from tests.support.programs import require


@contextmanager
def player():
    """Gives a function that plays a story."""
    with tempfile.TemporaryDirectory() as folder:
        socket = Path(folder) / "redis.sock"
        command = [require("redis-server"), "--port", "0", "--unixsocket", socket, "--save", ""]
        with subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL) as server:
            connection = redis.UnixDomainSocketConnection(str(socket), protocol=2)
            try:
                while server.poll() is None and not _answers(connection):
                    time.sleep(0.01)
                yield lambda story, trace=None: play(story, connection, trace)
            finally:
                connection.disconnect()
                server.kill()


def _answers(connection):
    with suppress(redis.ConnectionError):
        connection.connect()
        return True
    return False


def short_story(story, rule, played):
    """The shrunk story, and its verdict."""
    story = shrunk(story, lambda candidate: played(candidate).rule == rule)
    return story, played(story)
