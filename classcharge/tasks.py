"""Cancellation that sticks."""

import asyncio


def raise_if_cancelled() -> None:
    """Call after a library's `asyncio.wait_for`, which before Python 3.12 swallows a cancellation that comes late."""
    task = asyncio.current_task()
    if task is not None and task.cancelling():
        raise asyncio.CancelledError
