"""Real files as their publishers wrote them, against values that were looked up in them."""

from functools import cache

import pytest

from classcharge.config.energy import Pv
from classcharge.config.source import FileOptions
from classcharge.errors import InputError
from classcharge.importers.prices import read_prices
from classcharge.importers.pv import read_pv
from classcharge.importers.sessions import read_sessions
from tests.support.files import instant, rows_of

SPRING = "2024-03-29T23:00 0.0693, 2024-03-31T00:00 0.06671, 2024-03-31T01:00 0.06498"
JUNE = "2024-06-13T22:00 0.08313, 2024-06-15T12:00 -0.08001"
GERMANY = {"zone": "DE-LU"}
PRICES = [
    ("../paper/ember_italy_2025-06.csv", {}, 720, "2025-05-31T22:00 0.12966, 2025-06-01T09:00 0.07216"),
    ("../paper/ember_netherlands_2023-02-13.csv", {}, 24, "2023-02-12T23:00 0.13864, 2023-02-13T17:00 0.2218"),
    ("entsoe_new_fi_2025-03-29_31.csv", {}, 71,
     "2025-03-29T03:00 -0.00001, 2025-03-30T00:45 0.00692, 2025-03-30T01:00 0.00479"),
    ("entsoe_new_fi_2025-10-25_27.csv", {}, 73,
     "2025-10-24T22:00 0.00537, 2025-10-26T00:00 0.00308, 2025-10-26T01:00 0.00254"),
    ("entsoe_old_de_2024-03-30_04-01.csv", {}, 71, SPRING),
    ("smard_2024-03-30_04-01.csv", GERMANY, 71, SPRING),
    ("entsoe_old_de_2024-06-14_16.csv", GERMANY, 72, JUNE),
    ("smard_2024-06-14_16.csv", {"zone": "DE/LU"}, 72, JUNE),
    ("awattar_de_2024-06-14_16.json", {}, 72, JUNE),
    ("entsoe_old_fr_2022-10-29_31.csv", {}, 73,
     "2022-10-28T22:00 0.09385, 2022-10-30T00:00 0.10025, 2022-10-30T01:00 0.10015"),
    ("smard_2024-10-26_28.csv", GERMANY, 73,
     "2024-10-25T22:00 0.11529, 2024-10-27T00:00 0.08223, 2024-10-27T01:00 0.08043"),
    ("entsoe_a44_fr_2023-05-07_a01.xml", {"zone": "FR"}, 48, "2023-05-06T22:00 0.10678, 2023-05-07T13:00 0.02409"),
    ("entsoe_a44_es_2025-09-29_60min_then_15min.xml", {}, 96,
     "2025-09-28T22:00 0.0516, 2025-10-01T12:00 0.00667, 2025-10-01T18:45 0.230"),
    ("entsoe_a44_be_2024-10-06_sparse.xml", {}, 72,
     "2024-10-05T22:15 0.05535, 2024-10-06T21:45 0.05233, 2024-10-07T22:00 0.06498"),
    ("entsoe_a44_de_2024-10-06_two_auctions.xml", {}, 48, "2024-10-05T22:00 0.06704, 2024-10-06T12:00 -0.00001"),
    ("entsoe_a44_de_2024-10-06_two_auctions.xml", {"auction": 2}, 48, "2024-10-06T10:45 -0.02991"),
    ("entsoe_a44_de_2026-02-02_two_auctions_15min.xml", {}, 48, "2026-02-01T23:00 0.10041, 2026-02-03T03:15 0.07602"),
    ("entsoe_a44_de_2026-02-02_two_auctions_15min.xml", {"auction": 2}, 48, "2026-02-01T23:00 0.1021"),
    ("ember_nl_2023-01_09.csv", {}, 6553, "2022-12-31T23:00 -0.00361, 2023-03-26T01:00 0.0849, 2023-07-02T12:00 -0.5"),
    ("nordpool_dataportal_se3_2024-11-05.json", {}, 24, "2024-11-04T23:00 0.02154, 2024-11-05T22:00 0.02484"),
    ("nordpool_api_se4_2024-07-08.json", {"zone": "SE4"}, 24, "2024-07-07T22:00 0.07967, 2024-07-08T21:00 0.02799"),
    ("energy_charts_de_2024-12-10_11.json", {}, 48, "2024-12-09T23:00 0.09285, 2024-12-11T16:00 0.44508"),
]  # fmt: skip


@pytest.mark.parametrize(("name", "options", "hours", "values"), PRICES, ids=[row[0] for row in PRICES])
def test_prices(shared_data, name, options, hours, values):
    """The site's own zone must not matter, since each of these states or implies one."""
    prices = read_prices(shared_data / "prices" / name, FileOptions(**options), timezone="Asia/Tokyo")
    series = prices.series
    for time, price in map(str.split, values.split(",")):
        assert series.at(instant(time)) == float(price), time
    assert (series.ends - series.starts).sum() == series.ends[-1] - series.starts[0] == 3600 * hours
    assert prices.currency == "EUR"


def test_three_publishers_agree(shared_data):
    names = ("entsoe_old_de_2024-06-14_16.csv", "smard_2024-06-14_16.csv", "awattar_de_2024-06-14_16.json")
    first, second, third = (
        rows_of(read_prices(shared_data / "prices" / n, FileOptions(zone="DE-LU")).series) for n in names
    )
    assert first == second == third


@pytest.mark.parametrize("name", ["entsoe_old_fr_2022-10-29_31.csv", "entsoe_a44_fr_2023-05-07_a01.xml"])
def test_prices_for_another_zone_are_refused(shared_data, name):
    with pytest.raises(InputError, match="no bidding zone 'DE-LU'; there are prices for 'FR'"):
        read_prices(shared_data / "prices" / name, FileOptions(zone="DE-LU"))


@cache
def log_of(path, timezone):
    return read_sessions(path, timezone=timezone)


SESSIONS = [
    ("acn_office001.json", None, 1481, 0, None),
    ("acn_jpl_2019-09_2019-12.csv", None, 5804, 0, ("2019-09-01T17:32:07", "2019-09-01T19:37:45", 8.755)),
    ("sap_labs_france_workplace_2019_2020.csv", None, 18631, 108,
     ("2020-01-09T08:05:20", "2020-01-09T09:20:06", 56.988)),
    ("boulder_2019.csv", "America/Denver", 10809, 923, ("2019-01-09T17:53", "2019-01-09T19:57", 6.447)),
    ("perth_kinross_2016-09_2017-08.csv", "Europe/London", 13676, 576, ("2017-08-31T21:12", "2017-08-31T22:11", 18.27)),
    ("asensio_workplace_2014_2015.csv", "UTC", 3395, 55, ("2014-11-18T15:40:26", "2014-11-18T17:11:04", 7.78)),
    ("norway_apartments_2018_2020.csv", "Europe/Oslo", 6878, 51, ("2018-12-21T09:24", "2018-12-21T09:32", 0.87)),
    ("epfl_dc_fast_with_soc_2022_2023.csv", "Europe/Zurich", 1878, 0, ("2022-08-11T21:33", "2022-08-11T21:37", 9.632)),
]  # fmt: skip


@pytest.mark.parametrize(("name", "timezone", "rows", "skipped", "one"), SESSIONS, ids=[row[0] for row in SESSIONS])
def test_every_row_of_a_log_is_a_session_or_is_counted(shared_data, name, timezone, rows, skipped, one):
    log = log_of(shared_data / "sessions" / name, timezone)
    assert (len(log.sessions), sum(log.skipped.values())) == (rows - skipped, skipped)
    if one:
        stays = {(each.arrived_at, each.left_at, each.energy_kwh) for each in log.sessions}
        assert (instant(one[0]), instant(one[1]), one[2]) in stays


def test_swapped_days_and_months_are_put_right_and_reported(shared_data):
    log = log_of(shared_data / "sessions" / "perth_kinross_2016-09_2017-08.csv", "Europe/London")
    assert instant("2016-09-01") < log.sessions[0].arrived_at < log.sessions[-1].arrived_at < instant("2017-09-01")
    assert "day and month are swapped" in log.remarks[0]


def test_only_what_drivers_declared_counts_as_declared(shared_data):
    path = shared_data / "sessions" / "acn_jpl_2019-09_2019-12.csv"
    sessions = log_of(path, None).sessions
    assert (sessions[0].requested_kwh, sessions[0].declared_departure) == (24.08, instant("2019-09-01T19:29:07"))
    assert sum(each.requested_kwh is None for each in sessions) == path.read_text().count(",False")


@pytest.mark.parametrize(
    ("name", "intervals", "start", "peak_kw", "leaps"),
    [
        ("pv/nrel_serf_east_15min_2016.csv", 10_000, "2016-07-01T07:00", 5.426, False),
        ("pv/nrel_serf_east_15min_2013.csv", 35_040 - 647, "2013-01-01T07:00", 3.346, True),
        ("pv/nrel_serf_east_1min_2022-03.csv", 2607, "2022-03-18T11:33", 4.629, False),
        ("pv/forecast_solar_public_2024-04.json", 32, "2024-04-26T04:20:17", 0.825, False),
        ("pv/forecast_solar_personal_plan_2024-04.json", 127, "2024-04-27T04:18:16", 0.927, False),
        ("pv/solcast_rooftop_2022-10-24.json", 49, "2022-10-24T20:30", 2.848, False),
        ("pv/open_meteo_15min_2025-02-24.json", 287, "2025-02-23T23:00", 4.215, False),
        ("replay/pv.csv", 8932, "2019-10-01T07:00", 100.01, False),
    ],
)
def test_pv(shared_data, name, intervals, start, peak_kw, leaps):
    power = read_pv(shared_data / name, arrays=[Pv(peak_kw=5)])
    series = power.series
    assert (len(series), series.values.min()) == (intervals, pytest.approx(0, abs=0.02))
    assert series.starts[0] == pytest.approx(instant(start), abs=60)
    assert series.values.max() == pytest.approx(peak_kw, abs=0.001)
    assert any("daylight saving" in remark for remark in power.remarks) == leaps
