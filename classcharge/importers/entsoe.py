"""ENTSO-E's XML price document, type A44."""

from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple
from xml.etree.ElementTree import Element

from classcharge.controller.series import Series
from classcharge.importers.durations import duration_s
from classcharge.importers.intervals import Interval, build_series
from classcharge.importers.numbers import parse_number
from classcharge.importers.price_units import PriceUnit, price_unit
from classcharge.importers.reading import FileImport, quoted
from classcharge.importers.table import MAX_ROWS
from classcharge.importers.units import UnclearUnitError
from classcharge.importers.zones import auction_number, choose_auction, choose_zone

_DAY_AHEAD = "A01"
_OMITS_REPEATS = "A03"
_SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"


class _Period(NamedTuple):
    start: float
    step_s: int
    steps: int
    prices: dict[int, float]
    omits_repeats: bool


def read_a44(root: Element, reading: FileImport) -> tuple[Series, PriceUnit]:
    reading.row_word = "period"
    curves = [curve for curve in root.findall("{*}TimeSeries") if curve.find(".//{*}price.amount") is not None]
    if not curves:
        reason = _text(root, "Reason/{*}text")
        raise reading.error(f"ENTSO-E sent no prices: {quoted(reason)}" if reason else "not an ENTSO-E price document")
    curves = [c for c in curves if _text(c, "contract_MarketAgreement.type") in ("", _DAY_AHEAD)] or curves
    zone = choose_zone((_text(curve, "in_Domain.mRID") for curve in curves), reading)
    curves = [curve for curve in curves if _text(curve, "in_Domain.mRID") == zone]
    auction = choose_auction((auction_number(_text(curve, _SEQUENCE)) for curve in curves), reading)
    curves = [curve for curve in curves if auction_number(_text(curve, _SEQUENCE)) == auction]
    units = {_unit(curve) for curve in curves}
    unit = units.pop()
    if unit is None or units:
        raise reading.error("the time series do not state one currency and unit")
    periods = [_period(element, curve, reading) for curve in curves for element in curve.findall("{*}Period")]
    if sum(period.steps for period in periods) > MAX_ROWS:
        raise reading.error(f"more than {MAX_ROWS:,} prices")
    numbered = enumerate(_one_resolution(periods, reading), 1)
    return build_series((row for number, period in numbered for row in _intervals(period, number)), reading), unit


def _text(element: Element, path: str) -> str:
    return (element.findtext("{*}" + path) or "").strip()


def _unit(curve: Element) -> PriceUnit | None:
    """The currency is an ISO 4217 code, and so never a hundredth."""
    try:
        unit = price_unit(f"per {_text(curve, 'price_Measure_Unit.name')}")
    except UnclearUnitError:
        return None
    return unit and PriceUnit(unit.per_kwh, _text(curve, "currency_Unit.name").upper()[:3] or None)


def _period(element: Element, curve: Element, reading: FileImport) -> _Period:
    try:
        start, end = (datetime.fromisoformat(_text(element, "timeInterval/{*}" + edge)) for edge in ("start", "end"))
        step_s = int(duration_s(_text(element, "resolution")) or 0)
        if not (step_s and start.tzinfo and end.tzinfo and start.year >= 1970 and start < end and end.year < 2200):
            raise ValueError("no usable resolution and UTC interval")
        steps = int((end - start).total_seconds() // step_s)
        prices = {int(_text(point, "position")): _amount(point) for point in element.findall("{*}Point")}
        if not all(1 <= position <= steps for position in prices):
            raise ValueError("a position outside its period")
    except ValueError as error:
        raise reading.error(f"time series {quoted(_text(curve, 'mRID'))}: {str(error)[:100]}") from None
    return _Period(start.timestamp(), step_s, steps, prices, _text(curve, "curveType") == _OMITS_REPEATS)


def _amount(point: Element) -> float:
    text = _text(point, "price.amount")
    number = parse_number(text)
    if number is None or number.point is None or "," in text:
        raise ValueError(f"{quoted(text)} is not a price")
    return number.point


def _one_resolution(periods: list[_Period], reading: FileImport) -> list[_Period]:
    """Older documents tell two auctions for the same day apart only by their resolution."""
    if len({period.start for period in periods}) == len({(period.start, period.step_s) for period in periods}):
        return periods
    wanted = reading.options.interval_minutes
    if chosen := [period for period in periods if period.step_s / 60 == (wanted or 60)]:
        if wanted is None:
            other = reading.options.spell("interval_minutes", "15")
            reading.note(f"of two auctions, the main one, which is hourly, was read; for the other, set {other}")
        return chosen
    minutes = sorted({str(period.step_s // 60) for period in periods})
    raise reading.ask("the same days have prices at several resolutions", "interval_minutes", *minutes)


def _intervals(period: _Period, number: int) -> Iterator[Interval]:
    price = None
    for index in range(period.steps):
        price = period.prices.get(index + 1, price if period.omits_repeats else None)
        start = period.start + index * period.step_s
        yield Interval(start, start + period.step_s, price, number)
