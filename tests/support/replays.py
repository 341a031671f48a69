"""Small made-up sites and histories. Hours count from Monday 2 June 2025, 00:00 UTC."""

import random
from datetime import UTC, datetime

import numpy as np

from classcharge.config import Site
from classcharge.controller.policy import Car, PastSession, Snapshot
from classcharge.controller.series import Series
from classcharge.simulator.replay.history import History, Replay

MONDAY = datetime(2025, 6, 2, tzinfo=UTC).timestamp()
KW = 11.04
"""What 16 A gives on three phases."""
CHEAP_NOON = [0.30] * 12 + [0.10] * 3 + [0.30] * 9


def at(hour):
    return MONDAY + 3600 * hour


def stamp(instant):
    return f"{datetime.fromtimestamp(instant, UTC):%Y-%m-%d %H:%M}"


def make_site(chargers=4, grid_limit_kw=100, *, timezone="UTC", control=None, **sections):
    """Half-hour steps and no short charges, so that results can be worked out by hand."""
    if isinstance(chargers, int):
        chargers = [{}] * chargers
    return Site.model_validate(
        {
            "site": {"timezone": timezone, "grid_limit_kw": grid_limit_kw},
            "chargers": [{"id": f"C{n}", "max_current_a": 16, **keys} for n, keys in enumerate(chargers)],
            "control": {"step_minutes": 30, **(control or {})},
            "sharing": {"first_charge_s": 0, "max_pause_s": 1e9},
            **sections,
        }
    )


def stay(arrives_h, leaves_h, kwh, **more):
    return PastSession(arrived_at=at(arrives_h), left_at=at(leaves_h), energy_kwh=kwh, **more)


def promise(arrives_h, leaves_h, kwh, **more):
    """A driver who declares the truth."""
    return stay(arrives_h, leaves_h, kwh, requested_kwh=kwh, declared_departure=at(leaves_h), **more)


def commuters(days, cars=4, seed=0):
    """From about 8:00 to about 17:00 on each of the days, which count from the Monday."""
    draw = random.Random(seed).uniform
    return [
        stay(24 * day + draw(7.5, 8.5), 24 * day + draw(16.5, 17.5), draw(10, 20)) for day in days for _ in range(cars)
    ]


def daily(hourly, first_day=-2, days=12):
    return Series.regular(at(24 * first_day), 3600, list(hourly) * days)


def make_replay(site, sessions, prices=CHEAP_NOON, *, pv=None, building=None, days=1, declared=False):
    prices, pv, building = (daily(values) if isinstance(values, list) else values for values in (prices, pv, building))
    history = History(sessions=sessions, prices=prices, pv_kw=pv, building_kw=building)
    return Replay(site, history, at(0), at(24 * days), declared)


def make_car(name, arrived_h=8, max_kw=KW, **more):
    return Car(id=str(name), arrived_at=at(arrived_h), max_kw=max_kw, **{"min_kw": 0.375 * max_kw, **more})


def make_snapshot(cars, hour=8, prices=CHEAP_NOON, *, step_s=1800, grid_limit_kw=100, **more):
    steps = round(86400 / step_s)
    return Snapshot(
        now=at(hour),
        step_s=step_s,
        cars=cars,
        grid_limit_kw=grid_limit_kw,
        price_per_kwh=daily(prices, int(hour // 24), 3).means(at(hour) // step_s * step_s, step_s, steps),
        **{"pv_kw": np.zeros(steps), **more},
    )
