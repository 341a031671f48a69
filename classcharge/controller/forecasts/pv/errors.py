"""A model of forecast errors: how long one persists, and how far the power may fall short."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from classcharge.controller.series import Floats

RECENT = np.array([1, 0.3, 0.1, 0.05])
"""The weights of the latest quarter hours, newest first."""
_LEADS = np.array([1, 2, 4, 8, 16, 32, 96], dtype=np.float64)
"""In quarter hours."""
_PRIOR_PERSISTENCE = np.array([0.85, 0.7, 0.55, 0.4, 0.25, 0.15, 0.05])
_PRIOR_LOW = np.array([0.65, 0.55, 0.45, 0.4, 0.35, 0.3, 0.3])
_PRIOR_SAMPLES = 40
_LOW_LIGHT = 0.03
"""Power under this share of the peak says little about the weather."""
_LOW_QUANTILE = 0.1


def relative_errors(actual: Floats, expected: Floats) -> Floats:
    """For each quarter hour, the relative error of the latest readings. Power is a share of the peak."""
    known = ~np.isnan(actual)
    excess = np.convolve(np.where(known, actual - expected, 0), RECENT)[: len(actual)]
    basis = np.convolve(np.where(known, expected, 0), RECENT)[: len(actual)]
    shares: Floats = np.minimum(excess / (basis + _LOW_LIGHT), 2)
    return shares


@dataclass(frozen=True, slots=True)
class ErrorModel:
    persistence: Floats
    """By lead time, the share of an error that persists."""
    low: Floats
    """By lead time, the share of the forecast that is reached nine times in ten."""

    @classmethod
    def fit(cls, actual: Floats, expected: Floats) -> Self:
        """From consecutive quarter hours, as shares of the peak. With few of them it stays near cautious defaults."""
        error = relative_errors(actual, expected)
        persistence, low = _PRIOR_PERSISTENCE.copy(), _PRIOR_LOW.copy()
        for index, lead in enumerate(_LEADS.astype(int)):
            usable = (expected[lead:] > 2 * _LOW_LIGHT) & ~np.isnan(actual[lead:])
            if not usable.any():
                continue
            came, basis = actual[lead:][usable], expected[lead:][usable]
            shift = error[:-lead][usable] * basis
            trust = len(came) / (len(came) + _PRIOR_SAMPLES)
            slope = (shift @ (came - basis) + 0.1 * persistence[index]) / (shift @ shift + 0.1)
            persistence[index] += trust * (np.clip(slope, 0, 1) - persistence[index])
            reached = came / np.maximum(basis + persistence[index] * shift, _LOW_LIGHT)
            low[index] += trust * (min(1.0, float(np.quantile(reached, _LOW_QUANTILE))) - low[index])
        return cls(persistence, low)

    def at(self, leads: Floats) -> tuple[Floats, Floats]:
        """Persistence and low share, so many quarter hours after the latest reading."""
        persistence = np.interp(leads, np.r_[0, _LEADS, 192], np.r_[1, self.persistence, 0])
        return persistence, np.interp(leads, _LEADS, self.low)
