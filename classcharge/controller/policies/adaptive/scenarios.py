"""A few equally likely courses of the cars' load and the PV, around those that are expected.

The expected load of a few cars is low and smooth, while their real load comes in bursts or not at all. An LP that
took it as certain would keep the battery for cars that do not come, and count on PV that a burst exceeds.
"""

from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from classcharge.controller.series import Floats

_COUNT = 4
_LOAD_LASTS_H = 2.0
_CLOUDS_LAST_H = 3.0
_MOST_VARIATION = 2.0
_LOW_PV_DEVIATIONS = 1.28
"""The low PV forecast is reached nine times in ten."""
_QUARTERS = 11 * 96
"""The draws repeat after this many quarter hours, and so do not fall on the same weekdays."""


@dataclass(frozen=True, eq=False)
class SupplyScenarios:
    """By scenario and slot: multiples of what is expected, with a mean of 1. The first slot is certain."""

    cars: Floats
    pv: Floats

    @classmethod
    def certain(cls, slots: int) -> Self:
        return cls(np.ones((1, slots)), np.ones((1, slots)))

    @classmethod
    def around(cls, instants: Floats, load_variation: Floats, low_pv_share: Floats) -> Self:
        """`load_variation` is the standard deviation over the mean. An instant has the same draws in every plan."""
        quarters = (instants // 900).astype(np.intp) % _QUARTERS
        load, clouds = _draws(0, _LOAD_LASTS_H)[:, quarters], _draws(1, _CLOUDS_LAST_H)[:, quarters]
        # Wilson and Hilferty's approximation of a gamma distribution.
        third = np.minimum(load_variation, _MOST_VARIATION) / 3
        cars = np.maximum(1 - third**2 + third * load, 0.0) ** 3
        pv = np.maximum(1 + clouds * (1 - low_pv_share) / _LOW_PV_DEVIATIONS, 0.0)
        cars[:, 0] = pv[:, 0] = 1.0
        return cls(cars / cars.mean(axis=0), pv / pv.mean(axis=0))


@cache
def _draws(seed: int, lasts_h: float) -> Floats:
    """Each quarter hour has the same spread of normal deviates, and the scenarios change places only slowly."""
    from scipy import ndimage, special  # They are slow to import.

    noise = np.random.default_rng(seed).standard_normal((_COUNT, _QUARTERS))
    rank = ndimage.gaussian_filter1d(noise, 4 * lasts_h, mode="wrap").argsort(axis=0).argsort(axis=0)
    deviates = special.ndtri((rank + 0.5) / _COUNT)
    scaled: Floats = deviates / deviates.std()
    return scaled
