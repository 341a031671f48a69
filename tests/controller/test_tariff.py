import csv

import pytest
from pydantic import ValidationError

from classcharge.config.tariff import TariffSettings
from classcharge.controller.month_peak import MonthPeak
from classcharge.controller.series import Series
from classcharge.controller.tariff import Tariff
from tests.support.files import instant

MIDNIGHT = instant("2025-06-14T00:00+02:00")


def tariff(market=None, timezone="Europe/Rome", **settings):
    return Tariff(TariffSettings(**settings), timezone, market)


def test_fee_and_tax_apply_to_imports_only_and_prices_may_be_negative():
    market = Series.regular(MIDNIGHT, 3600, [0.10, -0.20])
    prices = tariff(market, fee_per_kwh=0.05, tax_pct=20, export_market_share=1, export_price_per_kwh=-0.01)
    assert prices.import_prices(MIDNIGHT, 3600, 2).tolist() == [0.18, -0.18]
    assert prices.export_prices(MIDNIGHT, 3600, 2).tolist() == [0.09, -0.21]
    assert prices.export_price_at(MIDNIGHT + 3599) == pytest.approx(0.09)


def test_a_step_costs_the_mean_of_what_it_spans():
    prices = tariff(price_per_kwh=0.1, periods=[{"start": "00:10", "end": "00:20", "price_per_kwh": 0.4}])
    assert prices.import_prices(MIDNIGHT, 1800, 2).tolist() == [0.2, 0.1]


@pytest.mark.parametrize(
    ("local", "price"),
    [
        ("2025-06-13T08:00+02:00", 0.35),
        ("2025-06-13T19:00+02:00", 0.2),
        ("2025-06-14T05:59+02:00", 0.1),  # Friday's night runs into Saturday
        ("2025-06-15T05:59+02:00", 0.2),
        ("2025-06-02T12:00+02:00", 0.2),  # a holiday
        ("2025-01-13T12:00+01:00", 0.55),
    ],
)
def test_time_of_use(local, price):
    periods = [
        {"days": "Mon-Fri", "months": "Nov-Mar", "start": "08:00", "end": "19:00", "price_per_kwh": 0.5},
        {"days": "weekdays", "start": "08:00", "end": "19:00", "price_per_kwh": 0.3, "fee_per_kwh": 0.05},
        {"days": "Fri", "start": "22:00", "end": "06:00", "price_per_kwh": 0.1},
    ]
    prices = tariff(price_per_kwh=0.2, periods=periods, holidays=["2025-06-02"])
    assert prices.price_at(instant(local)) == pytest.approx(price)


def test_periods_that_leave_a_gap_are_refused():
    with pytest.raises(ValidationError, match="no period has a price for Saturday at 00:00"):
        tariff(periods=[{"days": "Mon-Fri", "price_per_kwh": 0.3}])


@pytest.mark.parametrize(("midnight", "cheap_hours"), [("2025-03-30T00:00+01:00", 5), ("2025-10-26T00:00+02:00", 7)])
def test_the_night_is_shorter_or_longer_when_the_clocks_change(midnight, cheap_hours):
    prices = tariff(price_per_kwh=0.3, periods=[{"end": "06:00", "price_per_kwh": 0.1}])
    assert prices.import_prices(instant(midnight), 3600, 9).tolist() == [0.1] * cheap_hours + [0.3] * (9 - cheap_hours)


def test_missing_prices_are_those_of_the_same_clock_time_on_the_latest_known_day():
    saturday = instant("2025-10-25T00:00+02:00")
    prices = tariff(Series.regular(saturday, 3600, range(24)), file="prices.csv")
    assert prices.import_prices(saturday + 86_400, 3600, 25).tolist() == [0, 1, 2, *range(2, 24)]
    assert prices.price_at(instant("2026-01-20T17:30+01:00")) == 17
    assert (prices.known_until(saturday + 10), prices.known_until(1e9)) == (saturday + 86_400, 1e9)


def test_a_stated_fallback_comes_first_and_the_own_price_last():
    market = Series.of([(MIDNIGHT, MIDNIGHT + 3600, 0.1), (MIDNIGHT + 7200, MIDNIGHT + 10_800, 0.2)])
    stated = tariff(market, file="prices.csv", fallback_price_per_kwh=0.5, price_per_kwh=0.3)
    assert stated.import_prices(MIDNIGHT, 3600, 4).tolist() == [0.1, 0.5, 0.2, 0.5]
    assert stated.known_until(MIDNIGHT) == MIDNIGHT + 3600
    assert tariff(file="prices.csv", price_per_kwh=0.3).price_at(MIDNIGHT) == 0.3


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_the_vietnamese_business_tariff(shared_data):
    rates = rows(shared_data / "paper" / "vietnam_evn_2025_business_tariff.csv")[0]
    periods = [
        {"days": row["days"], "start": row["start_local"], "end": row["end_local"]}
        | {"price_per_kwh": rates[f"{row['period']}_vnd_per_kwh"]}
        for row in rows(shared_data / "paper" / "vietnam_evn_2025_tou_hours.csv")
    ]
    prices = tariff(timezone="Asia/Ho_Chi_Minh", currency="VND", periods=periods)
    times = ("2025-06-02T02:30", "2025-06-02T15:00", "2025-06-01T02:30")
    assert [prices.price_at(instant(time)) for time in times] == [5025, 1609, 2887]


@pytest.mark.parametrize(
    ("column", "time", "price"),
    [
        ("june_gme", "2025-06-17T11:00", 0.08070),
        ("june_ember", "2025-06-03T11:00", 0.10751),
        ("december_gme", "2025-12-09T16:00", 0.13518),
    ],
)
def test_a_mean_italian_day_as_periods(shared_data, column, time, price):
    periods = [
        {"start": f"{hour}:00", "end": f"{hour + 1}:00", "price_per_kwh": row[f"{column}_eur_per_kwh"]}
        for hour, row in enumerate(rows(shared_data / "paper" / "italy_2025_mean_by_hour.csv"))
    ]
    assert tariff(periods=periods).price_at(instant(time)) == price


def test_the_peak_is_a_mean_over_a_quarter_hour_on_the_clock_which_exports_do_not_lower():
    peak = MonthPeak("Europe/Rome")
    peak.add(MIDNIGHT + 600, MIDNIGHT + 1200, 90)
    peak.add(MIDNIGHT + 1200, MIDNIGHT + 1500, -50)
    assert peak.peak_kw(MIDNIGHT + 1500) == 30


def test_the_peak_starts_afresh_in_each_local_month_and_survives_a_restart():
    july = instant("2025-07-01T00:00+02:00")
    peak = MonthPeak("Europe/Rome")
    peak.add(july - 900, july + 450, 80)
    peak = MonthPeak.from_json("Europe/Rome", peak.to_json())
    peak.add(july + 450, july + 900, 20)
    assert peak.peaks == {"2025-06": 80, "2025-07": pytest.approx(50)}
