"""Headers of several rows, and columns of one name."""

import pytest

from classcharge.config.source import FileOptions
from classcharge.errors import InputError
from classcharge.importers.prices import read_prices
from classcharge.importers.pv import read_pv
from tests.support.files import instant, rows_of, saved

TEN = instant("2026-06-15T10:00+02:00")
SMA = {
    "web interface": (
        "sep=,\nVersion CSV3|Tool WebUI\n\n,Roof,Roof,Roof\n,77,77,77\n"
        ",Metering.TotWhOut,GridMs.TotW (Avg),GridMs.W.phsA (Avg)\n,Analog,Analog,Analog\n"
        "DD.MM.YYYY hh:mm:ss,[Wh],[W],[W]\n"
        "15.06.2026 10:00:00,80000,NaN,NaN\n15.06.2026 10:05:00,80250,3000,1000\n15.06.2026 10:10:00,80750,6000,2000\n"
    ),
    "Sunny Explorer": (
        "sep=;\nVersion CSV1|Tool SE\n\n;SN: 77;SN: 77\n;77;77\n;Gesamtertrag;Leistung\n;Counter;Analog\n"
        "dd.MM.yyyy HH:mm:ss;kWh;kW\n"
        "15.06.2026 10:00:00;80,000;\n15.06.2026 10:05:00;80,250;3,000\n15.06.2026 10:10:00;80,750;6,000\n"
    ),
}
ROWS = "2026-06-15T08:00Z;1;2;3;4\n2026-06-15T09:00Z;1;2;3;4\n"


@pytest.fixture
def read(tmp_path):
    def read(text, value=None):
        options = FileOptions(columns={"value": value} if value else {})
        return read_pv(saved(tmp_path, text), options, timezone="Europe/Berlin").series

    return read


@pytest.mark.parametrize(
    ("layout", "value"),
    [
        *(("web interface", name) for name in (None, "Metering.TotWhOut", "GridMs.TotW (Avg)")),
        *(("Sunny Explorer", name) for name in (None, "Leistung")),
    ],
)
def test_smas_channels_go_by_their_names_and_times_mark_the_ends(read, layout, value):
    assert rows_of(read(SMA[layout], value)) == [(TEN, TEN + 300, 3), (TEN + 300, TEN + 600, 6)]


def test_smas_columns_in_another_order_and_with_one_more(read):
    sep, version, *rows = SMA["web interface"].splitlines()
    turned = [",".join([*row.split(",")[::-1], "checked"]) for row in rows if row]
    assert read("\n".join([sep, version, *turned])).values.tolist() == [3, 6]


@pytest.mark.parametrize("groups", [";East;East;West;West", ";East;;West;"], ids=["repeated", "merged"])
def test_columns_of_one_name_get_the_names_above_them(read, groups):
    text = f"{groups}\ntime;Power (kW);Voltage (V);Power (kW);Voltage (V)\n{ROWS}"
    with pytest.raises(InputError, match=r"'East Power \(kW\)', 'West Power \(kW\)'"):
        read(text)
    assert read(text, "West Power").values.tolist() == [3, 3]


def test_columns_that_nothing_tells_apart_are_chosen_by_number(read):
    text = f"time;kW;V;kW;V\n{ROWS}"
    with pytest.raises(InputError, match=r"'kW \(column 2\)', 'kW \(column 4\)'.*NUMBER"):
        read(text)
    with pytest.raises(InputError, match=r'value = "2" or .*value = "4"'):
        read(text, "kW")
    assert read(text, "4").values.tolist() == [3, 3]


def test_a_json_key_with_two_values_is_refused(tmp_path):
    text = '[{"start": "2026-06-15T08:00Z", "eur_per_mwh": 1, "eur_per_mwh": 2}]'
    with pytest.raises(InputError, match="'eur_per_mwh' is given twice"):
        read_prices(saved(tmp_path, text))
