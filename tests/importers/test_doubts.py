"""What is refused, what is asked, and what is reported."""

import contextlib
import gzip
import json
from datetime import datetime, time

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from classcharge.config.energy import Pv
from classcharge.config.source import FileOptions
from classcharge.errors import InputError
from classcharge.importers import document, layout
from classcharge.importers.prices import read_prices
from classcharge.importers.pv import read_load, read_pv
from classcharge.importers.sessions import read_sessions
from tests.importers import test_power_layouts, test_price_layouts, test_session_layouts
from tests.support.files import instant, rows_of, saved

TWO = "2025-06-14T00:00Z,1\n2025-06-14T01:00Z,2\n"
STAY = "2025-06-14T08:00Z,2025-06-14T12:00Z"
ZONES = "Zeit;Deutschland/Luxemburg [€/MWh];∅ Anrainer DE/LU [€/MWh]\n2025-06-14T00:00Z;1;5\n2025-06-14T01:00Z;2;6\n"


@pytest.fixture
def read(tmp_path):
    return lambda reader, content, **options: reader(saved(tmp_path, content), FileOptions(**options))


@pytest.mark.parametrize(
    ("reader", "content", "message"),
    [
        (read_prices, "", "the file is empty"),
        (read_prices, "start,EUR/MWh\n", "no rows with dates or numbers"),
        (read_prices, "start,price\n" + TWO, "no unit: per kWh or per MWh.*read_as.unit"),
        (read_prices, "start,EUR/MWh\n" + TWO.replace("Z", ""), "line 2: .* names no time zone.*read_as.timezone"),
        (read_prices, "t,EUR/MWh\n01/02/2025 00:00Z,1\n01/02/2025 01:00Z,2\n", "day or the month.*date_order"),
        (read_prices, "t,EUR/MWh\n13/02/2025 00:00Z,1\n02/14/2025 00:00Z,2\n", "line 3: .* another order"),
        (read_prices, "t\tEUR/MWh\n2025-06-14T00:00Z\t1,234\n2025-06-14T01:00Z\t2\n", "thousands.*read_as.decimal"),
        (read_prices, "start,EUR/MWh\n" + TWO.replace("\n", ",5\n"), "more cells than the header"),
        (read_prices, "start,EUR/MWh\n" + TWO + "2025-06-14T01:00Z,3\n", "line 4: the same time as line 3"),
        (read_prices, 'start,EUR/MWh\n"' + TWO * 2, "line 2: a quotation mark is never closed"),
        (read_prices, ZONES, "several bidding zones: 'DE-LU'.*read_as.zone"),
        (read_prices, "hour,EUR/kWh\n0,0.1\n1,0.2\n", "times of day but no dates"),
        (read_prices, "date,hour,EUR/kWh\n2025-06-14,7,0.1\n2025-06-14,8,0.2\n", "counts neither 0-23 nor 1-24"),
        (read_prices, {"A": [["t", "p"], ["2025-06-14", 1]], "B": [["t", "p"], ["2025-06-15", 1]]}, "'A', 'B'.*sheet"),
        (read_prices, "<!DOCTYPE html><html>Log in</html>", "a web page"),
        (read_prices, '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "entities"),
        (read_prices, "<Ack><Reason><text>No matching data</text></Reason></Ack>", "no prices: 'No matching data'"),
        (read_prices, "[" * 100_000, "nested too deeply"),
        (read_prices, b"\xd0\xcf\x11\xe0 and so on", "save it as .xlsx"),
        (read_prices, b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR" + bytes(range(256)), "not text"),
        (read_prices, gzip.compress(TWO.encode())[:-9], "damaged"),
        (read_pv, "start,power\n" + TWO, "no unit: W, kW, Wh or kWh"),
        (read_pv, "start,pv_kw\n" + TWO.replace(",", ",-"), 'negative.*scale = "-1"'),
        (read_pv, "day,Yield (kWh)\n2025-06-14T00:00Z,30\n2025-06-15T00:00Z,12\n", "more than 3 hours apart"),
        (read_pv, "start,pv\n2025-06-14T00:00Z,1 kW\n2025-06-14T01:00Z,2 kWh\n", "mixes the units"),
        (read_pv, '{"error": true, "reason": "Latitude must be in range"}', "answered 'Latitude must"),
        (read_pv, '{"result": null, "message": {"type": "error", "text": "Rate limit"}}', "answered 'Rate limit'"),
        (read_sessions, f"start,end,energy\n{STAY},12\n", "no unit: Wh or kWh"),
        (read_sessions, f"start,end,kWh\n{STAY},12500\n", "is it in Wh"),
        (read_sessions, f"start,end,Wh\n{STAY},12.5\n", "is it in kWh"),
        (read_sessions, "start,duration,kWh\n2025-06-14T08:00Z,4,12\n", "needs a unit in its header: h, min or s"),
        (read_sessions, "start,end,kWh\n2025-06-14,2025-06-15,12\n", "the date and time of arrival"),
        (read_sessions, f"start,end,kWh\n{STAY},0\n", "no sessions found; skipped 1 row: no energy delivered"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_refusal_names_the_file_and_the_cause(read, reader, content, message):
    with pytest.raises(InputError, match=f"^/.*/file[:,].*{message}"):
        read(reader, content)


def test_size_limits(read, monkeypatch):
    monkeypatch.setattr(document, "MAX_BYTES", 2**20)
    monkeypatch.setattr(layout, "MAX_ROWS", 100)
    with pytest.raises(InputError, match="unpacks to more than the limit of 1 MB"):
        read(read_prices, gzip.compress(b" " * 2**21))
    with pytest.raises(InputError, match="more than 100 rows"):
        read(read_prices, TWO * 51)


def test_skipped_rows_are_counted_by_reason_and_leave_gaps(read):
    text = "start,EUR/MWh\n" + TWO + "2025-06-14T02:00Z,n/a\n2025-06-14T03:00Z,#REF!\n2025-06-14T04:00Z,5\nTotal,8\n"
    prices = read(read_prices, text)
    assert prices.skipped == {"no value": 1, "a value that is not a number": 1, "no readable time": 1}
    assert prices.remarks[0].endswith("skipped 1 row: no value (first at line 4)")
    assert [prices.series.at(instant(f"2025-06-14T0{h}:30")) for h in range(5)] == [0.001, 0.002, None, None, 0.005]


@pytest.mark.parametrize(
    ("header", "cell", "price"),
    [
        ("Price (EUR/M Wh)", "80", 0.08),
        ("kWh price (ct)", "8", 0.08),
        ("Price per kWh", "8 ct", 0.08),
        ("EUR/MWh", "\uff18\uff10", 0.08),
        ("EUR/MWh", "\u221280", -0.08),
        ("EUR/MWh", "(80)", -0.08),
        ("EUR/MWh", "1.080,5", 1.0805),
        ("EUR/MWh", "1 080.5", 1.0805),
    ],
)
def test_spellings_that_could_pass_for_another_price(read, header, cell, price):
    assert read(read_prices, f"t;{header}\n2025-06-14T00:00Z;{cell}\n", interval_minutes=60).series.values == [price]


@pytest.mark.parametrize("header", ["Energy (k Wh)", "energy_k_wh", "ENERGYKWH", "kW·h", "Energy kW/h"])
def test_kilowatt_hours_never_pass_for_watt_hours(read, header):
    assert read(read_sessions, f"start,end,{header}\n{STAY},250\n").sessions[0].energy_kwh == 250


@pytest.mark.parametrize("spell", [str, str.upper, str.lower])
def test_a_zone_is_not_taken_for_its_neighbours(read, spell):
    assert read(read_prices, spell(ZONES), zone="DE-LU").series.values.tolist() == [0.001, 0.002]


def test_one_zone_in_several_spellings_with_a_total(read):
    text = "Country,t,EUR/MWh\nItaly,2025-06-14T00:00Z,1\nITALY,2025-06-14T01:00Z,2\nTotal,,3\n"
    assert read(read_prices, text).series.values.tolist() == [0.001, 0.002]


@pytest.mark.parametrize(("day", "hours"), [("2025-03-30", 23), ("2025-10-26", 25)])
@pytest.mark.parametrize("layout", ["clock", "backwards", "hours", "quarters", "across"])
def test_days_on_which_the_clocks_change(read, day, hours, layout):
    clock = [0, 1, *[2] * (hours - 23), *range(3, 24)]
    rows = [f"{day} {hour}:00,{price}" for price, hour in enumerate(clock)]
    lines = {
        "clock": ["time,EUR/kWh", *rows],
        "backwards": ["time,EUR/kWh", *rows[::-1]],
        "hours": ["Data,Ora,EUR/kWh", *(f"{day},{n + 1},{n}" for n in range(hours))],
        "quarters": ["Data,Ora,Periodo,EUR/kWh", *(f"{day},{n // 4 + 1},{n + 1},{n // 4}" for n in range(4 * hours))],
        "across": ["EUR/kWh," + ",".join(f"H{n}" for n in range(1, 26)), f"{day}," + ",".join(map(str, range(hours)))],
    }
    series = read(read_prices, "\n".join(lines[layout]), timezone="Europe/Rome").series
    midnight = instant(f"{day}T00:00+0{1 + (hours == 25)}:00")
    assert series.means(midnight, 3600, hours).tolist() == list(range(hours))
    assert series.ends[-1] == midnight + 3600 * hours


@pytest.mark.parametrize("as_workbook", [False, True])
def test_times_that_run_to_24_mark_the_ends_of_their_rows(read, as_workbook):
    clocks = [*(time(hour - 1, 59, 59, 997_000) for hour in range(1, 24)), datetime.fromisoformat("1900-01-01")]
    header = ["Date", "Time", "EUR/kWh"]
    text = "\n".join([",".join(header), *(f"2025-06-14,{hour + 1}:00,{hour}" for hour in range(24))])
    book = {"A": [header, *(["2025-06-14", clock, hour] for hour, clock in enumerate(clocks))]}
    series = read(read_prices, book if as_workbook else text, timezone="UTC").series
    midnight = instant("2025-06-14")
    assert rows_of(series) == [(midnight + 3600 * hour, midnight + 3600 * (hour + 1), hour) for hour in range(24)]


def a44(*periods, encoding="UTF-8"):
    """A day of 23 hours. Each period is its minutes, and its prices by position."""
    curves = "".join(
        "<TimeSeries><in_Domain.mRID>Ελλάδα</in_Domain.mRID><currency_Unit.name>EUR</currency_Unit.name>"
        "<price_Measure_Unit.name>MWH</price_Measure_Unit.name><curveType>A03</curveType><Period><timeInterval>"
        f"<start>2025-03-29T23:00Z</start><end>2025-03-30T22:00Z</end></timeInterval>"
        f"<resolution>PT{minutes}M</resolution>"
        + "".join(f"<Point><position>{n}</position><price.amount>{p}</price.amount></Point>" for n, p in prices.items())
        + "</Period></TimeSeries>"
        for minutes, prices in periods
    )
    return f'<?xml version="1.0" encoding="{encoding}"?><Doc xmlns="urn:a">{curves}</Doc>'.encode(encoding)


def test_entsoe_repeats_omitted_prices_and_the_hourly_auction_is_the_main_one(read):
    document = a44((15, {1: 7}), (60, {1: 10, 3: -20}), encoding="windows-1253")
    prices = read(read_prices, document, zone="Ελλάδα")
    assert prices.series.values.tolist() == [0.01] * 2 + [-0.02] * 21
    assert ["the main one" in remark for remark in prices.remarks] == [True]
    assert read(read_prices, document, interval_minutes=15).series.values.tolist() == [0.007] * 92
    with pytest.raises(InputError, match="a position outside its period"):
        read(read_prices, a44((60, {24: 1})))


def test_a_daily_yield_counter_is_not_taken_for_energy_per_row(read):
    hourly_kwh = [0] * 6 + [1, 2, 3, 4, 5, 6, 6, 5, 4, 3, 2, 1] + [0] * 6
    rows = [f"2025-06-{day}T{hour:02}:00Z,{sum(hourly_kwh[:hour])}" for day in (14, 15) for hour in range(24)]
    power = read(read_pv, "\n".join(["time,Yield today (kWh)", *rows]))
    assert power.series.values.tolist() == (hourly_kwh * 2)[:-1]
    assert "running total" in power.remarks[0]


def test_a_load_keeps_its_sign(read):
    text = "time,PV (kW),Building (kW)\n2025-06-14T00:00Z,9,3\n2025-06-14T01:00Z,9,-2\n"
    assert read(read_load, text).series.values.tolist() == [3, -2]


def test_names_in_another_code_page_are_reported_until_it_is_given(read):
    data = f"start,end,kWh,charger\n{STAY},12,Станция\n".encode("cp1251")
    assert "read_as.encoding" in read(read_sessions, data).remarks[0]
    log = read(read_sessions, data, encoding="cp1251")
    assert (log.sessions[0].connector, log.remarks) == ("Станция", [])


def test_one_legacy_row_does_not_garble_the_others(read):
    data = f"charger,start,end,kWh\nSüd,{STAY},12\n".encode() + f"Süd,{STAY},7\n".encode("cp1252")
    assert [each.connector for each in read(read_sessions, data).sessions] == ["Süd", "Süd"]


def test_forecast_solar_gives_power_at_instants_in_its_own_zone(read):
    watts = {"2025-06-14 05:30:00": 0, "2025-06-14 06:00:00": 1000, "2025-06-14 07:00:00": 3000}
    body = {"result": {"watts": watts}, "message": {"type": "success", "info": {"timezone": "Europe/Rome"}}}
    four = instant("2025-06-14T04:00")
    assert rows_of(read(read_pv, json.dumps(body)).series) == [(four - 1800, four, 0.5), (four, four + 3600, 2)]


def test_open_meteo_gives_the_mean_of_the_interval_before(tmp_path):
    """It has been seen to send a huge negative value."""
    block = {"time": [f"2025-06-14T{hour}:00" for hour in (12, 13, 14)], "global_tilted_irradiance": [1000, 500, -8e4]}
    body = {"latitude": 45, "longitude": 9, "utc_offset_seconds": 7200, "hourly": block}
    ten = instant("2025-06-14T10:00")
    series = read_pv(saved(tmp_path, json.dumps(body)), arrays=[Pv(peak_kw=10)]).series
    assert rows_of(series) == [(ten - 3600, ten, 8.5), (ten, ten + 3600, 4.25), (ten + 3600, ten + 7200, 0)]


SAMPLES = [
    (reader, content if isinstance(content, bytes) else content.encode(), options)
    for reader, module in (
        (read_prices, test_price_layouts),
        (read_pv, test_power_layouts),
        (read_sessions, test_session_layouts),
    )
    for content, options in module.CASES.values()
    if not isinstance(content, dict)
]
PIECES = [b"", *b'\n , ; " - 0 9 : . / { [ ] \xff \x00 e999 99999999999999 null T Z'.split(b" "), b" "]


@settings(max_examples=400)
@given(
    st.sampled_from(SAMPLES),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 12), st.sampled_from(PIECES)), min_size=1, max_size=3),
)
def test_a_damaged_file_gives_sound_values_or_an_input_error(tmp_path_factory, sample, edits):
    reader, data, options = sample
    for place, length, piece in edits:
        at = int(place * len(data))
        data = data[:at] + piece + data[at + length :]
    with contextlib.suppress(InputError):
        result = reader(saved(tmp_path_factory.getbasetemp(), data), FileOptions(**options), timezone="Europe/Berlin")
        if reader is read_sessions:
            assert all(each.arrived_at < each.left_at and each.energy_kwh > 0 for each in result.sessions)
        else:
            series = result.series
            assert np.isfinite(series.values).all()
            assert (series.starts < series.ends).all()
            assert (series.ends[:-1] <= series.starts[1:]).all()
