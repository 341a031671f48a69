"""What energy costs."""

import re
from datetime import date, datetime, time, timedelta
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from classcharge.config.section import NonNegative, Section
from classcharge.config.source import Source

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_GROUPS = {"weekdays": "mon-fri", "weekend": "sat-sun", "weekends": "sat-sun", "daily": "mon-sun"}


def _members(value: Any, names: tuple[str, ...]) -> frozenset[int]:
    """Numbers from 1 for "Mon-Fri, Sun" or ["Nov-Mar"]. Ranges may wrap."""

    def index(word: str) -> int:
        for number, name in enumerate(names):
            if word == str(number + 1) or (len(word) >= 3 and name.startswith(word)):
                return number
        raise ValueError(f"{word!r} is not one of {', '.join(name[:3].title() for name in names)}")

    text = ",".join(map(str, value)) if isinstance(value, list | tuple | frozenset) else str(value)
    members: set[int] = set()
    for part in text.lower().replace(" ", "").replace("\N{EN DASH}", "-").split(","):
        first, _, last = _GROUPS.get(part, part).partition("-")
        count = (index(last or first) - index(first)) % len(names) + 1
        members.update((index(first) + step) % len(names) + 1 for step in range(count))
    return frozenset(members)


def weekdays_of(value: Any) -> frozenset[int]:
    return _members(value, _DAYS)


def _time_of_day(value: Any) -> time:
    match = re.fullmatch(r"([01]?\d|2[0-3]|24(?=:00)):([0-5]\d)(?::00)?", str(value))
    if not match:
        raise ValueError(f'{value!r} is not a time of day such as "09:30"')
    return time(int(match[1]) % 24, int(match[2]))


class WeeklyHours(Section):
    days: Annotated[frozenset[int], BeforeValidator(weekdays_of)] = frozenset(range(1, 8))
    """The days on which it starts, such as "Mon-Fri" or "Sat, Sun"."""
    months: Annotated[frozenset[int], BeforeValidator(lambda value: _members(value, _MONTHS))] = frozenset(range(1, 13))
    """The months in which it starts, such as "Nov-Mar"."""
    start: Annotated[time, BeforeValidator(_time_of_day)] = time(0)
    """Local time, such as "09:30"."""
    end: Annotated[time, BeforeValidator(_time_of_day)] = time(0)
    """Local time; on the next day unless it is after `start`."""

    def covers(self, day: date, clock: time, holidays: frozenset[date]) -> bool:
        if self.start < self.end:
            if not self.start <= clock < self.end:
                return False
        elif clock < self.end:
            day -= timedelta(1)
        elif clock < self.start:
            return False
        return day.month in self.months and (7 if day in holidays else day.isoweekday()) in self.days


class Period(WeeklyHours):
    """Hours of the week with a price or a fee of their own."""

    price_per_kwh: float | None = None
    """Replaces the tariff's `price_per_kwh`."""
    fee_per_kwh: float | None = None
    """Replaces the tariff's `fee_per_kwh`."""

    @model_validator(mode="after")
    def _sets_something(self) -> Self:
        if self.price_per_kwh is None and self.fee_per_kwh is None:
            raise ValueError("a period needs price_per_kwh or fee_per_kwh")
        return self


class TariffSettings(Source):
    """An imported kWh costs its price plus the fee, plus tax on both."""

    currency: str = "EUR"
    """The currency of every price, as its three-letter code."""
    price_per_kwh: float | None = None
    """A fixed price, or the price outside the periods."""
    periods: Annotated[tuple[Period, ...], Field(max_length=300)] = ()
    """Time-of-use prices and fees; where periods overlap, the first counts."""
    holidays: frozenset[date] = frozenset()
    """Dates that count as Sundays."""
    fee_per_kwh: float = 0
    """Network charges, levies and the supplier's margin."""
    tax_pct: Annotated[float, Field(ge=0, le=100)] = 0
    """Tax on price and fee."""
    fallback_price_per_kwh: float | None = None
    """Stands in for missing market prices; by default the same time of the latest known day does."""
    export_price_per_kwh: float = 0
    """Paid for each exported kWh; negative for a fee."""
    export_market_share: NonNegative = 0
    """The share of the market price that exports earn on top of that; 1 for all of it."""
    demand_charge_per_kw: NonNegative = 0
    """Charged on each month's highest 15-minute mean import, tax included."""
    show_on_chargers: bool = True
    """Send each session's running and final cost to OCPP 2.0.1 chargers, for their displays."""

    @property
    def has_price(self) -> bool:
        return self.has_source or self.has_own_price

    @property
    def has_own_price(self) -> bool:
        return self.price_per_kwh is not None or self._has_priced_periods

    @property
    def _has_priced_periods(self) -> bool:
        return any(period.price_per_kwh is not None for period in self.periods)

    def rates(self, local: datetime) -> tuple[float | None, float]:
        """The price, if the settings give one, and the fee at a local time."""
        day, clock = local.date(), local.time()
        periods = [period for period in self.periods if period.covers(day, clock, self.holidays)]
        prices = (period.price_per_kwh for period in periods if period.price_per_kwh is not None)
        fees = (period.fee_per_kwh for period in periods if period.fee_per_kwh is not None)
        return next(prices, self.price_per_kwh), next(fees, self.fee_per_kwh)

    @model_validator(mode="after")
    def _periods_leave_no_gap(self) -> Self:
        if self.has_source or self.price_per_kwh is not None or not self._has_priced_periods:
            return self
        clocks = sorted({time(0), *(period.end for period in self.periods)})
        weeks = [date(2024, month, 8) + timedelta(day) for month in range(1, 13) for day in range(7)]
        for local in (datetime.combine(day, clock) for day in weeks for clock in clocks):
            if self.rates(local)[0] is None:
                raise ValueError(f"no period has a price for {local:%A at %H:%M in %B}; add one, or price_per_kwh")
        return self
