"""How far a charger's clock is off, told apart from messages that merely come late."""

import math

_EXACT_S = 2.0
_STEADY_S = 5.0
_APART_S = 20.0
_TRUSTED_AHEAD_S = 300.0
_TRUSTED_BEHIND_S = 5 * 365 * 86_400.0


class ClockOffset:
    """Give `observe` a charger's timestamps as they arrive. A replayed queue is not taken for a slow clock."""

    __slots__ = ("_lag_s", "_seen_at", "offset_s", "suspected_s")

    def __init__(self) -> None:
        self.offset_s = 0.0
        """Its clock less ours."""
        self.suspected_s: float | None = None
        """An offset that is not proven. Limits allow for it, and the books do not."""
        self._lag_s = 0.0
        self._seen_at = math.inf

    @property
    def cautious_s(self) -> float:
        return self.offset_s if self.suspected_s is None else self.suspected_s

    def suspect(self, at: float, received_at: float) -> bool:
        """For a message that is unlikely to be an old one. Returns whether `cautious_s` has changed."""
        if slower := at - received_at < min(0.0, self.cautious_s) - _APART_S:
            self.suspected_s = at - received_at
        return slower

    def observe(self, at: float, received_at: float) -> bool:
        """Returns whether `cautious_s` has changed.

        A time in the future can only be a fast clock, and one years ago an unset one. Any other time in the past is a
        slow clock only if the lag stays the same while time passes: a replayed queue catches up.
        """
        offset_s = at - received_at
        steady = abs(offset_s - self._lag_s) <= _STEADY_S
        if not steady or self._seen_at == math.inf:
            self._lag_s, self._seen_at = offset_s, received_at
        if abs(offset_s - self.offset_s) <= _STEADY_S:
            was_suspected, self.suspected_s = self.suspected_s is not None, None
            return was_suspected
        certain = offset_s > self.offset_s or abs(offset_s) <= _EXACT_S or offset_s < -_TRUSTED_BEHIND_S
        if certain or (steady and received_at - self._seen_at >= _APART_S):
            self.offset_s, self.suspected_s = 0.0 if abs(offset_s) <= _EXACT_S else offset_s, None
            return True
        return False

    def shows_offset(self, at: float, received_at: float) -> bool:
        """Whether a time shows how the clock stands, although it may be that of something long past."""
        return not _EXACT_S < received_at - at <= _TRUSTED_BEHIND_S

    def age_s(self, at: float, received_at: float) -> float:
        return received_at - (at - self.offset_s)

    def is_wrong(self, at: float, received_at: float) -> bool:
        return abs(self.offset_s) > _TRUSTED_AHEAD_S or not -_TRUSTED_AHEAD_S <= received_at - at <= _TRUSTED_BEHIND_S

    def believed(self, at: float, received_at: float) -> float:
        """When it really happened."""
        if not self.is_wrong(at, received_at):
            return at
        corrected = at - self.offset_s
        return corrected if 0 <= received_at - corrected <= _TRUSTED_BEHIND_S else received_at
