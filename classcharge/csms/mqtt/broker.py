"""A broker for the demo and for tests."""

import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from classcharge.errors import UnavailableError

_HOST = "127.0.0.1"
_START_TIMEOUT_S = 60

# rumqttd cannot be stopped, so it runs in a child, which exits when its stdin closes, even if we are killed.
# iotcore's own wrapper would share our terminal, and with it our output and Ctrl-C.
_SERVE = f"""
import os, sys, iotcore
broker = iotcore.IotCoreBroker(listen="{_HOST}", port=int(sys.argv[1]), max_payload_size=1 << 20)
broker.start()
sys.stdin.read()
os._exit(0)
"""


@contextmanager
def embedded_broker(port: int = 0) -> Iterator[int]:
    """Runs a broker without passwords on loopback, and gives its port. Port 0 is any free one."""
    try:
        with socket.create_server((_HOST, port)) as probe:
            port = probe.getsockname()[1]
    except OSError:
        raise UnavailableError(f"cannot start an MQTT broker: {_HOST}:{port} is taken or not allowed") from None
    command = [sys.executable, "-P", "-c", _SERVE, str(port)]
    quiet = subprocess.DEVNULL
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet, start_new_session=True) as child:
        try:
            _wait_until_listening(child, port)
            yield port
        finally:
            child.kill()


def _wait_until_listening(child: subprocess.Popen[bytes], port: int) -> None:
    deadline = time.monotonic() + _START_TIMEOUT_S
    while child.poll() is None and time.monotonic() < deadline:
        try:
            socket.create_connection((_HOST, port), timeout=1).close()
        except OSError:
            time.sleep(0.02)
        else:
            return
    raise UnavailableError(f"the embedded MQTT broker did not start on {_HOST}:{port}")
