"""What each group of drivers pays, and since when."""

import secrets
from datetime import datetime, time
from decimal import Decimal
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from classcharge.config.section import Section
from classcharge.config.tariff import WeeklyHours
from classcharge.csms.books.money import ZERO
from classcharge.csms.drivers.driver import GroupName
from classcharge.csms.store import Store
from classcharge.csms.store.tables import RecordTable
from classcharge.errors import InputError, NotFoundError

_MAX_PRICES = 5000


def _plain(value: Decimal) -> Decimal:
    """1E+2 is shown as 100."""
    return value.quantize(Decimal(1).scaleb(min(0, max(-6, int(value.as_tuple().exponent)))))


Rate = Annotated[Decimal, Field(ge=0, le=1_000_000, decimal_places=6), AfterValidator(_plain)]


class PricePeriod(WeeklyHours):
    """Hours of the week with a price of their own."""

    price_per_kwh: Rate

    @model_validator(mode="after")
    def _by_quarter_hours(self) -> Self:
        if self.start.minute % 15 or self.end.minute % 15:
            raise ValueError("start and end must be on a quarter hour")
        return self


class Terms(Section):
    """What a session costs its driver. A stored format: only add to it."""

    price_per_kwh: Rate = ZERO
    """With `plus_site_cost`, the margin on each kWh."""
    periods: Annotated[tuple[PricePeriod, ...], Field(max_length=48)] = ()
    """They replace `price_per_kwh` in their hours. The last that fits counts."""
    plus_site_cost: bool = False
    """What the energy cost the site is added."""
    margin_percent: Annotated[Rate, Field(le=1000)] = ZERO
    """On top of the site's cost."""
    session_fee: Rate = ZERO
    idle_fee_per_hour: Rate = ZERO
    """For each whole minute that a charged car stays beyond `idle_grace_min`."""
    idle_grace_min: Annotated[int, Field(ge=0, le=20_160)] = 0
    idle_fee_max: Rate | None = None
    """For one session."""
    tax_percent: Annotated[Rate, Field(le=100)] = ZERO
    tax_included: bool = False
    """The prices and fees include the tax. The site's cost never does."""

    @model_validator(mode="after")
    def _margin_has_a_base(self) -> Self:
        if self.margin_percent and not self.plus_site_cost:
            raise ValueError("margin_percent needs plus_site_cost")
        return self

    def per_kwh_at(self, moment: datetime) -> Decimal:
        """`moment` is on the site's clock."""
        day, clock = moment.date(), time(moment.hour, moment.minute)
        fitting = (each for each in reversed(self.periods) if each.covers(day, clock, frozenset()))
        return next(fitting, self).price_per_kwh


class Price(Terms):
    id: str
    group: GroupName | None = None
    """Null for everyone whose group has no price of its own."""
    valid_from: float
    """It holds for the sessions that start from then on, until the group's next price."""


_PRICES = RecordTable("prices", Price, omit_defaults=True)


class Prices:
    """A change counts only once it is stored."""

    def __init__(self, store: Store) -> None:
        self.all: dict[str, Price] = {}
        """By id, the latest `valid_from` first."""
        self._store = store
        self._by_group: dict[str | None, list[Price]] = {}

    async def load(self) -> None:
        self._take(list((await _PRICES.read(self._store)).values()))

    def get(self, price_id: str) -> Price:
        if price_id not in self.all:
            raise NotFoundError(f"there is no price {price_id[:40]!r}")
        return self.all[price_id]

    def at(self, group: str | None, instant: float) -> Price | None:
        for key in (group, None):
            for price in self._by_group.get(key, ()):
                if price.valid_from <= instant:
                    return price
        return None

    def starting(self, group: str | None, instant: float) -> Price | None:
        return next((each for each in self._by_group.get(group, ()) if each.valid_from == instant), None)

    async def add(self, terms: Terms, group: str | None, valid_from: float) -> Price:
        """Replaces the group's price of the same instant."""
        same = self.starting(group, valid_from)
        if not same and len(self.all) >= _MAX_PRICES:
            raise InputError(f"a site can have {_MAX_PRICES:,} prices")
        fields = {name: getattr(terms, name) for name in Terms.model_fields}
        price = Price(id=same.id if same else secrets.token_hex(4), group=group, valid_from=valid_from, **fields)
        await self._store.commit(_PRICES.put(price.id, price))
        self._take(list({**self.all, price.id: price}.values()))
        return price

    async def remove(self, price: Price) -> None:
        await self._store.commit(_PRICES.delete(price.id))
        self._take([each for each in self.all.values() if each.id != price.id])

    def _take(self, prices: list[Price]) -> None:
        self.all, self._by_group = {each.id: each for each in sorted(prices, key=lambda each: -each.valid_from)}, {}
        for price in self.all.values():
            self._by_group.setdefault(price.group, []).append(price)
