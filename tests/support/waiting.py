"""Waiting, in real time, for what another task or process does."""

import asyncio
import socket
import time


async def eventually(condition, timeout_s=60):
    """Waits for a plain or async function to return something true, and returns that."""
    began = time.monotonic()
    while True:
        result = condition()
        if result := await result if asyncio.iscoroutine(result) else result:
            return result
        waited_s = time.monotonic() - began
        assert waited_s < timeout_s, "the condition never held"
        await asyncio.sleep(min(max(waited_s / 4, 0.002), 0.05))


def wait_for_port(port, process, timeout_s=120):
    deadline = time.monotonic() + timeout_s
    while process.poll() is None and time.monotonic() < deadline:
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)) == 0:
                return
        time.sleep(0.02)
    raise AssertionError(f"{process.args[0]} does not listen on {port}")
