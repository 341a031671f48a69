"""Turns readings of an energy register into booked energy. A doubtful step is flagged and never booked silently."""

from classcharge.csms.contract.session import Session

_OVER_RATING = 1.25
_SLACK_S = 60.0
"""A register is updated at its own pace, not when it is read."""
_ROUNDING_KWH = 0.002
_NO_TIME_S = 10.0
_BRIEF_SESSION_S = 300.0
_ONE_BATTERY_KWH = 100.0


def flag(session: Session, *names: str) -> None:
    session.flags += [name for name in names if name not in session.flags]


def unflag(session: Session, *names: str) -> None:
    session.flags = [name for name in session.flags if name not in names]


def is_possible(step_kwh: float, elapsed_s: float, rated_kw: float) -> bool:
    return 0 <= step_kwh <= _OVER_RATING * rated_kw * (abs(elapsed_s) + _SLACK_S) / 3600


def may_be_whole(whole_kwh: float, elapsed_s: float, rated_kw: float) -> bool:
    """Whether a session may have had that much. Times that are minutes apart say more of the clock than of the car."""
    brief = abs(elapsed_s) < _BRIEF_SESSION_S and 0 <= whole_kwh <= _ONE_BATTERY_KWH
    return brief or is_possible(whole_kwh, elapsed_s, rated_kw)


def read(session: Session, register_kwh: float, at: float, rated_kw: float) -> float:
    """Takes a reading, and returns the energy that it adds. A repeated or older reading adds nothing."""
    if session.register_kwh is None or session.register_at is None:
        _believe(session, register_kwh, at)
        return 0.0
    step_kwh, elapsed_s = register_kwh - session.register_kwh, at - session.register_at
    if step_kwh <= 0 and (elapsed_s < 0 or step_kwh > -_ROUNDING_KWH):
        session.register_at = max(session.register_at, at)
        return 0.0
    if is_possible(step_kwh, elapsed_s, rated_kw) or _is_untimed(session, step_kwh, elapsed_s):
        _believe(session, register_kwh, at)
        return step_kwh
    flag(session, "register_fell" if step_kwh < 0 else "register_jumped")
    doubted_kwh, doubted_at = session.doubted_kwh, session.doubted_at or 0.0
    if doubted_kwh is None or not _moved_on(register_kwh - doubted_kwh, at - doubted_at, rated_kw):
        session.doubted_kwh, session.doubted_at = register_kwh, at
        return 0.0
    # The register really is somewhere else now. If it began again from zero, what it counted since is real too.
    from_zero = step_kwh < 0 and is_possible(doubted_kwh, doubted_at - session.register_at, rated_kw)
    _believe(session, register_kwh, at)
    return register_kwh if from_zero else register_kwh - doubted_kwh


def correction_kwh(session: Session, elapsed_s: float, rated_kw: float) -> float:
    """What to add to the steps, now that the readings at the start and at the stop are both known."""
    if session.start_register_kwh is None or session.stop_register_kwh is None:
        return 0.0
    whole_kwh = session.stop_register_kwh - session.start_register_kwh
    if not may_be_whole(whole_kwh, elapsed_s, rated_kw):
        return 0.0
    if not is_possible(whole_kwh, elapsed_s, rated_kw):
        flag(session, "too_fast")
        unflag(session, "register_jumped")
    if whole_kwh and "too_fast" in session.flags and "register_fell" in session.flags:
        return whole_kwh - session.energy_kwh  # A step that was taken on trust was a glitch.
    # Steps that add up to more went through a restart of the register, which the two ends do not show.
    return max(0.0, whole_kwh - session.energy_kwh)


def _moved_on(step_kwh: float, elapsed_s: float, rated_kw: float) -> bool:
    return step_kwh > 0 and elapsed_s >= 0 and is_possible(step_kwh, elapsed_s, rated_kw)


def _is_untimed(session: Session, step_kwh: float, elapsed_s: float) -> bool:
    """A charger that stamps messages as it sends them gives no times to judge a step by."""
    untimed = abs(elapsed_s) < _NO_TIME_S and 0 < step_kwh <= _ONE_BATTERY_KWH and session.doubted_kwh is None
    if untimed:
        flag(session, "too_fast")
    return untimed


def _believe(session: Session, register_kwh: float, at: float) -> None:
    session.register_kwh, session.register_at, session.doubted_kwh, session.doubted_at = register_kwh, at, None, None
