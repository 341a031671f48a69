"""Bounds how much a peer can make us log."""

import logging
from collections.abc import Hashable

from classcharge.clock import Clock, Timer

log = logging.getLogger(__name__)


class LogBudget:
    """Allows so many different lines in a window of time. At its end, one more line counts the others."""

    def __init__(self, clock: Clock, subject: str, lines: int, window_s: float) -> None:
        self._clock, self._subject, self._lines, self._window_s = clock, subject, lines, window_s
        self._allowed: set[Hashable] = set()
        self._ends_at = 0.0
        self._left_out = 0
        self._timer: Timer | None = None

    def allows(self, key: Hashable = None) -> bool:
        """A line with the same `key` as an earlier one in this window is a repeat, and only counted."""
        now = self._clock.now()
        if not now < self._ends_at <= now + self._window_s:
            self.flush()
            self._allowed.clear()
            self._ends_at = now + self._window_s
        if key not in self._allowed and len(self._allowed) < self._lines:
            self._allowed.add(object() if key is None else key)
            return True
        self._left_out += 1
        if self._timer is None:
            self._timer = self._clock.call_later(self._ends_at - now, self.flush)
        return False

    def flush(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
            log.warning("%s: %d more within %.0f s were only counted", self._subject, self._left_out, self._window_s)
            self._timer, self._left_out = None, 0
