"""The mean price of about a week, so that service does not suffer on a day when energy happens to be cheap."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from classcharge.controller.policy import Snapshot

_MEMORY_S = 7 * 86400
_LOWEST_PER_KWH = 1e-3


@dataclass(frozen=True, kw_only=True)
class MeanPrice:
    """Each step counts once, with its last plan's prices. This is a stored format."""

    per_kwh: float = _LOWEST_PER_KWH
    before_per_kwh: float = _LOWEST_PER_KWH
    """Without the latest step."""
    step_start: float | None = None
    covered_s: float = 0.0

    def after(self, snapshot: Snapshot) -> Self:
        ahead = max(float(np.abs(snapshot.price_per_kwh).mean()), _LOWEST_PER_KWH)
        if not math.isfinite(ahead):
            return self
        start, before, covered_s = snapshot.now // snapshot.step_s * snapshot.step_s, self.per_kwh, self.covered_s
        if start == self.step_start:
            before, covered_s = self.before_per_kwh, max(covered_s, snapshot.step_s)
        else:
            covered_s = min(covered_s + snapshot.step_s, _MEMORY_S)
        per_kwh = before + (ahead - before) * snapshot.step_s / covered_s
        return replace(self, per_kwh=per_kwh, before_per_kwh=before, step_start=start, covered_s=covered_s)
