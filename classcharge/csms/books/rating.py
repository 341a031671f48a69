"""Prices one session. Each part is rounded by itself, so that a statement adds up as it is printed."""

from datetime import datetime
from decimal import Decimal
from zoneinfo import ZoneInfo

from classcharge.csms.billing.quarters import QUARTER_S, energy_by_quarter
from classcharge.csms.books.corrections import Correction
from classcharge.csms.books.line import Line
from classcharge.csms.books.money import WH, ZERO, exact, rounded_to, smallest_unit
from classcharge.csms.books.prices import Price
from classcharge.csms.contract.session import Session
from classcharge.csms.drivers.driver import Holder

_LEAST_FOR_FEES_KWH = Decimal("0.1")
"""A start that failed costs no fee."""


class Rater:
    """It remembers each quarter hour's price, so make a new one when prices may have changed."""

    def __init__(self, zone: ZoneInfo, currency: str) -> None:
        self._zone, self._unit = zone, smallest_unit(currency)
        self._nothing = rounded_to(self._unit, ZERO)
        self._per_kwh: dict[str, dict[int, Decimal]] = {}

    def line(self, session: Session, holder: Holder | None, price: Price | None, correction: Correction | None) -> Line:
        energy_kwh, cost, nothing = rounded_to(WH, exact(session.energy_kwh)), exact(session.cost), self._nothing
        if correction and correction.energy_kwh is not None:
            cost = correction.energy_kwh * (cost / energy_kwh if energy_kwh else exact(correction.cost_per_kwh))
            energy_kwh = rounded_to(WH, correction.energy_kwh)
        line = Line(
            session_id=session.id,
            started_at=session.started_at,
            ended_at=session.ended_at,
            charger_id=session.charger_id,
            connector_id=session.connector_id,
            serial=session.serial,
            start_register_kwh=_reading(session.start_register_kwh),
            stop_register_kwh=_reading(session.stop_register_kwh),
            energy_kwh=energy_kwh,
            energy_amount=nothing,
            session_fee=nothing,
            idle_fee=nothing,
            net=nothing,
            tax=nothing,
            total=nothing,
            site_cost=rounded_to(self._unit, cost),
            tax_percent=price.tax_percent if price else ZERO,
            flags=tuple(session.flags),
            to_review=any(not correction or flag not in correction.flags for flag in session.flags),
            reason=correction.reason if correction else "",
        )
        if holder is not None:
            line.driver_id, line.driver, line.reference, line.group = holder
        if price is not None:
            line.price_id, line.tax_included = price.id, price.tax_included
            if not (correction and correction.free):
                self._charge_energy(line, session, price, cost)
                self._charge_fees(line, 0 if correction and correction.no_idle_fee else _idle_min(session), price)
                self._charge_tax(line, price)
        return line

    def _charge_energy(self, line: Line, session: Session, price: Price, cost: Decimal) -> None:
        if price.periods:
            line.rates = self._by_period(session, price, line.energy_kwh)
        else:
            line.rates = ((price.price_per_kwh, line.energy_kwh),)
        amount = sum((per_kwh * kwh for per_kwh, kwh in line.rates), ZERO)
        if price.plus_site_cost:
            with_tax = 100 + price.tax_percent if price.tax_included else 100
            amount += cost * (100 + price.margin_percent) * with_tax / 10_000
        line.energy_amount = rounded_to(self._unit, amount)

    def _by_period(self, session: Session, price: Price, energy_kwh: Decimal) -> tuple[tuple[Decimal, Decimal], ...]:
        known = self._per_kwh.setdefault(price.id, {})
        weights: dict[Decimal, float] = {}
        for quarter, kwh in energy_by_quarter(session).items():
            if (per_kwh := known.get(quarter)) is None:
                per_kwh = known[quarter] = price.per_kwh_at(datetime.fromtimestamp(quarter * QUARTER_S, self._zone))
            weights[per_kwh] = weights.get(per_kwh, 0.0) + kwh
        # Rounding the running sum makes the parts add up to the whole.
        rates, whole, so_far, given_kwh = [], sum(weights.values()), 0.0, ZERO
        for per_kwh, weight in sorted(weights.items())[:-1]:
            so_far += weight
            reached_kwh = rounded_to(WH, exact(float(energy_kwh) * so_far / whole))
            rates.append((per_kwh, reached_kwh - given_kwh))
            given_kwh = reached_kwh
        return (*rates, (max(weights), energy_kwh - given_kwh))

    def _charge_fees(self, line: Line, idle_min: int, price: Price) -> None:
        if line.energy_kwh < _LEAST_FOR_FEES_KWH:
            return
        line.session_fee = rounded_to(self._unit, price.session_fee)
        if price.idle_fee_per_hour and idle_min > price.idle_grace_min:
            line.idle_min = idle_min - price.idle_grace_min
            fee = price.idle_fee_per_hour * line.idle_min / 60
            line.idle_fee = rounded_to(self._unit, fee if price.idle_fee_max is None else min(fee, price.idle_fee_max))

    def _charge_tax(self, line: Line, price: Price) -> None:
        amount, percent = line.energy_amount + line.session_fee + line.idle_fee, price.tax_percent
        line.tax = rounded_to(self._unit, amount * percent / (100 + percent if price.tax_included else 100))
        line.net = amount - line.tax if price.tax_included else amount
        line.total = line.net + line.tax


def _idle_min(session: Session) -> int:
    """Only a car that wanted no more is idle. One that the site kept waiting is not."""
    has_need = session.need_kwh is not None and session.energy_kwh >= session.need_kwh
    has_enough = has_need or (session.full and session.held_at is None)
    if not (has_enough and session.stopped) or session.ended_at is None or session.drew_until is None:
        return 0
    return max(0, int((session.ended_at - session.drew_until) // 60))


def _reading(register_kwh: float | None) -> Decimal | None:
    """None too for a number that no meter shows."""
    return None if register_kwh is None or abs(register_kwh) > 1e15 else rounded_to(WH, exact(register_kwh))
