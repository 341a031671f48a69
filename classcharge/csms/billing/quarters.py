"""When a session's energy flowed. Prices by the time of day need that long after its curve has expired."""

import math

from classcharge.csms.contract.session import Session

QUARTER_S = 900
_MAX_PARTS = 1500
"""Of one step. That is 15 days; a longer one is cut into longer parts."""
_CHARGING_KW = 0.3
"""Less is a car's own consumption."""
_RESUMED_KWH = 0.05
"""Less in a quarter hour, after a standstill, is the tick of a coarse register."""
_DIGITS = 6
_UNTIMED_KWH = 0.01


def note_flow(session: Session, energy_kwh: float, start: float, end: float) -> None:
    """For energy that flowed evenly from `start` to `end`."""
    _spread(session.quarters_kwh, energy_kwh, start, end)
    goes_on = session.drew_until is None or start <= session.drew_until + 1
    resumes = max(energy_kwh, session.quarters_kwh.get(int(start // QUARTER_S), 0.0)) >= _RESUMED_KWH
    if energy_kwh * 3600 >= _CHARGING_KW * max(end - start, 60) and (goes_on or resumes):
        session.drew_until = max(end, session.drew_until or end)
        if session.held_at is not None and start >= session.held_at:
            session.held_at = None


def move_start(session: Session, started_at: float) -> None:
    """Energy that was put before the new start moves to it."""
    if started_at != session.started_at:
        session.assumed_start, session.started_at = session.assumed_start or session.started_at, started_at
        if early := [quarter for quarter in session.quarters_kwh if quarter < started_at // QUARTER_S]:
            _spread(session.quarters_kwh, sum(map(session.quarters_kwh.pop, early)), started_at, started_at)


def take_back(session: Session, energy_kwh: float, *, from_start: bool) -> None:
    quarters = session.quarters_kwh
    for quarter in sorted(quarters, reverse=not from_start):
        energy_kwh -= quarters.pop(quarter)
        if energy_kwh < 0:
            quarters[quarter] = round(-energy_kwh, _DIGITS)
            return


def scale_quarters(session: Session, share: float) -> None:
    session.quarters_kwh = {quarter: round(kwh * share, _DIGITS) for quarter, kwh in session.quarters_kwh.items()}


def energy_by_quarter(session: Session) -> dict[int, float]:
    """Its sum is above 0. Energy that format 1 booked has no time, and counts as even until the first that has."""
    quarters = session.quarters_kwh
    timed_kwh = sum(quarters.values())
    if timed_kwh > 0 and session.energy_kwh - timed_kwh < _UNTIMED_KWH:
        return quarters
    quarters, start = dict(quarters), session.started_at
    end = min(quarters) * QUARTER_S if timed_kwh else session.ended_at or start
    _spread(quarters, max(session.energy_kwh - timed_kwh, 0.0) or 1.0, start, end)
    return quarters if any(quarters.values()) else {int(start // QUARTER_S): 1.0}


def _spread(quarters: dict[int, float], energy_kwh: float, start: float, end: float) -> None:
    first, beyond = int(start // QUARTER_S), math.ceil(end / QUARTER_S)
    if beyond <= first + 1:
        quarters[first] = round(quarters.get(first, 0.0) + energy_kwh, _DIGITS)
        return
    stride = math.ceil((beyond - first) / _MAX_PARTS)
    for quarter in range(first, beyond, stride):
        overlap_s = min(end, (quarter + stride) * QUARTER_S) - max(start, quarter * QUARTER_S)
        quarters[quarter] = round(quarters.get(quarter, 0.0) + energy_kwh * overlap_s / (end - start), _DIGITS)
