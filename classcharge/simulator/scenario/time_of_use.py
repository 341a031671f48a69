"""A time-of-use table in a scenario file."""

import re
from typing import Any

import numpy as np

_MINUTES = 1440
_SPAN = re.compile(r"([01]?\d|2[0-3]):([0-5]\d) ?- ?([01]?\d|2[0-4]):([0-5]\d)")


def time_of_use_prices(key: str, table: dict[str, Any], currency: str) -> list[float]:
    """The price in each minute. A period without `hours` fills the gaps; `<currency>_per_eur` converts."""
    periods = dict(table)
    rate = periods.pop(f"{currency}_per_eur", 1)
    if not isinstance(rate, int | float) or not 1e-9 < rate < 1e9:
        raise ValueError(f"{key}.{currency}_per_eur: must be a positive number")
    prices, otherwise = np.full(_MINUTES, np.nan), np.nan
    for name, period in periods.items():
        match period:
            case {"price": int(price) | float(price), **rest} if not rest and abs(price) < 1e15:
                otherwise = price
            case {"price": int(price) | float(price), "hours": list(spans)} if abs(price) < 1e15:
                for span in spans:
                    prices[_minutes(f"{key}.{name}", span)] = price
            case _:
                raise ValueError(f"{key}: the period {name[:64]!r} must have a price, and may have a list of hours")
    prices[np.isnan(prices)] = otherwise
    if np.isnan(prices).any():
        raise ValueError(f"{key}: part of the day has no price; add a period without hours")
    return [price / rate for price in prices.tolist()]


def _minutes(key: str, span: Any) -> list[int]:
    if not (found := _SPAN.fullmatch(str(span))):
        raise ValueError(f'{key}.hours: write each like "22:00-04:00"')
    start, end = (60 * int(found[group]) + int(found[group + 1]) for group in (1, 3))
    return [(start + minute) % _MINUTES for minute in range((end - start) % _MINUTES or _MINUTES)]
