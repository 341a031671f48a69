"""A line of a statement, and what lines add up to. Both are stored formats: only add to them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields, replace
from decimal import Decimal
from operator import attrgetter
from typing import Literal, TypeVar

from classcharge.csms.books.money import ZERO
from classcharge.csms.drivers.driver import Holder

K = TypeVar("K")
LineKind = Literal["session", "late", "reversal", "corrected"]


@dataclass(slots=True, kw_only=True)
class Amounts:
    energy_kwh: Decimal
    energy_amount: Decimal
    session_fee: Decimal
    idle_fee: Decimal
    """These three include the tax where the price does."""
    net: Decimal
    tax: Decimal
    total: Decimal
    site_cost: Decimal
    """What the energy cost the site."""


AMOUNTS = tuple(field.name for field in fields(Amounts))
amounts_of = attrgetter(*AMOUNTS)


@dataclass(slots=True, kw_only=True)
class Line(Amounts):
    kind: LineKind = "session"
    """A `late` session missed the closing of its month. A `reversal` takes back the line of a closed month, and a
    `corrected` line stands in its place."""
    session_id: int
    started_at: float
    ended_at: float | None
    charger_id: str
    connector_id: int | None
    serial: str = ""
    """The charger's."""
    start_register_kwh: Decimal | None = None
    stop_register_kwh: Decimal | None = None
    driver_id: str | None = None
    driver: str = ""
    reference: str = ""
    group: str | None = None
    price_id: str | None = None
    """Null if no price applied, so that it costs nothing."""
    rates: tuple[tuple[Decimal, Decimal], ...] = ()
    """Each price per kWh that applied, with its kWh. The site's cost comes on top, where the price says so."""
    idle_min: int = 0
    """Those beyond the grace."""
    tax_percent: Decimal
    tax_included: bool = False
    flags: tuple[str, ...] = ()
    to_review: bool = False
    """It has a flag that no correction has seen."""
    reason: str = ""
    """Of its latest correction."""
    corrects: str | None = None
    """The month of the line that is taken back."""

    @property
    def holder(self) -> Holder | None:
        return None if self.driver_id is None else Holder(self.driver_id, self.driver, self.reference, self.group)

    def reversed(self, month: str) -> "Line":
        negated = {name: ZERO - value for name, value in zip(AMOUNTS, amounts_of(self), strict=True)}
        rates = tuple((price, ZERO - kwh) for price, kwh in self.rates)
        line = replace(self, rates=rates, idle_min=-self.idle_min, **negated)
        return replace(line, kind="reversal", corrects=month, to_review=False)


@dataclass(slots=True, kw_only=True)
class Sums(Amounts):
    sessions: int = 0
    """A reversal counts as minus one."""


def add_up(lines: Sequence[Line]) -> Sums:
    sums = {name: sum(map(attrgetter(name), lines), ZERO) for name in AMOUNTS}
    return Sums(sessions=sum(-1 if line.kind == "reversal" else 1 for line in lines), **sums)


def split(lines: Iterable[Line], key: Callable[[Line], K]) -> dict[K, list[Line]]:
    parts: dict[K, list[Line]] = {}
    for line in lines:
        parts.setdefault(key(line), []).append(line)
    return parts
