"""The manual's recipes and the files that they write, with a rehearsal in place of the real charger."""

import json
import shlex
from pathlib import Path
from xml.etree import ElementTree

import pytest
from typer.testing import CliRunner

from classcharge.cli.bench.output import BenchFiles
from classcharge.cli.main import build_app
from classcharge.simulator.report import plots
from tests.support.bench import FAULTS, OPTIONAL, bench, by_label, having, like
from tests.support.docs import DOCS, example
from tests.support.ocpp_rig import both_versions
from tests.support.programs import classcharge

SITE = """
[site]
timezone = "UTC"
grid_limit_kw = 50
[ocpp]
listen = "127.0.0.1:1"
[[circuits]]
id = "wall"
limit_a = 32
[[chargers]]
id = "LEFT"
circuit = "wall"
connectors = 3
phases = 1
dialect = { unit = "W" }
"""


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def recipe(heading):
    """The arguments of each command under a heading."""
    section = (DOCS / "bench-test.md").read_text(encoding="utf-8").partition(f"\n## {heading}\n")[2]
    lines = section.partition("```sh\n")[2].partition("```")[0].splitlines()
    return [shlex.split(line.replace("--listen 0.0.0.0:9000", "--rehearse"))[1:] for line in lines]


def run(*arguments):
    return CliRunner().invoke(build_app(arguments[0]), arguments, catch_exceptions=False)


def rehearse(*arguments):
    result = run(*arguments, "--report", "report.json")
    report = json.loads(Path("report.json").read_text())
    assert report["rehearsal"] and result.exit_code == (report["result"] != "pass")
    return report


def test_the_rehearsal_passes_every_step_with_no_person_and_says_what_it_is():
    (arguments,) = recipe("Rehearse it")
    done = classcharge(*arguments, input="")
    assert done.returncode == 0 and "This was a rehearsal" in done.stdout and "password" not in done.stderr
    (path,) = Path().iterdir()
    report = json.loads(path.read_text())
    assert (report["rehearsal"], len(having(report, "pass")), len(report["steps"])) == (True, 13, 13)


@pytest.mark.parametrize("name", ["spikes", "loses-time-on-reboot"])
def test_a_faulty_personality_fails_its_rehearsal(name):
    report = rehearse("bench-test", "--rehearse", "--personality", name)
    assert having(report, "fail").keys() == FAULTS[name][0].keys()


def test_the_recipe_for_all_connectors_with_every_other_option(monkeypatch):
    plotted, plot = [], plots.against_limit
    monkeypatch.setattr(plots, "against_limit", lambda *arguments: plotted.append(arguments) or plot(*arguments))
    Path("steps.toml").write_text(example("bench-test.md", "toml"))
    more = "--ocpp-version 2.0.1 --steps steps.toml --junit out.xml --html out.html --total-current 24"
    report = rehearse(*recipe("All connectors")[0], *more.split())
    assert (report["result"], report["ocpp_version"]) == ("pass", "2.0.1")
    assert list(having(report, "skipped")) == ["stop/1", "stop/2"], "the steps have unplugged both cars"
    assert [case.get("name") for case in ElementTree.parse("out.xml").iter("testcase")] == list(by_label(report))
    assert Path("out.html").read_text().count("<img") == 5
    peaks_a = [[max(amperes for _, amperes in points) for points in arguments[:2]] for arguments in plotted]
    assert peaks_a == [[16, 16]] * 4 + [[24, 24]]


@both_versions
def test_the_recipe_for_steps_of_ones_own(version):
    Path("steps.toml").write_text(example("bench-test.md", "toml"))
    report = rehearse(*recipe("Your own steps")[0], "--ocpp-version", version)
    assert list(having(report, "pass"))[-4:] == ["ten-amperes", "holds-offline", "clears-cache", "stops-at-unplug"]
    assert (report["result"], {*having(report, "skipped"), "together"}) == ("pass", OPTIONAL)


def test_the_recipe_for_reports():
    report = rehearse(*recipe("Reports")[0])
    suite = ElementTree.parse("bench.xml").find("testsuite")
    assert (report["result"], suite.get("name")) == ("pass", "bench-rehearsal.CP001")
    assert [suite.get(key) for key in ("tests", "failures", "errors", "skipped")] == ["13", "0", "0", "1"]
    assert float(suite.get("time")) == pytest.approx(sum(step["duration_s"] for step in report["steps"]))
    page = Path("bench.html").read_text()
    assert "This was a rehearsal" in page and page.count("<img") == 1


def test_the_recipe_for_a_comparison():
    results = [run(*arguments) for arguments in recipe("Compare two reports")]
    assert [result.exit_code for result in results] == [0, 1, 1]
    for line in ("WORSE limit-steps: pass -> fail", "WORSE limit-steps lower_s", "safety.settle_s: (none) -> "):
        assert line in results[2].stdout


def test_a_site_file_gives_the_rehearsal_its_charger_but_not_its_address():
    Path("site.toml").write_text(SITE)
    report = rehearse("bench-test", "--rehearse", "--site", "site.toml", "--all-connectors", "--skip", "optional")
    assert (report["result"], report["charger_id"], report["connector_ids"]) == ("pass", "LEFT", [1, 2, 3])
    assert any('"chargingRateUnit":"W"' in frame["text"] for frame in report["frames"])


@pytest.mark.parametrize("masked", [False, True])
def test_the_frames_can_be_recorded(masked):
    flags = ["--record", "frames.jsonl", *["--mask-cards"] * masked]
    report = rehearse("bench-test", "--rehearse", "--skip", "optional", "--connector", "2", *flags)
    entries = [json.loads(line) for line in Path("frames.jsonl").read_text().splitlines()]
    texts = [entry["text"] for entry in entries if entry.get("event") == "frame"]
    assert (report["result"], len(texts)) == ("pass", len(report["frames"]))
    assert any('"CARD"' in text for text in texts) != masked


def test_verdicts_and_a_chargers_own_text_arrive_in_the_files_as_text():
    hostile = like("slow-to-react", vendor="<script>\x1b", measurands=("Current.Import",))
    report = bench(hostile, skip=OPTIONAL - {"link-loss"})
    report = {key: value for key, value in report.items() if key != "hands"}
    report["configuration"]["<b>"] = "</td><script>"
    BenchFiles(Path("r.json"), Path("r.xml"), Path("r.html"), None).write(report)
    cases = {case.get("name"): case[0] for case in ElementTree.parse("r.xml").iter("testcase")}
    outcomes = [cases[name].tag for name in ("limit-steps", "link-loss", "reboot")]
    assert outcomes == ["failure", "error", "skipped"] and cases["meter-values"].text.startswith("warn: ")
    page = Path("r.html").read_text()
    assert "<script>" not in page and "<b>" not in page and r"&lt;script&gt;\x1b" in page
    assert page.count('class="marked"') == 2 and "rehearsal" not in page
