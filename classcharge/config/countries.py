"""A country's weekend and public holidays, from the `holidays` library, which is imported only where there is one."""

import warnings
from datetime import date
from functools import cache, lru_cache
from importlib.resources import files
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from holidays import HolidayBase


def known_country(code: str) -> str:
    """An ISO 3166 code such as "DE" or "DE-BY", in capitals, or "none"."""
    if code.lower() == "none":
        return "none"
    country, dash, region = code.upper().partition("-")
    if (calendar := _calendar(country)) is None:
        raise ValueError(f'no holidays are known for {code!r}; give a code such as "DE" or "DE-BY", or "none"')
    regions = {name.upper(): name for name in calendar.subdivisions}
    if dash and region not in regions:
        raise ValueError(f"{country} has no region {region!r}; it has {', '.join(regions.values()) or 'none'}")
    return country + dash + regions.get(region, "")


@cache
def country_of_zone(timezone: str) -> str | None:
    """By the time zone database, which names none for UTC or for an old name such as "US/Pacific"."""
    lines = files("tzdata").joinpath("zoneinfo/zone.tab").read_text(encoding="utf-8").splitlines()
    rows = (line.split("\t") for line in lines if not line.startswith("#"))
    return next((country for country, _, name, *_ in rows if name == timezone), None)


@cache
def weekend_of(code: str | None) -> frozenset[int]:
    """Today's, with Monday as 1."""
    calendar = _calendar(code)
    return frozenset({6, 7} if calendar is None else {day + 1 for day in calendar.weekend})


@lru_cache(maxsize=256)
def public_holidays(code: str | None, year: int) -> frozenset[date]:
    return frozenset(_calendar(code, year) or ())


def _calendar(code: str | None, year: int | None = None) -> "HolidayBase | None":
    if code is None:
        return None
    import holidays

    country, _, region = code.partition("-")
    if country not in holidays.registry.EntityLoader.get_country_codes(include_aliases=False):
        return None
    # It warns of years for which it knows only some of a country's holidays.
    with warnings.catch_warnings(action="ignore"):
        return holidays.country_holidays(country, subdiv=region or None, years=year)
