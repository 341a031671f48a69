"""What a car really takes, learned from its meter values."""

import math

from classcharge.config.premises import RELIABLE_START_A
from classcharge.config.wiring import Outlet, Phases

DRAWING_A = 1.0
"""Below this a phase is idle."""
_LEFT_UNUSED_A = 1.5
"""Cars stay a little under any limit; leaving this much means that the car is the limit."""
_SURE_OF_PHASES_A = 4.0
_FULL_AFTER_S = 180.0
"""Cars take up to 40 s to start and rest up to a minute to cool, so a shorter zero does not mean full."""
_PROBE_AFTER_S = 900.0
PROBE_A = 2.0


class EvEstimate:
    """The phases and currents that a car uses, and whether it is full. It starts from its connector's rating."""

    def __init__(self, outlet: Outlet) -> None:
        self.phases: Phases = outlet.phases
        """The grid phases that it may use: all that are wired, until it has been seen to use fewer."""
        self.min_a = outlet.min_a
        self.max_a = outlet.max_a
        self.failed_to_start = False
        """It did not start on its minimum current."""
        self.full = False
        self.asleep = False
        """It was drawing when it was paused, and has not drawn since current came back."""
        self.has_drawn = False
        self._paused_drawing = False
        self._least_a, self._rated_a = outlet.min_a, outlet.max_a
        self._seen: set[int] = set()
        self._clear_samples = 0
        self._confirmed_at = math.inf
        self._resting_since: float | None = None

    @property
    def summary(self) -> tuple[Phases, bool, float, bool]:
        """All that the allocator goes by."""
        return self.phases, self.failed_to_start, self.max_a, self.full

    @property
    def full_at(self) -> float:
        """When it will be taken to be full, if it goes on drawing nothing."""
        return math.inf if self.full or self._resting_since is None else self._resting_since + _FULL_AFTER_S

    def wanted_a(self, now: float) -> float:
        """Its maximum, and now and then a little more, to see whether it would take that."""
        probing = now - self._confirmed_at > _PROBE_AFTER_S
        return min(self._rated_a, self.max_a + PROBE_A * probing)

    def declare(self, min_a: float | None, max_a: float | None) -> None:
        """What the car said of itself."""
        if max_a:
            self.max_a = self._rated_a = min(self._rated_a, max(self.min_a, max_a))
        if min_a:
            self.min_a = self._least_a = min(self.max_a, max(self._least_a, math.ceil(min_a)))

    def recall(self, now: float, phases: Phases, max_a: float, *, full: bool) -> None:
        """What an earlier process had learned of it."""
        self.phases, self.full = phases, full
        if max_a < self.max_a:
            self.max_a, self._confirmed_at = max(self.min_a, max_a), now

    def raise_minimum(self, room_a: float) -> None:
        """A car that failed to start may only have been slow, so it is not refused where more could never be given."""
        self.min_a = max(self._least_a, RELIABLE_START_A if room_a >= RELIABLE_START_A else 0.0)

    def see_phases(self, current_a: tuple[float, float, float], *, narrow: bool) -> None:
        """Widens at once. Narrows after two clear samples, since a car may start on one phase."""
        self._seen.update(phase for phase in range(3) if current_a[phase] >= DRAWING_A)
        self._clear_samples += max(current_a) >= _SURE_OF_PHASES_A
        if narrow and self._clear_samples >= 2:
            self.phases = tuple(sorted(self._seen))

    def see_draw(self, now: float, drawn_a: float, offered_a: float) -> None:
        """`offered_a` is what it has surely been offered for long enough to react; 0 if nothing, or not sure."""
        if drawn_a < DRAWING_A:
            self.see_rest(now, offered_a)
            return
        self.has_drawn = True
        self.see_flow()
        if drawn_a > self.max_a + 0.5:
            self.max_a, self._confirmed_at = self._rated_a, math.inf
        if drawn_a <= offered_a - _LEFT_UNUSED_A:
            self.max_a = min(self._rated_a, max(self.min_a, math.ceil(drawn_a - 0.2)))
            self._confirmed_at = now

    def see_flow(self) -> None:
        """It draws, however much."""
        self.full, self.asleep, self._paused_drawing, self._resting_since = False, False, False, None

    def see_rest(self, now: float, offered_a: float) -> None:
        """It draws nothing."""
        if not offered_a:
            self._resting_since = None
        elif not self.has_drawn and offered_a < RELIABLE_START_A <= self._rated_a and not self.failed_to_start:
            self.failed_to_start = True
        elif self._resting_since is None:
            self._resting_since = now
        elif now >= self._resting_since + _FULL_AFTER_S:
            self.full, self.asleep = True, self._paused_drawing

    def shift_times(self, by_s: float) -> None:
        self._confirmed_at += by_s
        self._resting_since = None

    def forget_rest(self) -> None:
        """It could not have drawn until now."""
        self.failed_to_start, self.min_a = False, self._least_a
        self.see_flow()

    def forget_maximum(self) -> None:
        """What held it down may have been its charger."""
        self.max_a, self._confirmed_at = self._rated_a, math.inf
        self.see_flow()

    def pause(self) -> None:
        self._paused_drawing |= self.has_drawn and self._resting_since is None and not self.full
