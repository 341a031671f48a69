"""Work that is done for one leader and must not outlast it."""

import asyncio
from collections.abc import Awaitable
from typing import Any, TypeVar

from classcharge.errors import UnavailableError

T = TypeVar("T")


class LeaderTasks:
    def __init__(self) -> None:
        self._tasks: set[asyncio.Future[Any]] = set()

    async def run(self, work: Awaitable[T]) -> T:
        """Raises UnavailableError if the work is called off."""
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

    def call_off(self) -> None:
        while self._tasks:
            self._tasks.pop().cancel()
