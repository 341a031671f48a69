"""Background tasks, and tasks that must end with a leader's term."""

import asyncio
from collections.abc import Awaitable
from contextlib import suppress
from typing import Any, TypeVar

from classcharge.errors import UnavailableError

T = TypeVar("T")

_background: set[asyncio.Task[None]] = set()


def in_background(work: Awaitable[object]) -> None:
    """An UnavailableError is ignored."""

    async def run() -> None:
        with suppress(UnavailableError):
            await work

    task = asyncio.create_task(run())
    _background.add(task)
    task.add_done_callback(_background.discard)


class LeaderTasks:
    """Work that is cancelled together when the leader changes."""

    def __init__(self) -> None:
        self._tasks: set[asyncio.Future[Any]] = set()

    async def run(self, work: Awaitable[T]) -> T:
        """Raises UnavailableError if `cancel` comes first."""
        task = asyncio.ensure_future(work)
        self._tasks.add(task)
        try:
            return await task
        except asyncio.CancelledError:
            if task in self._tasks:
                raise
            raise UnavailableError("control of the site has moved") from None
        finally:
            self._tasks.discard(task)

    def cancel(self) -> None:
        while self._tasks:
            self._tasks.pop().cancel()
