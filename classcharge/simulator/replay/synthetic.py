"""Stands in for the records that a site lacks: PV from the sun's path, and cars and prices from a scenario."""

import math
from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from classcharge.config import Site
from classcharge.config.check import MAX_CONNECTORS
from classcharge.config.premises import MIN_CURRENT_A
from classcharge.config.problems import validated
from classcharge.controller.forecasts.pv.sun import Plane, place_of
from classcharge.controller.policy import PastSession
from classcharge.controller.series import Floats, Series
from classcharge.errors import InputError
from classcharge.simulator.replay.history import History
from classcharge.simulator.replay.resizing import arrays_of
from classcharge.simulator.scenario.hub import Scenario
from classcharge.simulator.scenario.sessions import draw_sessions
from classcharge.simulator.scenario.workplace import draw_workplace_day

MOST_DRAWN_CARS = 200_000
_SEED = 0
_LEARNED_DAYS = 28
_RUN_OUT_DAYS = 3
_PV_STEP_S = 900
_VOLTAGE_V = 230
_MOST_A = 80
_ROTATIONS = ("L1L2L3", "L2L3L1", "L3L1L2")


def clear_sky_kw(site: Site, start: float, end: float) -> Series:
    """What 1 kW of the site's PV gives under a cloudless sky."""
    middles = np.arange(start, end, _PV_STEP_S) + _PV_STEP_S / 2
    planes = (Plane.of(array, place_of(site.premises.timezone)) for array in arrays_of(site, 1))
    return Series.regular(start, _PV_STEP_S, np.sum([plane.clear_sky_kw(middles) for plane in planes], axis=0))


def with_modelled_pv(history: History, site: Site, first: date, last: date, clear_sky_pct: float) -> History:
    """Each day gets its own share of the clear sky's power, drawn evenly around `clear_sky_pct` by its date."""
    mean, days = clear_sky_pct / 100, []
    for day in _days(first, last):
        clear = clear_sky_kw(site, *_span(site, day))
        share = mean + min(mean, 1 - mean) * np.random.default_rng([_SEED, day.toordinal()]).uniform(-1, 1)
        days.append(replace(clear, values=share * clear.values))
    return replace(history, pv_kw=_joined(days), pv_peak_kw=1.0)


def with_drawn_cars(history: History, site: Site, first: date, last: date, scenario: Scenario | None) -> History:
    """Those of the scenario, or else of the synthetic workplace, with its prices unless there are others.

    The four weeks before the period are drawn too, for the policy to learn from.
    """
    days, connectors = _days(first, last), sum(charger.connectors for charger in site.enabled_chargers)
    if len(days) * (scenario.arrivals().sum() if scenario else connectors) > MOST_DRAWN_CARS:
        raise InputError(f"that is more than {MOST_DRAWN_CARS:,} cars with the weeks before; take fewer cars or days")
    sessions: list[PastSession] = []
    prices = []
    for day in days:
        start, end = _span(site, day)
        if scenario:
            sessions += draw_sessions(scenario, start, _SEED, day.toordinal())
            edges: Floats = np.linspace(start, end, len(scenario.price_per_kwh) + 1)
            prices.append(Series(edges[:-1], edges[1:], np.array(scenario.price_per_kwh)))
        else:
            drawn = draw_workplace_day(site, day, _SEED)
            sessions += drawn.sessions
            prices.append(drawn.prices)
    history = replace(history, sessions=sessions)
    if history.prices or (site.tariff and site.tariff.has_own_price):
        return history
    return replace(history, prices=_joined(prices), currency=scenario.currency if scenario else "EUR")


def site_of_scenario(scenario: Scenario) -> Site:
    """Its chargers, grid limit, PV and battery, at a place whose clock shows UTC."""
    source = f"scenario {scenario.name}"
    if scenario.chargers > MAX_CONNECTORS:
        raise InputError(f"{source}: a site has at most {MAX_CONNECTORS:,} connectors")
    phases = 3 if scenario.socket_kw * 1000 >= 3 * _VOLTAGE_V * MIN_CURRENT_A else 1
    amperes = max(math.ceil(scenario.socket_kw * 1000 / _VOLTAGE_V / phases), MIN_CURRENT_A)
    if amperes > _MOST_A:
        raise InputError(f"{source}: socket_kw is above the {3 * _VOLTAGE_V * _MOST_A / 1000:g} kW of a charger")
    chargers = [
        {"id": f"CP{number + 1}", "max_current_a": amperes, "phases": phases, "rotation": _ROTATIONS[number % 3]}
        for number in range(scenario.chargers)
    ]
    battery = {"capacity_kwh": scenario.battery_capacity_kwh, "max_power_kw": scenario.battery_power_kw}
    settings = {
        "site": {"name": scenario.name, "timezone": "UTC", "grid_limit_kw": scenario.grid_limit_kw},
        "chargers": chargers,
        "pv": [{"peak_kw": scenario.pv_peak_kw}] if scenario.pv_peak_kw else [],
        "battery": [battery] if all(battery.values()) else [],
    }
    return validated(Site, settings, source)


def _days(first: date, last: date) -> list[date]:
    return [first + timedelta(days) for days in range(-_LEARNED_DAYS, (last - first).days + 1 + _RUN_OUT_DAYS)]


def _span(site: Site, day: date) -> tuple[float, float]:
    return site.instant_of(day), site.instant_of(day + timedelta(1))


def _joined(parts: list[Series]) -> Series:
    return Series(*(np.concatenate([getattr(part, name) for part in parts]) for name in ("starts", "ends", "values")))
