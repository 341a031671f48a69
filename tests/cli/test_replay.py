import json
from dataclasses import replace
from pathlib import Path

import pytest
from typer.testing import CliRunner

from classcharge.cli.replay import app
from classcharge.cli.replay_inputs import DeclaredAs, ReplayInputs
from classcharge.errors import InputError
from classcharge.simulator.replay.comparison import POLICIES
from classcharge.simulator.replay.playing import as_told
from classcharge.simulator.replay.results import title_of
from tests.support.demos import jpl_files
from tests.support.programs import classcharge
from tests.support.replays import CHEAP_NOON, KW, at, commuters, stamp, stay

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
LOG = "arrival,departure,energy (kWh)\n"
FILES = ["--site", "site.toml", "--sessions", "log.csv", "--prices", "prices.csv"]
DAY = ["--from", "2025-06-02", "--to", "2025-06-02"]
ADAPTIVE = ["--policy", "adaptive", "--curve", "none"]


def run(*arguments):
    return CliRunner().invoke(app, [*FILES, "--workers", "1", *arguments], catch_exceptions=False)


def figures_of(*arguments):
    return json.loads(run(*DAY, "--policy", "fifs", "--json", *arguments).stdout)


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
    assert page.count("<img") == 5
    curve = {row.pop("service_pct"): row for row in figures["adaptive"]["curve"]}
    assert list(curve) == [95, 98, 99.3, 99.8]
    assert curve[99.3].items() <= figures["adaptive"].items()
    assert f"<td>95</td><td>{curve[95]['cost']:.2f}</td>" in page
    assert f"<td>adaptive</td><td>{figures['adaptive']['cost']:.2f}</td>" in page


def test_calibration_names_the_lowest_setting_that_delivers_enough():
    adaptive = figures_of("--calibrate", "99.9", "--curve", "100")["adaptive"]
    found = adaptive["calibration"]
    enough = {row["service_pct"]: row["energy_pct"] >= 99.9 for row in found["tried"]}
    assert set(enough.values()) == {True, False}
    assert all(is_enough == (value >= found["service_pct"]) for value, is_enough in enough.items())
    assert [row["service_pct"] for row in adaptive["curve"]] == sorted({99.3, 100, *enough})
    assert adaptive["curve"][-1]["energy_pct"] > adaptive["energy_pct"]
    assert adaptive["curve"][-1]["saving_pct"] < adaptive["saving_pct"]
    assert f"set service_pct = {found['service_pct']:g} under [control]" in Path("replay.html").read_text()


def test_the_table_gives_the_energy_beside_the_saving_in_the_prices_currency():
    Path("prices.csv").write_text(Path("prices.csv").read_text().replace("EUR", "NOK"))
    text = run("--from", "2025-06-02", *ADAPTIVE, "--service-pct", "100", "--report", "mine.html").stdout
    assert "NOK" in text
    assert "EUR" not in text
    assert "8 sessions from 2025-06-02 to 2025-06-02" in text
    assert "With service_pct = 100, adaptive pays 0.0 % less for a kWh than FIFS, and delivers 100.0 %" in text
    assert [path.name for path in Path().glob("*.html")] == ["mine.html"]


def test_a_car_that_finds_no_connector_counts_in_the_need():
    Path("site.toml").write_text(SITE.replace("connectors = 8", "connectors = 1"))
    Path("log.csv").write_text(LOG + "2025-06-02 08:00,2025-06-02 17:00,30\n2025-06-02 09:00,2025-06-02 17:00,10")
    fifs = figures_of()["fifs"]
    assert (fifs["energy_pct"], fifs["energy_of_need_pct"]) == pytest.approx((100, 75))
    said = "need 40 kWh, of which 10 kWh in the 1 that found no connector. FIFS delivers 75.0 % of that."
    assert said in Path("replay.html").read_text()


def test_a_declaration_is_a_promise_unless_it_is_taken_as_an_estimate():
    days = [stamp(at(24 * day))[:10] for day in range(-21, 1)]
    rows = [f"{day} 08:00,{day} 17:00,10,99,{day} 17:00" for day in days]
    Path("log.csv").write_text("\n".join([LOG.strip() + ",requested energy (kWh),requested departure", *rows]))
    told, plain = {}, ReplayInputs(site=Path("site.toml"), sessions=Path("log.csv"))
    for name, inputs in {
        "as promises": replace(plain, declared=True),
        "as estimates": replace(plain, declared_as=DeclaredAs.ESTIMATE),
        "without": plain,
    }.items():
        replay = inputs.read()
        assert name in title_of(replay)
        session = as_told(replay, replay.arrivals[-1])
        told[name] = session.requested_kwh, session.guaranteed_kwh
    assert told == {"as promises": (99, None), "as estimates": (99, 0), "without": (None, None)}
    assert "declared as promises" in run(*DAY, "--policy", "fifs", "--declared-as", "promise").stdout


@pytest.mark.parametrize(
    ("column", "arguments", "pv_kw", "remark"),
    [
        ("kW", [], 0.5, "its power, at most 0.5 kW, is not scaled by peak_kw = 8."),
        ("kW", ["--pv-file-peak-kw", "2"], 2, "its power is scaled from an array of 2 kW to one of 8 kW."),
        ("kW", ["--pv-kw", "4"], 0.25, "its power is scaled from an array of 8 kW to one of 4 kW."),
        ("kW/kWp", [], 4, "multiplied by the peak_kw of 8"),
        ("kW/kWp", ["--pv-file-peak-kw", "2"], 4, "scaled from an array of 2 kW to one of 8 kW."),
    ],
)
def test_it_says_whether_peak_kw_scales_a_pv_file(column, arguments, pv_kw, remark):
    Path("site.toml").write_text(SITE + "[pv]\npeak_kw = 8")
    Path("log.csv").write_text(LOG + "2025-06-02 08:00,2025-06-02 09:00,99")
    Path("pv.csv").write_text("\n".join([f"start,pv ({column})", *(f"{stamp(at(h))},0.5" for h in range(24))]))
    fifs = figures_of("--pv", "pv.csv", *arguments)["fifs"]
    assert fifs["grid_peak_kw"] == pytest.approx(KW - pv_kw, abs=0.1)
    assert remark in " ".join(fifs["remarks"])
    assert ("not scaled" in Path("replay.html").read_text()) == ("not scaled" in remark)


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
        (["--curve", "95,high"], "--curve: write numbers"),
        (["--curve", "50"], "--curve 50: .*90"),
        (["--grid-kw", "0"], "--grid-kw 0: give a size from 1"),
        (["--battery-kwh", "nan"], "--battery-kwh nan: give a size from 0"),
        (["--pv-file-peak-kw", "5"], "needs --pv"),
        (["--pv", "pv.csv", "--clear-sky-pct", "50"], "only one of --pv and --clear-sky-pct"),
        (["--scenario", "workplace"], "either --sessions"),
        (["--from", "2020-01-01", "--to", "2025-01-01"], "at most 366 days"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        run(*arguments)


def test_a_day_of_the_jpl_log(shared_data):
    days = ["--from", "2019-11-04", "--to", "2019-11-04"]
    figures = json.loads(run(*jpl_files(shared_data), *days, *ADAPTIVE, "--json").stdout)
    assert figures["adaptive"]["energy_pct"] > 98
    assert 0 < figures["adaptive"]["saving_pct"] < figures["perfect_foresight"]["saving_pct"]
