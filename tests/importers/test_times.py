"""Time zones that a file leaves open, and days of numbered periods."""

import json

import pytest

from classcharge.config.source import FileOptions
from classcharge.errors import InputError
from classcharge.importers.prices import read_prices
from classcharge.importers.sessions import read_sessions
from tests.support.files import instant, saved

MIDNIGHTS = {"2026-03-29": "2026-03-28T23:00", "2026-06-14": "2026-06-13T22:00", "2026-10-25": "2026-10-24T22:00"}
DAYS = list(zip(MIDNIGHTS, (23, 24, 25), strict=True))


@pytest.fixture
def prices(tmp_path):
    def prices(*lines, site="Europe/Rome", **options):
        return read_prices(saved(tmp_path, "\n".join(lines)), FileOptions(**options), timezone=site)

    return prices


@pytest.fixture
def noon(prices):
    """The UTC hour of 12:00 on a day in June, and what was assumed."""

    def noon(header="time", title="", cell="", **options):
        result = prices(title, f"{header};EUR/kWh", f"2025-06-14 12:00{cell};1", interval_minutes=60, **options)
        return (result.series.starts[0] - instant("2025-06-14")) / 3600, " ".join(result.assumed)

    return noon


def test_the_sites_zone_is_stated_unless_the_file_or_an_option_gives_one(noon):
    hour, assumed = noon()
    assert (hour, "read in the site's, Europe/Rome" in assumed) == (10, True)
    assert [noon(timezone="UTC"), noon(cell="Z"), noon("time (UTC)"), noon("time_gmt")] == [(12, "")] * 4


@pytest.mark.parametrize(
    ("given", "hour", "remark"),
    [
        ({"title": "Prices (UTC)"}, 12, "suggests"),
        ({"title": "Exported at 08:00 UTC"}, 10, "the site's"),
        ({"title": "Time zone: local"}, 10, "the site's"),
        ({"header": "time (CET)"}, 10, "daylight saving"),
        ({"header": "time (america/new_york)"}, 16, ""),
        ({"header": "time (+05:00)"}, 7, ""),
        ({"header": "time (JST)", "site": "Asia/Tokyo"}, 3, "the site's"),
        ({"header": "time;Time zone", "cell": ";PDT"}, 19, ""),
        ({"header": "time;UTC offset", "cell": ";+05:30"}, 6.5, ""),
    ],
)
def test_a_zone_that_the_file_hints_at(noon, given, hour, remark):
    found, assumed = noon(**given)
    assert (found, remark in assumed, bool(assumed)) == (hour, True, bool(remark))


@pytest.mark.parametrize(
    "given",
    [
        *({"header": f"time ({name})"} for name in ("JST", "EST", "Pacific Time", "Europe/Atlantis", "Winterzeit")),
        {"title": "Time zone: Romance"},
        {"title": "Time zone: (UTC+01:00) Amsterdam, Berlin"},
        {"header": "time;Time zone", "cell": ";Arizona"},
    ],
    ids=str,
)
def test_a_zone_that_is_not_understood_is_asked_for(noon, given):
    with pytest.raises(InputError, match=r"time zone in .* is not understood; set read_as\.timezone"):
        noon(**given)
    assert noon(**given, timezone="UTC") == (12, "")


def test_each_row_may_have_its_own_zone(tmp_path):
    text = "Start,Start Time Zone,End,End Time Zone,kWh\n"
    text += "2025-06-14 08:00,PDT,2025-06-14 17:00,UTC,5\n2025-06-15 08:00,UTC,2025-06-15 09:00,UTC,5\n"
    log = read_sessions(saved(tmp_path, text), timezone="Europe/Rome")
    assert [(each.arrived_at, each.left_at) for each in log.sessions] == [
        (instant("2025-06-14T15:00"), instant("2025-06-14T17:00")),
        (instant("2025-06-15T08:00"), instant("2025-06-15T09:00")),
    ]


@pytest.mark.parametrize("spell", [str, lambda key: key[0].lower() + key[1:]], ids=["Data", "data"])
@pytest.mark.parametrize("readings", [None, 5])
def test_zaptec_writes_utc(tmp_path, spell, readings):
    session = {"StartDateTime": "2026-01-05T07:30:00", "EndDateTime": "2026-01-05T11:00:00", "Energy": 9.5}
    session |= {"CommitEndDateTime": "2026-01-05T11:00:04"}
    if readings:
        session["EnergyDetails"] = [{"Timestamp": f"2026-01-05T0{n}:00:00Z", "Energy": 1} for n in range(readings)]
    text = json.dumps({spell("Data"): [{spell(key): value for key, value in session.items()}]})
    log = read_sessions(saved(tmp_path, text), timezone="Europe/Oslo")
    (found,) = log.sessions
    assert (found.arrived_at, found.left_at) == (instant("2026-01-05T07:30"), instant("2026-01-05T11:00"))
    assert (found.energy_kwh, "read in UTC, the zone that Zaptec uses" in log.assumed[0]) == (9.5, True)


def test_the_order_of_day_and_month_is_stated_or_taken_from_the_header(prices):
    dotted = prices("time;EUR/kWh", "01.02.2025 00:00Z;1", interval_minutes=60)
    assert (dotted.series.starts[0], "day first" in dotted.assumed[0]) == (instant("2025-02-01"), True)
    stated = prices("MM/DD/YYYY hh:mm;EUR/kWh", "01/02/2025 00:00Z;1", interval_minutes=60)
    assert (stated.series.starts[0], stated.assumed) == (instant("2025-01-02"), [])


def assert_counts_up(series, day, count, step_s):
    assert series.values.tolist() == list(range(count))
    assert series.starts.tolist() == [instant(MIDNIGHTS[day]) + step_s * n for n in range(count)]


@pytest.mark.parametrize(("day", "hours"), DAYS)
@pytest.mark.parametrize("layout", ["hours", "quarters", "H1Q1", "MARGINALPDBC"])
def test_omie_counts_elapsed_time_in_madrid(prices, day, hours, layout):
    per_hour = 1 if layout == "hours" else 4
    periods = range(hours * per_hour)
    labels = [f"H{n // 4 + 1}Q{n % 4 + 1}" if layout == "H1Q1" else str(n + 1) for n in periods]
    lines = [
        f"OMIE - Mercado de electricidad;Fecha Emisión :01/01/2026 - 13:00;;{'/'.join(day.split('-')[::-1])};;",
        ";".join(["", *labels, ""]),
        ";".join(["Precio marginal en el sistema español (EUR/MWh)", *(f" {1000 * n},00" for n in periods), ""]),
        ";".join(["Precio marginal en el sistema portugués (EUR/MWh)", *(" 7,00" for _ in periods), ""]),
        ";".join(["Energía total del mercado Ibérico (MWh)", *(" 20000,5" for _ in periods), ""]),
    ]
    if layout == "MARGINALPDBC":
        lines = ["MARGINALPDBC;", *(f"{day.replace('-', ';')};{n + 1};7;{1000 * n};" for n in periods), "*"]
    spain = prices(*lines, site="Europe/Lisbon", zone="ES")
    assert_counts_up(spain.series, day, len(periods), 3600 / per_hour)
    assert ["Europe/Madrid" in remark for remark in spain.assumed] == [True]
    assert set(prices(*lines, zone="PT").series.values) == {0.007}
    with pytest.raises(InputError, match="several bidding zones"):
        prices(*lines)


@pytest.mark.parametrize(("day", "hours"), DAYS)
@pytest.mark.parametrize("per_hour", [1, 2, 4])
@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("follows_the_clock", [False, True])
def test_periods_count_on_or_follow_the_clock(prices, day, hours, per_hour, first, follows_the_clock):
    clock = [0, 1, *[2] * (hours - 23), *range(3, 24)] if follows_the_clock else range(hours)
    numbers = [first + per_hour * hour + part for hour in clock for part in range(per_hour)]
    series = prices("date;period;EUR/kWh", *(f"{day};{number};{n}" for n, number in enumerate(numbers))).series
    assert_counts_up(series, day, len(numbers), 3600 / per_hour)


@pytest.mark.parametrize(("day", "hours"), DAYS)
def test_hours_3a_and_3b(prices, day, hours):
    labels = [f"Hour {hour}" for hour in (1, 2, "3A", "3B", *range(4, 25))]
    cells = [str(n) for n in range(hours)]
    cells[hours - 21 : hours - 21] = [""] * (25 - hours)
    assert_counts_up(prices(";".join(["EUR/kWh", *labels]), ";".join([day, *cells])).series, day, hours, 3600)


def test_a_short_day_whose_last_period_is_empty(prices):
    rows = [f"2026-03-29;{n + 1};{n if n < 23 else ''}" for n in range(24)]
    assert_counts_up(prices("date;hour;EUR/kWh", *rows).series, "2026-03-29", 23, 3600)


def test_a_day_of_hours_before_a_day_of_quarters(prices):
    rows = [f"{day};{n + 1};{n}" for day, count in (("2025-09-30", 24), ("2025-10-01", 96)) for n in range(count)]
    series = prices("date;period;EUR/kWh", *rows).series
    assert (series.ends - series.starts).tolist() == [3600] * 24 + [900] * 96


def test_more_periods_than_the_day_has_in_the_sites_zone(prices):
    with pytest.raises(InputError, match=r"2026-10-25 has more periods than fit into its 24 hours in UTC.*timezone"):
        prices("date;hour;EUR/kWh", *(f"2026-10-25;{n + 1};{n}" for n in range(25)), site="UTC")
