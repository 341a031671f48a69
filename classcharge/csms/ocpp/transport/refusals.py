"""Tells the log and the site of connections that were refused."""

import asyncio
import logging
from collections import Counter, deque

from classcharge.clock import Clock
from classcharge.csms.contract.events import RefusalCause, Refused
from classcharge.csms.contract.ports import Backend
from classcharge.csms.ocpp.transport.log_budget import LogBudget
from classcharge.errors import UnavailableError

log = logging.getLogger(__name__)

WINDOW_S = 10.0
MAX_PER_WINDOW = 200
"""The most refusals that are logged and reported. A repeat within the window is only counted."""


class Refusals:
    """No socket waits for the site to take its refusal."""

    def __init__(self, backend: Backend, clock: Clock, counters: Counter[str]) -> None:
        self._backend, self._clock, self._counters = backend, clock, counters
        self._budget = LogBudget(clock, "refused connections", MAX_PER_WINDOW, WINDOW_S)
        self._waiting: deque[Refused] = deque(maxlen=MAX_PER_WINDOW)
        self._reporter: asyncio.Task[None] | None = None

    def report(
        self, charger_id: str, address: str, cause: RefusalCause, detail: str, *, with_traceback: bool = False
    ) -> None:
        self._counters["refused_connections"] += 1
        if not self._budget.allows((charger_id, address, detail)):
            return
        who, level = (
            repr(charger_id) if charger_id else "a connection",
            logging.ERROR if with_traceback else logging.WARNING,
        )
        log.log(level, "refused %s from %r: %s", who, address, detail, exc_info=with_traceback)
        now = self._clock.now()
        self._waiting.append(
            Refused(charger_id=charger_id, received_at=now, cause=cause, detail=detail, address=address)
        )
        if self._reporter is None or self._reporter.done():
            self._reporter = asyncio.create_task(self._pass_on())

    def close(self) -> None:
        self._budget.flush()
        if self._reporter is not None:
            self._reporter.cancel()

    async def _pass_on(self) -> None:
        while self._waiting:
            event = self._waiting.popleft()
            try:
                await self._backend.handle(event)
            except UnavailableError as error:
                log.debug("the refusal of %r went unrecorded: %s", event.charger_id, error)
            except Exception:
                log.exception("recording the refusal of %r failed", event.charger_id)
                self._counters["internal_errors"] += 1
