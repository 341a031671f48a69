"""Finds scenarios by name, or reads them from a TOML or JSON file."""

import re
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from classcharge.config.problems import suggestion, validated
from classcharge.errors import InputError
from classcharge.importers.site_file import read_toml
from classcharge.importers.stage_file import read_json_object
from classcharge.simulator.scenario.built_in import BUILT_IN
from classcharge.simulator.scenario.hub import Scenario

MAX_SCENARIOS = 100

_PROFILES = ("price_per_kwh", "arrivals_per_hour")
_TIME_OF_USE = re.compile(r"(?P<name>\w+)_(?P<currency>[a-z]{3})_per_kwh")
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


def load_scenarios(name_or_path: str | Path) -> list[Scenario]:
    """A file that names several price or arrival profiles holds a scenario for each pair."""
    if name_or_path in BUILT_IN:
        return [BUILT_IN[str(name_or_path)]]
    path = Path(name_or_path)
    if not path.suffix and not path.exists():
        hint = suggestion(str(name_or_path), BUILT_IN) or f"; choose from {', '.join(BUILT_IN)}"
        raise InputError(f"{str(name_or_path)!r} is neither a file nor a built-in scenario{hint}")
    settings = read_json_object(path) if path.suffix.lower() == ".json" else read_toml(path)
    try:
        return [_scenario(variant, path) for variant in _variants(_with_plain_prices(settings), path.stem)]
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def load_scenario(name_or_path: str | Path) -> Scenario:
    first, *others = load_scenarios(name_or_path)
    if others:
        count = 1 + len(others)
        raise InputError(f"{name_or_path}: holds {count} scenarios; give it one price and one arrival profile")
    return first


def _with_plain_prices(settings: dict[str, Any]) -> dict[str, Any]:
    """Gathers the other ways to give prices under `price_per_kwh`."""
    plain = dict(settings)
    if "price_per_kwh" not in plain and "price_eur_per_kwh_by_hour" in plain:
        plain["price_per_kwh"] = plain.pop("price_eur_per_kwh_by_hour")
    for key, table in settings.items():
        found, named = _TIME_OF_USE.fullmatch(key), plain.get("price_per_kwh", {})
        if found and isinstance(table, dict) and isinstance(named, dict):
            plain["price_per_kwh"] = named | {found["name"]: time_of_use_prices(key, plain.pop(key), found["currency"])}
    return plain


def _variants(settings: dict[str, Any], stem: str) -> list[dict[str, Any]]:
    named = {key: settings[key] for key in _PROFILES if isinstance(settings.get(key), dict) and settings[key]}
    own_name = str(settings.get("name") or "").replace("\N{NO-BREAK SPACE}", " ").strip()
    variants: list[dict[str, Any]] = []
    for names in product(*named.values()):
        if len(variants) == MAX_SCENARIOS:
            raise ValueError(f"holds more than {MAX_SCENARIOS} scenarios")
        profiles = {key: named[key][name] for key, name in zip(named, names, strict=True)}
        variant = settings | profiles | {"name": "-".join(filter(None, [own_name, *names])) or stem}
        # One of the paper's pairs keeps the paper's gamma for it.
        variants.append({"base": variant["name"]} | variant if names and variant["name"] in BUILT_IN else variant)
    return variants


def _scenario(settings: dict[str, Any], path: Path) -> Scenario:
    base = settings.pop("base", None)
    if base is not None and str(base) not in BUILT_IN:
        raise ValueError(f"base: must be one of {', '.join(BUILT_IN)}")
    for key in _PROFILES:
        if isinstance(settings.get(key), int | float):
            settings[key] = [settings[key]]
    return validated(Scenario, (dict(BUILT_IN[base]) if base else {}) | settings, path)
