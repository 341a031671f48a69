"""How fast a central system answers. These figures are in real time, whatever the simulator's clock does."""

import math
import time
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from typing import Any, Self

COUNTS = ("calls", "calls_received", "calls_skipped", "call_errors", "timeouts", "reconnections", "connection_failures")
PERCENTILES = {"p50": 0.5, "p95": 0.95, "p99": 0.99}
_LOG_STEP = math.log(1.01)
_LEAST_MS = 0.001
_MAX_SLICES = 600
_MAX_ACTIONS = 200


@dataclass(slots=True)
class Latencies:
    """A histogram with bins 1 % wide, so that memory is bounded and those of several processes add up."""

    count: int = 0
    max_ms: float = 0.0
    bins: defaultdict[int, int] = field(default_factory=lambda: defaultdict(int))

    def add(self, ms: float) -> None:
        self.count += 1
        self.max_ms = max(self.max_ms, ms)
        self.bins[round(math.log(max(ms, _LEAST_MS)) / _LOG_STEP)] += 1

    def __iadd__(self, other: Self) -> Self:
        self.count, self.max_ms = self.count + other.count, max(self.max_ms, other.max_ms)
        for index, count in other.bins.items():
            self.bins[index] += count
        return self

    def percentile_ms(self, share: float) -> float:
        """The least value that this share of the values does not exceed. NaN if there is none."""
        left = math.ceil(share * self.count - 1e-9)
        for index in sorted(self.bins):
            if (left := left - self.bins[index]) <= 0:
                return min(math.exp(index * _LOG_STEP), self.max_ms)
        return math.nan

    def report(self) -> dict[str, float]:
        percentiles = {name: round(self.percentile_ms(share), 3) for name, share in PERCENTILES.items()}
        return {"count": self.count, **percentiles, "max": round(self.max_ms, 3)}


@dataclass(slots=True)
class TimeSlice:
    latencies: Latencies = field(default_factory=Latencies)
    errors: int = 0
    more_connected: int = 0

    def __iadd__(self, other: Self) -> Self:
        self.latencies += other.latencies
        self.errors += other.errors
        self.more_connected += other.more_connected
        return self


class LoadFigures:
    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.lag_ms = 0.0
        """The most that the simulator's own timers ran late."""
        self.slice_s = 1
        self.slices: defaultdict[int, TimeSlice] = defaultdict(TimeSlice)
        """By Unix time over `slice_s`, which doubles whenever there are too many."""
        self.started_at = time.time()
        self.ended_at = math.inf
        self._by_action: defaultdict[str, Latencies] = defaultdict(Latencies)

    def start(self) -> None:
        self.started_at = time.time()

    def end(self) -> None:
        self.ended_at = min(self.ended_at, time.time())

    def answered(self, action: str, seconds: float, *, failed: bool) -> None:
        self.counts["calls"] += 1
        now = self._slice()
        now.latencies.add(seconds * 1000)
        if action in self._by_action or len(self._by_action) < _MAX_ACTIONS:
            self._by_action[action].add(seconds * 1000)
        if failed:
            self.counts["call_errors"] += 1
            now.errors += 1

    def lagged(self, seconds: float) -> None:
        if self.ended_at == math.inf:
            self.lag_ms = max(self.lag_ms, seconds * 1000)

    def timed_out(self) -> None:
        self.counts["timeouts"] += 1
        self._slice().errors += 1

    def connected(self, *, again: bool) -> None:
        self.counts["reconnections"] += again
        self._slice().more_connected += 1

    def disconnected(self) -> None:
        if self.ended_at == math.inf:
            self._slice().more_connected -= 1

    def __iadd__(self, other: Self) -> Self:
        self.counts += other.counts
        self.lag_ms = max(self.lag_ms, other.lag_ms)
        self.started_at, self.ended_at = min(self.started_at, other.started_at), max(self.ended_at, other.ended_at)
        for action, latencies in other._by_action.items():
            self._by_action[action] += latencies
        self._widen(max(self.slice_s, other.slice_s))
        for index, each in other.slices.items():
            self.slices[index * other.slice_s // self.slice_s] += each
        return self

    def report(self) -> dict[str, Any]:
        duration_s = max(min(self.ended_at, time.time()) - self.started_at, 1e-3)
        return {
            "duration_s": round(duration_s, 3),
            **{name: self.counts[name] for name in COUNTS},
            "calls_per_s": round(self.counts["calls"] / duration_s, 3),
            "latency_ms": {action: self._by_action[action].report() for action in sorted(self._by_action)},
            "simulator_lag_ms": round(self.lag_ms, 3),
        }

    def _slice(self) -> TimeSlice:
        if len(self.slices) > _MAX_SLICES:
            self._widen(2 * self.slice_s)
        return self.slices[int(time.time() // self.slice_s)]

    def _widen(self, slice_s: int) -> None:
        narrow, self.slices = self.slices, defaultdict(TimeSlice)
        for index, each in narrow.items():
            self.slices[index * self.slice_s // slice_s] += each
        self.slice_s = slice_s
