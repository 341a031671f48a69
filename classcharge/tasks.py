"""Helpers for the event loop: cancellation that is not lost, and long work that keeps no charger waiting."""

import asyncio
import time

_WORK_S = 0.0005
_REST_S = 0.001


def raise_if_cancelled() -> None:
    """Call after a library's `asyncio.wait_for`, which before Python 3.12 swallows a cancellation that comes late."""
    task = asyncio.current_task()
    if task is not None and task.cancelling():
        raise asyncio.CancelledError


class Pace:
    """Await `rest_if_due` between small pieces of work. The loop is then free most of the time."""

    def __init__(self) -> None:
        self._since = time.perf_counter()

    async def rest_if_due(self) -> None:
        if time.perf_counter() - self._since > _WORK_S:
            # An OCPP reply takes several turns of the loop, so yielding for just one would still slow it.
            await asyncio.sleep(_REST_S)
            self._since = time.perf_counter()
