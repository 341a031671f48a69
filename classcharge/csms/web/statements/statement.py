"""What every form of a statement says: which lines it has, what they add up to, and the words for each."""

import asyncio
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from functools import cached_property
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo

from classcharge.csms.books.line import AMOUNTS, Line, Sums, add_up, split
from classcharge.csms.books.money import WH, smallest_unit
from classcharge.csms.books.prices import Price
from classcharge.csms.books.reading import Month
from classcharge.csms.views.cards import shown_input, shown_label
from classcharge.errors import NotFoundError
from classcharge.text import printable

TotalsBy = Literal["driver", "group", "tax", "month"]

_KEYS: dict[TotalsBy, Callable[[Line], object]] = {
    "driver": lambda line: line.driver_id,
    "group": lambda line: line.group,
    "tax": lambda line: line.tax_percent,
    "month": lambda _: None,
}
_ORDERS: dict[TotalsBy, Callable[[Line], tuple[object, ...]]] = {
    "driver": lambda line: (line.driver_id is None, line.driver.casefold(), line.driver_id),
    "group": lambda line: (line.group is None, line.group),
    "tax": lambda line: (line.tax_percent,),
    "month": lambda _: (),
}
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
"""With those that turn the direction of writing, and those that XML forbids."""
_MANY_LINES = 200
"""Adding up more would hold the event loop for over half a millisecond."""
_CHANGED_BY_CHARGER = "The charger sent more data after the closing"


class StatementPart(NamedTuple):
    """The lines of one driver, group or tax rate."""

    lines: list[Line]
    sums: Sums

    @property
    def latest(self) -> Line:
        """It has the driver's latest name."""
        return self.lines[-1]

    def groups(self) -> str:
        return ", ".join(dict.fromkeys(line.group for line in self.lines if line.group))


@dataclass(frozen=True)
class Statement:
    month: Month
    lines: list[Line]
    """Those of the month that were asked for."""
    driver_id: str | None
    group: str | None
    """What was asked for. None stands for all, and an empty text for those that have none."""
    zone: ZoneInfo
    prices: Mapping[str, Price]
    with_site_cost: bool

    @property
    def state(self) -> Literal["provisional", "closed"]:
        return "closed" if self.month.closed else "provisional"

    @property
    def is_archived(self) -> bool:
        return self.month.closed is not None and self.month.closed.archived

    @cached_property
    def amounts(self) -> tuple[str, ...]:
        """The names of those that it shows."""
        return tuple(name for name in AMOUNTS if self.with_site_cost or name != "site_cost")

    def expect_lines(self) -> None:
        if self.is_archived:
            raise NotFoundError(f"{self.month.name} is archived: its lines are gone, and its groups' sums are left")

    def local(self, instant: float) -> datetime:
        return datetime.fromtimestamp(max(0, int(instant)), self.zone)

    async def parts(self, by: TotalsBy, lines: Sequence[Line] | None = None) -> list[StatementPart]:
        """Of all its lines, or of `lines`."""
        chosen = self.lines if lines is None else lines

        def work() -> list[StatementPart]:
            found = split(chosen, _KEYS[by]).values()
            return sorted((StatementPart(each, add_up(each)) for each in found), key=lambda it: _ORDERS[by](it.latest))

        return work() if len(chosen) < _MANY_LINES else await asyncio.to_thread(work)

    def added(self, sums: Sequence[Sums]) -> Sums:
        """With the currency's decimals, also for none."""
        zeros = dict.fromkeys(AMOUNTS, 0 * smallest_unit(self.month.currency)) | {"energy_kwh": 0 * WH}
        amounts = {name: sum((getattr(each, name) for each in sums), zero) for name, zero in zeros.items()}
        return Sums(sessions=sum(each.sessions for each in sums), **amounts)

    def price_of(self, line: Line) -> Price | None:
        """A price that a closed month has used can be neither changed nor removed."""
        return self.prices.get(line.price_id or "")

    def rates_of(self, line: Line, decimal_mark: str = ".") -> list[str]:
        """What its energy amount is the sum of."""
        price = self.price_of(line)
        if price is None or not line.rates:
            return ["no price" if line.price_id is None else "free"]
        terms = [f"{rate:f} x {kwh:f} kWh" for rate, kwh in line.rates if rate or not price.plus_site_cost]
        if price.plus_site_cost:
            margin = f" with {percent(price.margin_percent):f} % margin" if price.margin_percent else ""
            terms.append(f"site's cost{margin}")
        return [term.replace(".", decimal_mark) for term in terms]


def names_of(line: Line) -> tuple[str, str]:
    """Its driver's name and reference, in which someone may have repeated a card's number."""
    return shown_label(line.driver), shown_label(line.reference)


def percent(value: Decimal) -> Decimal:
    """19.0 and 19 are one rate, and are written alike."""
    return Decimal(f"{value.normalize():f}")


def without_controls(text: str) -> str:
    """Spells them out. Unlike `printable`, it keeps the joiners and spaces that belong to names."""
    return text if text.isprintable() else _CONTROLS.sub(lambda found: printable(found[0]), text)


def reason_of(line: Line) -> str:
    return shown_input(line.reason) or (_CHANGED_BY_CHARGER if line.corrects else "")
