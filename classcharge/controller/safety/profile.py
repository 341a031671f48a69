"""A limit that the gate has agreed to, as a charging profile on the charger's own clock."""

import math
from dataclasses import dataclass

from classcharge.controller.safety.envelope import Envelope, Limit

_BACKDATE_S = 60
"""Schedules start in the past, or a slow clock would leave a gap before them."""
BACKDATE_LASTING_S = 86_400
"""Where no end depends on it, far enough for a clock that is set to the wrong time zone."""


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class ApprovedProfile:
    """Only the gate makes these, and a site sends a charger no other profile."""

    connector: str
    limit: Limit
    start: int
    periods: tuple[tuple[int, float], ...]
    """Seconds from `start`, and amperes. Without any, the connector's TxProfile is to be cleared."""
    duration_s: int | None = None
    transaction_id: str | None = None
    reduction: bool = False
    """It only takes away. Any other profile must be stored durably before it is sent."""


def profile_for(envelope: Envelope, limit: Limit, now: float, clock_skew_s: float) -> ApprovedProfile:
    """A measured clock offset may be corrected at any moment, so the times hold both with it and without."""
    slow_s = max(0.0, -envelope.clock_offset_s) + clock_skew_s
    fast_s = max(0.0, envelope.clock_offset_s) + clock_skew_s
    start = math.floor(now - slow_s - (BACKDATE_LASTING_S if limit.end == math.inf else _BACKDATE_S))
    periods: tuple[tuple[int, float], ...] = ((0, limit.amperes),)
    if limit.start > now:
        periods = ((0, 0.0), (math.ceil(limit.start + fast_s) - start, limit.amperes))
    highest = envelope.highest(limit.purpose)
    is_lower = highest is not None and limit.amperes < highest.amperes
    return ApprovedProfile(
        connector=envelope.outlet.name,
        limit=limit,
        start=start,
        periods=periods,
        duration_s=None if limit.end == math.inf else math.floor(limit.end - slow_s) - start,
        transaction_id=envelope.transaction_id if limit.purpose == "transaction" else None,
        reduction=is_lower and (not limit.amperes or any(own.covers(limit) for own in envelope.limits)),
    )
