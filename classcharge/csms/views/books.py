"""Prices, months and their lines. Amounts are exact decimals, and are sent as strings."""

from datetime import time
from decimal import Decimal
from typing import Annotated, Literal

from pydantic import ConfigDict, Field

from classcharge.csms.books.line import LineKind
from classcharge.csms.views.cards import CardLabel, InputText
from classcharge.csms.views.shapes import Instant, Shape

_ClockTime = Annotated[time, Field(json_schema_extra={"format": "time-local"})]


class _FromRecord(Shape):
    model_config = ConfigDict(from_attributes=True)


class PeriodView(_FromRecord):
    days: list[int]
    """On which it starts; Monday is 1."""
    months: list[int]
    start: _ClockTime
    end: _ClockTime
    price_per_kwh: Decimal


class TermsView(_FromRecord):
    """The fields are those of `POST /prices`."""

    price_per_kwh: Decimal
    periods: list[PeriodView]
    plus_site_cost: bool
    margin_percent: Decimal
    session_fee: Decimal
    idle_fee_per_hour: Decimal
    idle_grace_min: int
    idle_fee_max: Decimal | None
    tax_percent: Decimal
    tax_included: bool


class PriceView(TermsView):
    id: str
    group: str | None
    """Null for everyone whose group has no price of its own."""
    valid_from: Instant
    in_force: bool


class AmountsView(_FromRecord):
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


class LineView(AmountsView):
    kind: LineKind
    """A `late` session missed the closing of its month. A `reversal` takes back the line of a closed month, and a
    `corrected` line stands in its place."""
    corrects: str | None
    """That closed month."""
    session_id: int
    started_at: Instant
    ended_at: Instant | None
    charger_id: str
    connector_id: int | None
    serial: str
    start_register_kwh: Decimal | None
    stop_register_kwh: Decimal | None
    driver_id: str | None
    driver: CardLabel
    reference: CardLabel
    group: str | None
    price_id: str | None
    """Null if no price applied, so that it costs nothing."""
    rates: list[tuple[Decimal, Decimal]]
    """Each price per kWh that applied, with its kWh."""
    idle_min: int
    tax_percent: Decimal
    tax_included: bool
    flags: list[str]
    to_review: bool
    """It has a flag that no correction has seen."""
    reason: InputText
    """Of its latest correction."""


class CorrectionView(_FromRecord):
    at: Instant
    by: str
    reason: InputText
    energy_kwh: Decimal | None
    driver_id: str | None
    no_idle_fee: bool
    free: bool


class SessionBill(Shape):
    currency: str
    line: LineView
    """As things stand."""
    billed_in: str | None
    """The closed month that holds its latest line."""
    corrections: list[CorrectionView]
    """Oldest first. Only the last counts."""


class SumsView(AmountsView):
    sessions: int


class GroupSums(SumsView):
    group: str | None


class DriverSums(GroupSums):
    driver_id: str | None
    driver: CardLabel
    reference: CardLabel


class MonthState(Shape):
    month: str
    """YYYY-MM, in which the sessions started."""
    state: Literal["running", "open", "closed", "archived"]
    """`open` is over and can be closed. Of an `archived` one only the groups' sums are left."""
    closed_at: Instant | None
    closed_by: str | None


class MonthView(MonthState):
    currency: str
    sums: SumsView
    groups: list[GroupSums]
    drivers: list[DriverSums]
    """A driver who changed groups has a row for each."""
    to_review: int
    """Lines with a flag that no correction has seen."""
    unpriced: int
    """Lines to which no price applied."""
    running: int
    """Sessions that have not ended. They are billed in a later month if this one is closed first."""
