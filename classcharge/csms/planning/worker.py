"""One thread for a policy's work."""

import asyncio
import atexit
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

T = TypeVar("T")

_LAST_JOB_S = 5.0


class Worker:
    """Unlike an executor's thread, it does not keep the process from ending while a solver is stuck."""

    def __init__(self) -> None:
        self._jobs: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = queue.SimpleQueue()
        self._last: Future[Any] | None = None
        self._thread = threading.Thread(target=self._work, name="policy", daemon=True)
        atexit.register(self._finish)
        self._thread.start()

    @property
    def busy(self) -> bool:
        return self._last is not None and not self._last.done()

    def submit(self, job: Callable[[], T]) -> asyncio.Future[T]:
        done: Future[T] = Future()
        done.set_running_or_notify_cancel()
        self._last = done
        self._jobs.put((job, done))
        return asyncio.wrap_future(done)

    def close(self) -> None:
        self._jobs.put(None)

    def _finish(self) -> None:
        """A solver that returns while the interpreter is being torn down aborts the process."""
        self.close()
        self._thread.join(_LAST_JOB_S)

    def _work(self) -> None:
        while item := self._jobs.get():
            job, done = item
            try:
                done.set_result(job())
            except Exception as error:
                done.set_exception(error)
        atexit.unregister(self._finish)
