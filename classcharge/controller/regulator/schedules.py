"""Compares the composite schedule that a charger reports with the limits that we gave it."""

import math
from collections.abc import Sequence

from classcharge.controller.safety.envelope import Envelope

_EDGE_S = 30.0
"""The reply takes time, and chargers round the starts of periods."""


def shows_foreign(envelope: Envelope, schedule: Sequence[tuple[float, float]], now: float) -> bool | None:
    """`schedule` has seconds from now and amperes. None if it proves nothing either way."""
    ours = [limit for limit in envelope.limits if not limit.assumed]
    if not schedule or not any(limit.purpose == "default" for limit in ours):
        return None
    ends_s = [*(start_s for start_s, _ in schedule[1:]), math.inf]
    for (start_s, amperes), end_s in zip(schedule, ends_s, strict=True):
        first, last = now + start_s + _EDGE_S, now + end_s - _EDGE_S
        changes = (at for limit in ours for at in (limit.start - _EDGE_S, limit.end + _EDGE_S))
        for at in (at for at in (first, *changes) if first <= at < last):
            allowed_a = max((limit.amperes for limit in ours if limit.start <= at < limit.end), default=0.0)
            if min(amperes, envelope.outlet.max_a) > 1.1 * allowed_a + 1:
                # Without a transaction, some chargers report their rating whatever they hold.
                return True if envelope.transaction_id is not None or amperes < envelope.outlet.max_a else None
    # A TxProfile hides what lies below it.
    return False if envelope.vacant and envelope.highest("transaction") is None else None
