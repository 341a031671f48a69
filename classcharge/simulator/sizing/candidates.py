"""The sizes that are tried."""

import math
from collections.abc import Iterable, Sequence
from itertools import product

from classcharge.errors import InputError
from classcharge.simulator.replay.history import Replay
from classcharge.simulator.replay.resizing import Sizes
from classcharge.simulator.sizing.peaks import building_peak_kw, even_peak_kw

MOST_CANDIDATES = 500
_GRID_SHARES = (0.35, 0.5, 0.65, 0.8, 1.0, 1.25)
"""Of the peak of cars that spread their needs evenly over their stays, which serves them as well as any."""
_SUN_HOURS_A_DAY = 3.5


def candidates(
    replay: Replay, grid_kw: Sequence[float] = (), pv_kw: Sequence[float] = (), battery_kwh: Sequence[float] = ()
) -> list[Sizes]:
    """Every combination. A list that is empty is derived from the site and its cars, for 36 at most."""
    own, building_kw = Sizes.of(replay.site), building_peak_kw(replay)
    one_car_kw = max(stay.max_kw for stay in replay.stays)
    cars_kw = max(even_peak_kw(replay) - building_kw, one_car_kw)
    grid_kw = grid_kw or _rounded_up(building_kw + share * cars_kw for share in _GRID_SHARES)
    if not pv_kw:
        daily_kwh = replay.need_kwh * 86400 / (replay.end - replay.start)
        usual_kw = own.pv_kw or _rounded_up([daily_kwh / _SUN_HOURS_A_DAY / 2])[0]
        pv_kw = 0.0, usual_kw, 2 * usual_kw
    battery_kwh = battery_kwh or (0.0, own.battery_kwh or _rounded_up([cars_kw])[0])
    if (count := len(grid_kw) * len(pv_kw) * len(battery_kwh)) > MOST_CANDIDATES:
        raise InputError(
            f"{len(grid_kw)} connections, {len(pv_kw)} PV arrays and {len(battery_kwh)} batteries make {count:,} "
            f"candidates; give at most {MOST_CANDIDATES}"
        )
    return [Sizes(*each) for each in product(grid_kw, pv_kw, battery_kwh)]


def _rounded_up(values: Iterable[float]) -> list[float]:
    """To whole numbers with two digits that count, from 1."""

    def rounded(value: float) -> float:
        unit = 10 ** max(math.floor(math.log10(value)) - 1, 0)
        return float(math.ceil(value / unit) * unit)

    return sorted({rounded(max(value, 1.0)) for value in values})
