"""Files in the forms of real exports, each of which could pass for something else."""

from zoneinfo import ZoneInfo

import pytest

from classcharge.config.energy import Pv
from classcharge.config.source import FileOptions
from classcharge.csms.web.token_table import read_tokens
from classcharge.importers.prices import read_prices
from classcharge.importers.pv import read_pv
from classcharge.importers.sessions import read_sessions
from tests.support.files import instant

ROME = ZoneInfo("Europe/Rome")


@pytest.fixture
def folder(shared_data):
    return shared_data / "misread"


def test_centesimi(folder):
    assert read_prices(folder / "centesimi.csv", timezone=ROME).series.values.tolist() == [0.085] * 24


def test_kw_per_kwp(folder):
    assert (
        read_pv(folder / "kw_per_kwp.csv", timezone=ROME, arrays=[Pv(peak_kw=30)]).series.values.tolist() == [15] * 24
    )


def test_minutes_and_seconds(folder):
    sessions = read_sessions(folder / "minutes_and_seconds.csv", timezone=ROME).sessions
    assert [each.left_at - each.arrived_at for each in sessions] == [2730, 1210]


def test_yield_today(folder):
    assert read_pv(folder / "yield_today.csv", timezone=ROME).series.values.tolist() == [2] * 14


def test_zaptec(folder):
    first = read_sessions(folder / "zaptec_history.json", timezone=ROME).sessions[0]
    assert (first.arrived_at, first.energy_kwh) == (pytest.approx(instant("2026-06-15T08:00:00.12"), abs=0.01), 8.5)


def test_omie(folder):
    series = read_prices(folder / "omie_long_day.txt", FileOptions(zone="ES")).series
    assert series.starts.tolist() == [instant("2026-10-24T22:00") + 3600 * hour for hour in range(25)]
    assert series.values.tolist() == pytest.approx([0.0515 + 0.001 * hour for hour in range(25)])


@pytest.mark.parametrize("columns", [{}, {"value": "Metering.TotWhOut"}, {"value": "GridMs.TotW (Avg)"}], ids=str)
def test_sma(folder, columns):
    series = read_pv(folder / "sma_export.csv", FileOptions(columns=columns), timezone=ROME).series
    lit = series.values > 0
    assert series.starts[lit].tolist() == [instant("2026-06-15T10:00+02:00") + 300 * step for step in range(24)]
    assert series.values[lit].tolist() == pytest.approx([6] * 24)


def test_active_column(folder):
    tokens = read_tokens((folder / "active_column.csv").read_bytes(), "cards", {}, ROME).tokens
    assert [(token.label, token.status) for token in tokens] == [("Van 1", "accepted"), ("Van 2", "blocked")]
