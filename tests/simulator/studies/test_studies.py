import csv
import json
import re
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from classcharge import api
from classcharge.api import Fifs, InputError, Runner, campaign_study, pareto_study, peak_study
from classcharge.cli.study import app
from classcharge.simulator.report.page import Report
from classcharge.simulator.studies import runtime
from classcharge.simulator.studies.open_loop import first_stage, planned_indicators
from classcharge.simulator.studies.peak import DUTCH_OFFICE
from tests.support.docs import DOCS, example
from tests.support.stages import SMALL_HUB, small_hub

ONE_CORE = Runner(workers=1)
OPTIONS = {
    "campaign": ["--runs", "2", "--policy", "nominal"],
    "day": [],
    "pareto": ["--runs", "2", "--gamma", "1", "--gamma", "9"],
    "robust": ["--runs", "2"],
    "sensitivity": ["--runs", "1"],
    "peak": [],
    "runtime": ["--runs", "1"],
}


@pytest.fixture(autouse=True)
def figures(monkeypatch):
    """Collects the plots in place of drawing them, which takes most of a small study's time."""
    kept = []
    monkeypatch.setattr(Report, "figure", lambda report, figure, caption: kept.append(figure))
    return kept


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.setattr(runtime, "_PAPER_SIZES", {(4, 60): 0.29})

    def run(name, /, *options, **hub):
        (tmp_path / "hub.json").write_text(json.dumps(SMALL_HUB | hub))
        common = ["--scenario", str(tmp_path / "hub.json"), "--out", str(tmp_path), "--workers", "1"]
        result = CliRunner().invoke(app, ["study", name, *common, *options], catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.stdout

    return run


@pytest.mark.parametrize("name", OPTIONS)
def test_each_study_takes_a_users_scenario_and_writes_json_csv_and_a_report(study, figures, tmp_path, name):
    assert json.loads(study(name, *OPTIONS[name], "--json")) == json.loads((tmp_path / f"{name}.json").read_text())
    with (tmp_path / f"{name}.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) >= 2
    assert ("saving_per_kwh_pct" in rows[0]) == ("energy_vs_fifs_pct" in rows[0])

    tables = re.findall(r"<table>.*?</table>", (tmp_path / f"{name}.html").read_text(), re.S)
    assert tables and all("Energy delivered" in table for table in tables if "saving" in table.lower())
    assert figures
    for axes in (axes for figure in figures for axes in figure.axes):
        labels = [axes.get_xlabel(), axes.get_ylabel()]
        assert all(label == "Scenario" or re.search(r"\(.+\)", label) for label in labels), labels
        words = " ".join(labels + axes.get_legend_handles_labels()[1]).lower()
        assert "saving" not in words or "energy" in words


@pytest.mark.parametrize("name", [name for name in OPTIONS if name != "sensitivity"])
def test_each_study_copes_with_a_hub_that_nobody_visits(study, name):
    assert "nan" not in study(name, *OPTIONS[name], arrivals_per_hour=0, pv_peak_kw=0)


def test_the_terminal_shows_the_energy_beside_the_saving(study):
    header, *rows = study("campaign", "--runs", "2").split("─" * 20)
    assert "Saving" in header and "% of FIFS" in header
    assert re.search(r"small +nominal +[\d.]+ ± [\d.]+", rows[-1])


def test_a_scenarios_name_stays_text(study, tmp_path):
    study("campaign", "--runs", "1", name="=1+<script>$\\x$")
    assert "<script>" not in (tmp_path / "campaign.html").read_text()
    assert (tmp_path / "campaign.csv").read_text().splitlines()[1].startswith("'=1+")


def test_nominal_pays_less_per_kwh_than_fifs_and_every_policy_meets_the_same_days():
    result = campaign_study([small_hub()], runs=10, own_policies={"copy": lambda hub: Fifs()}, runner=ONE_CORE)
    data = result.data["small"]
    assert data["copy"] == data["fifs"]
    assert data["nominal"]["cars"] == data["fifs"]["cars"]
    assert data["nominal"]["saving_per_kwh_pct"] > data["nominal"]["ci95"]["saving_per_kwh_pct"] > 0


def test_pareto_finds_the_smallest_gamma_that_meets_the_target():
    def service(gamma):
        hub = small_hub(gamma=gamma)
        return planned_indicators(hub, first_stage(hub))["relative_delta_class_pct"]

    found = pareto_study([small_hub()], target_pct=65, runs=1, runner=ONE_CORE).data["small"]
    assert service(0.98 * found["gamma"]) < 65 <= service(found["gamma"])
    assert found["frontier"][0]["cost"] < found["frontier"][-1]["cost"]
    assert pareto_study([small_hub()], target_pct=99, gammas=[50], runner=ONE_CORE).data["small"]["gamma"] is None


def test_without_uncertainty_robust_is_nominal_and_with_it_buys_less(study):
    data = json.loads(study("robust", "--uncertainty", "0", "--uncertainty", "50", "--runs", "5", "--json"))
    assert data["0"]["robust"] == data["0"]["nominal"]
    assert data["50"]["robust"]["grid_energy_kwh"] < data["50"]["nominal"]["grid_energy_kwh"]


def test_sensitivity_changes_the_setting_that_it_names(study):
    options = ["--parameter", "grid_limit_kw", "--value", "11", "--value", "33", "--runs", "1", "--json"]
    sweep = json.loads(study("sensitivity", *options, pv_peak_kw=0))["grid_limit_kw"]
    assert {value: one["fifs"]["grid_peak_kw"] for value, one in sweep.items()} == {"11": 11, "33": 33}


def test_the_batch_mpc_has_the_lowest_peak_for_the_same_energy():
    hourly = DUTCH_OFFICE.changed(step_minutes=60, top_class=5, entry_class_probability={"centre": 3, "width": 1})
    data = peak_study(hourly.changed(gamma=2), runner=ONE_CORE).data["dutch-office"]
    assert [one["energy_vs_fifs_pct"] for one in data.values()] == pytest.approx([100] * 4, abs=0.1)
    assert data["batch_mpc"]["grid_peak_kw"] < data["calibrated"]["grid_peak_kw"] < data["fifs"]["grid_peak_kw"]


def test_runtime_counts_the_variables_as_the_paper_does(study):
    assert json.loads(study("runtime", "--runs", "1", "--json"))["sizes"][0]["variables"] == 293


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["campaign", "--policy", "magic"], "'magic' is not a policy of the studies"),
        (["sensitivity", "--parameter", "colour"], "a parameter must be one of"),
        (["sensitivity", "--value", "1"], "values can be given for one parameter only"),
        (["sensitivity", "--parameter", "pv_uncertainty", "--value", "2"], "pv_uncertainty: must be less"),
        (["pareto", "--gamma", "inf"], "gamma: must be a finite number"),
    ],
)
def test_a_wrong_option_is_refused_with_its_cause(study, options, cause):
    with pytest.raises(InputError, match=cause):
        study(*options)


def test_the_ten_line_example_in_the_docs_puts_its_own_policy_through_a_study(tmp_path):
    code = example("studies.md", "python")
    assert len(code.splitlines()) <= 10
    (tmp_path / "mine.py").write_text(code)
    subprocess.run([sys.executable, "mine.py"], cwd=tmp_path, check=True)
    data = json.loads((tmp_path / "results" / "campaign.json").read_text())["december-office"]
    assert 90 < data["mine"]["energy_vs_fifs_pct"] < 110 and data["mine"]["cost"] != data["fifs"]["cost"]
    page = (tmp_path / "results" / "campaign.html").read_text()
    assert {source[:22] for source in re.findall(r'(?:src|href)="(.*?)"', page)} == {"data:image/png;base64,"}


def test_the_docs_list_the_whole_api():
    assert [name for name in api.__all__ if f"`{name}" not in (DOCS / "python-api.md").read_text()] == []
