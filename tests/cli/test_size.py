import json
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

from classcharge.cli.main import build_app
from classcharge.errors import InputError
from tests.support.docs import example
from tests.support.replays import CHEAP_NOON, KW, at, commuters, stamp

SITE = """
[site]
name = "<b>Yard</b>"
timezone = "UTC"
grid_limit_kw = {grid_kw}
[control]
step_minutes = 30
[[chargers]]
id = "A"
connectors = 8
max_current_a = 16
"""
PV = "[pv]\npeak_kw = {pv_kw}\n"
BATTERY = "[battery]\ncapacity_kwh = {battery_kwh}\nmax_power_kw = {battery_kw}\n"
FILES = ["--site", "site.toml", "--sessions", "sessions.csv", "--prices", "prices.csv"]
DAY = ["--from", "2025-06-02", "--to", "2025-06-02"]
ONE = ["--grid-kw", "60", "--pv-kw", "0", "--battery-kwh", "0"]
COMPARED = "cost", "energy_kwh", "energy_of_need_pct", "served_90_pct", "grid_peak_kw", "pauses_per_session"


def run(command, *arguments):
    done = CliRunner().invoke(build_app(command), [command, "--workers", "1", *arguments], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done


def figures_of(*arguments):
    return json.loads(run(*arguments, "--json").stdout)


def recipe(index):
    return shlex.split(example("size.md", "sh", index).replace("\\\n", ""))[1:]


def assert_replay_agrees(site, *arguments):
    replayed = figures_of(*(arguments or site["replay"]))[site["policy"]]
    assert {key: replayed[key] for key in COMPARED} == {key: site[key] for key in COMPARED}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [f"{stamp(s.arrived_at)},{stamp(s.left_at)},{1.7 * s.energy_kwh:.2f}" for s in commuters(range(-14, 1), 8)]
    prices = [f"{stamp(at(hour))},{price}" for hour, price in enumerate(CHEAP_NOON * 2)]
    pv = [f"{stamp(at(hour))},{7 * (10 <= hour % 24 < 15)}" for hour in range(-48, 48)]
    Path("sessions.csv").write_text("\n".join(["arrival,departure,energy (kWh)", *rows]))
    Path("prices.csv").write_text("\n".join(["start,price (EUR/kWh)", *prices]))
    Path("pv.csv").write_text("\n".join(["start,pv (kW)", *pv]))
    Path("site.toml").write_text((SITE + PV + BATTERY).format(grid_kw=100, pv_kw=10, battery_kwh=20, battery_kw=10))


def test_the_manuals_recipe_names_sites_that_give_the_same_figures_in_replay():
    sized = figures_of(*recipe(0), *DAY, "--target-pct", "85")
    met = [row for row in sized["candidates"] if row["meets_target"]]
    assert len(met) < len(sized["candidates"]) == 6
    assert [sized["smallest"][key] for key in ("grid_kw", "pv_kw", "step_minutes")] == [20, 20, 30]
    assert sized["uncontrolled_peak_kw"] == pytest.approx(8 * KW)
    site = sized["cheapest"]
    assert site["yearly_cost"] == pytest.approx(365 * site["cost"] + 90 * site["grid_kw"] + 70 * site["pv_kw"])
    lowest = min(met, key=lambda row: row["yearly_cost"])
    assert (site["grid_kw"], site["pv_kw"]) == (lowest["grid_kw"], lowest["pv_kw"])
    assert_replay_agrees(site)
    assert_replay_agrees(sized["smallest_with_fifs"])
    page = Path("size.html").read_text()
    assert "&lt;b&gt;Yard&lt;/b&gt;" in page
    assert "<img" in page
    assert "a clear sky gives 1" in page
    assert "placeholders" not in page


def test_its_sizes_give_the_same_figures_in_a_site_file():
    sizes = ["--grid-kw", "31.5", "--pv-kw", "13", "--battery-kwh", "14", "--target-pct", "50"]
    site = figures_of("size", *FILES, *DAY, "--pv", "pv.csv", *sizes)["cheapest"]
    assert site["battery_kw"] == 7
    Path("site.toml").write_text((SITE + PV + BATTERY).format(**site))
    pv = ["--pv", "pv.csv", "--pv-file-peak-kw", "10"]
    assert_replay_agrees(site, "replay", *FILES, *DAY, *pv, "--policy", "adaptive", "--curve", "none")


def test_the_manuals_recipe_for_a_site_that_is_not_built():
    text = run(*recipe(1), "--target-pct", "50").stdout
    page = Path("size.html").read_text()
    assert "cars and prices are synthetic" in page
    assert "PV is modelled, not measured" in page
    assert "placeholders in euros: give your own with --grid-price, --pv-price, --battery-price" in text
    assert "With no control at all, the connection must carry" in text
    assert text.splitlines()[-1].startswith("classcharge replay --site site.toml --scenario workplace")


def test_a_scenario_needs_no_other_file_and_is_replayed_alike():
    scenario = "chargers = 4\nsocket_kw = 11\narrivals_per_hour = [0, 0.5, 0, 0]\nprice_per_kwh = 2\ncurrency = 'NOK'\n"
    Path("yard.toml").write_text(scenario + "departure_rate = 0.01")
    sized = figures_of(
        "size", "--scenario", "yard.toml", *DAY, *ONE[:2], "--pv-kw", "5", *ONE[4:], "--target-pct", "50"
    )
    assert sized["currency"] == "NOK"
    assert_replay_agrees(sized["smallest_with_fifs"])


def test_it_says_so_when_no_candidate_meets_the_target():
    text = run("size", *FILES, *DAY, "--grid-kw", "8", *ONE[2:]).stdout
    assert "With smart charging, no candidate meets it." in text
    assert "none of these connections meets it" in text
    assert "<img" in Path("size.html").read_text()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--grid-kw", "50 kW"], "--grid-kw: write numbers without units"),
        (["--grid-kw", "0,50"], "--grid-kw 0: give a size from 1"),
        (["--pv-kw", "inf"], "--pv-kw inf: give a size from 0"),
        (["--battery-kwh", ",".join(map(str, range(99)))], "make 1,782 candidates; give at most 500"),
        (["--pv-price", "-1"], "--pv-price -1: give a price from 0"),
        (["--target-pct", "101"], "--target-pct must be above 0 and at most 100"),
        (["--sweep-minutes", "7"], "--sweep-minutes 7: .*5, 10, 15, 30 or 60"),
        (["--report", "sessions.csv"], "would overwrite an input"),
        (["--from", "2026-01-01", "--to", "2026-01-02"], "no car arrives"),
        (["--site", "bare.toml", "--pv", "pv.csv"], "give the size of the array behind --pv with --pv-file-peak-kw"),
        (["--site", "bare.toml", "--grid-kw", "20"], "--grid-kw 20: building_reserve_kw = 25 leaves nothing"),
    ],
)
def test_bad_input_is_named(arguments, message):
    Path("bare.toml").write_text(SITE.format(grid_kw="100\nbuilding_reserve_kw = 25"))
    with pytest.raises(InputError, match=message):
        run("size", *FILES, *DAY, *arguments)
