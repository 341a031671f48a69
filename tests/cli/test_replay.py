import json
from datetime import UTC, datetime
from pathlib import Path

import pytest
from typer.testing import CliRunner

from classcharge.cli.replay import app
from classcharge.errors import InputError
from classcharge.simulator.replay.comparison import POLICIES
from tests.support.demos import jpl_files
from tests.support.programs import classcharge
from tests.support.replays import CHEAP_NOON, at, commuters, stay

SITE = """
[site]
name = "<b>Yard</b>"
timezone = "UTC"
grid_limit_kw = 100
[control]
step_minutes = 30
paper = { top_class = 5 }
[[chargers]]
id = "A"
connectors = 8
max_current_a = 16
"""
FILES = ["--site", "site.toml", "--sessions", "log.csv", "--prices", "prices.csv"]
DAY = ["--from", "2025-06-02", "--to", "2025-06-02"]


def stamp(instant):
    return f"{datetime.fromtimestamp(instant, UTC):%Y-%m-%d %H:%M}"


def run(*arguments):
    return CliRunner().invoke(app, [*FILES, "--workers", "1", *arguments], catch_exceptions=False)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """Among the commuters, one leaves early on the day that is replayed, and did so twice before."""
    monkeypatch.chdir(tmp_path)
    sessions = [*commuters(range(-21, 1), 7), *(stay(24 * day + 8, 24 * day + 11, 3) for day in (-14, -7, 0))]
    rows = [f"{stamp(s.arrived_at)},{stamp(s.left_at)},{s.energy_kwh:.2f}" for s in sessions]
    Path("log.csv").write_text("\n".join(["arrival,departure,energy (kWh)", *rows, "soon,later,5"]))
    prices = [f"{stamp(at(hour))},{price}" for hour, price in enumerate(CHEAP_NOON * 2)]
    Path("prices.csv").write_text("\n".join(["start,price (EUR/kWh)", *prices]))
    Path("site.toml").write_text(SITE)


def test_it_compares_every_policy_on_two_processes_and_writes_a_report():
    done = classcharge("replay", *FILES, *DAY, "--json", "--workers", 2)
    assert done.returncode == 0, done.stderr
    figures = json.loads(done.stdout)
    assert tuple(figures) == POLICIES
    assert all(row.keys() >= {"cost", "energy_kwh", "grid_peak_kw", "served_90_pct"} for row in figures.values())
    assert figures["fifs"]["cost"] == pytest.approx(0.3 * figures["fifs"]["energy_kwh"])
    assert figures["adaptive"]["cost"] < 0.7 * figures["fifs"]["cost"]
    assert figures["adaptive"]["energy_kwh"] < figures["perfect_foresight"]["energy_kwh"]
    assert figures["perfect_foresight"]["saving_captured_pct"] == pytest.approx(100)
    assert not any(row["failed_plans"] for row in figures.values())
    assert "log.csv: skipped 1 row" in done.stderr
    page = Path("replay.html").read_text()
    for said in (done.stderr, figures["fifs"]["remarks"][1], page):
        assert "log.csv: times without a zone were read" in said
    assert "&lt;b&gt;Yard&lt;/b&gt;" in page
    assert page.count("<img") == 4
    assert f"<td>adaptive</td><td>{figures['adaptive']['cost']:.2f}</td>" in page


def test_calibration_names_the_lowest_setting_that_delivers_enough():
    adaptive = json.loads(run(*DAY, "--policy", "fifs", "--calibrate", "99.9", "--json").stdout)["adaptive"]
    found = adaptive["calibration"]
    enough = {row["service_pct"]: row["energy_pct"] >= 99.9 for row in found["tried"]}
    assert set(enough.values()) == {True, False}
    assert all(is_enough == (value >= found["service_pct"]) for value, is_enough in enough.items())
    assert f"set service_pct = {found['service_pct']:g} under [control]" in Path("replay.html").read_text()


def test_the_table_gives_the_energy_beside_the_saving_in_the_prices_currency():
    Path("prices.csv").write_text(Path("prices.csv").read_text().replace("EUR", "NOK"))
    text = run("--from", "2025-06-02", "--policy", "adaptive", "--service-pct", "100", "--report", "mine.html").stdout
    assert "NOK" in text
    assert "EUR" not in text
    assert "8 sessions from 2025-06-02 to 2025-06-02" in text
    assert "With service_pct = 100, adaptive pays 0.0 % less for a kWh than FIFS, and delivers 100.0 %" in text
    assert [path.name for path in Path().glob("*.html")] == ["mine.html"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--from", "02/06/2025"], "--from '02/06/2025': write a date as year, month and day"),
        (["--to", "9999-12-31"], "the year is out of range"),
        (["--from", "2025-06-03", "--to", "2025-06-02"], "--from 2025-06-03 is after --to 2025-06-02"),
        (["--from", "2026-01-01"], "no car arrives .* the log runs from 2025-05-12 to 2025-06-02"),
        (["--policy", "best"], "there is no policy 'best'"),
        (["--service-pct", "nan"], "--service-pct nan"),
        (["--service-pct", "0.99"], "greater than or equal to 90"),
        (["--calibrate", "0.99"], "a percentage from 50 to 100"),
        (["--report", "nowhere/report.html"], "a folder that exists"),
        (["--report", "log.csv"], "would overwrite an input"),
        (["--pv", "missing.csv"], "missing.csv"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        run(*arguments)


def test_a_day_of_the_jpl_log(shared_data):
    days = ["--from", "2019-11-04", "--to", "2019-11-04"]
    figures = json.loads(run(*jpl_files(shared_data), *days, "--policy", "adaptive", "--json").stdout)
    assert figures["adaptive"]["energy_pct"] > 98
    assert 0 < figures["adaptive"]["saving_pct"] < figures["perfect_foresight"]["saving_pct"]
