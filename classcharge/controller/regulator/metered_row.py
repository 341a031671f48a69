"""What a meter leaves for the cars on one row."""

from collections import deque

from classcharge.controller.allocation.pacing import MEMORY_S
from classcharge.controller.regulator.plausibility import MeterCheck


class Recent:
    """The last `MEMORY_S` of a quantity."""

    def __init__(self) -> None:
        self._samples: deque[tuple[float, float]] = deque(maxlen=200)

    def low(self, now: float, value: float, quantile: float = 0.0) -> float:
        self._samples.append((now, value))
        while abs(self._samples[0][0] - now) > MEMORY_S:
            self._samples.popleft()
        return sorted(value for _, value in self._samples)[int(quantile * len(self._samples))]

    def least(self) -> float:
        return min((value for _, value in self._samples), default=0.0)

    def __bool__(self) -> bool:
        return bool(self._samples)

    def clear(self) -> None:
        self._samples.clear()


class MeteredRow:
    """Other load is the meter less the cars, and the cars' meter values come late.

    A car that has just been raised looks like other load, so raises go by a low recent estimate, and only a meter above
    its limit takes anything away.
    """

    def __init__(self, check: MeterCheck) -> None:
        self.budget = 0.0
        self.other = 0.0
        self._check = check
        self._others = Recent()
        self._trusted_other = 0.0
        self._fault = check.fault

    @property
    def sure_other(self) -> float:
        """For a meter that has fallen silent, when no later reading can correct cars that were taken for other load."""
        return self._others.least()

    def update(self, now: float, *, other: float, room: float, assigned: float, cut_to: float | None) -> None:
        check = self._check
        if cut_to is not None or check.fault != self._fault:
            self._others.clear()
        self._fault = check.fault
        least = self._trusted_other if check.suspect or check.fault else 0.0
        self.other = max(least, self._others.low(now, max(least, other), quantile=0.2))
        kept = min(self.budget, assigned)
        self.budget = kept if check.suspect and not check.fault else max(0.0, room - self.other, kept)
        if check.fault:
            self.budget = max(0.0, min(self.budget, room - least))
        elif check.moved and not check.suspect:
            self._trusted_other = self.sure_other
        if cut_to is not None:
            self.budget = max(0.0, min(self.budget, cut_to))
