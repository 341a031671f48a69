import json
import re
from pathlib import Path

import pytest
from typer.testing import CliRunner

from classcharge.cli.bench.compare import app
from classcharge.errors import InputError
from tests.support.bench import bench

FIRST_RELEASE = Path(__file__).parents[1] / "csms/bench/report-0.1.0.json"
"""What the first release wrote of a sound simulated charger, with all but two readings and frames left out."""


def compare(old, new, *flags):
    return CliRunner().invoke(app, [str(old), str(new), *flags], catch_exceptions=False)


def saved(path, report, encoding="utf-8"):
    kept = {key: value for key, value in report.items() if key not in ("hands", "said", "by_name")}
    path.write_bytes(json.dumps(kept, indent=1).replace("\n", "\r\n").encode(encoding))
    return path


def edited(path, step=None, **changes):
    report = json.loads(FIRST_RELEASE.read_text())
    next((each for each in report["steps"] if each["name"] == step), report).update(changes)
    return saved(path, report)


def test_a_report_of_the_first_release_agrees_with_one_of_today(tmp_path):
    result = compare(FIRST_RELEASE, saved(tmp_path / "new.json", bench(), "utf-16"), "--json")
    assert result.exit_code == 0
    assert {change["kind"] for change in json.loads(result.stdout)["changes"]} <= {"figure", "configuration"}


def test_a_report_of_one_connector_is_compared_with_the_same_connector_of_all(tmp_path):
    both = bench("ignores-expiry", wiring={"connectors": 2}, all_connectors=True, skip={"link-loss", "reboot"})
    result = compare(FIRST_RELEASE, saved(tmp_path / "new.json", both), "--json")
    changes = {change["name"]: change for change in json.loads(result.stdout)["changes"]}
    worse = {name: (change["old"], change["new"]) for name, change in changes.items() if change["worse"]}
    assert (result.exit_code, worse) == (1, {"grant-expiry/1": ("pass", "fail"), "grant-expiry/2": (None, "fail")})
    assert not {"connect", "start/1"} & changes.keys() and changes["dialect.expires"]["new"] is False


@pytest.mark.parametrize(
    ("old", "new", "worse"),
    [
        ("pass", "warn", True),
        ("warn", "unknown", True),
        ("unknown", "fail", True),
        ("skipped", "fail", True),
        ("skipped", "unknown", False),
        ("pass", "skipped", False),
        ("fail", "pass", False),
    ],
)
def test_a_verdict_is_worse_further_down_the_order(tmp_path, old, new, worse):
    result = compare(edited(tmp_path / "a", "reboot", verdict=old), edited(tmp_path / "b", "reboot", verdict=new))
    assert result.exit_code == worse and f"{'WORSE ' * worse}reboot: {old} -> {new}" in result.stdout


@pytest.mark.parametrize(
    ("key", "old", "new", "worse"),
    [
        ("lower_s", 5.5, 9.5, False),
        ("lower_s", 5.5, 11.5, True),
        ("lower_s", 40, 48, False),
        ("lower_s", 40, 4, False),
        ("lower_s", 4, None, False),
        ("offset_s", 2, -12, True),
        ("peak_a", 8, 8.5, False),
        ("peak_a", 8, 10, True),
        ("settings_read", 20, 90, False),
    ],
)
def test_a_figure_is_worse_only_past_the_noise(tmp_path, key, old, new, worse):
    reports = [edited(tmp_path / str(figure), "clock", figures={key: figure}) for figure in (old, new)]
    result = compare(*reports, "--json")
    change = {"kind": "figure", "name": f"clock {key}", "old": old, "new": new, "worse": worse}
    assert (result.exit_code, json.loads(result.stdout)["changes"]) == (worse, [change])


def test_firmware_and_configuration_are_shown_as_text_and_are_not_worse(tmp_path):
    settings = json.loads(FIRST_RELEASE.read_text())["configuration"] | {"HeartbeatInterval": "60", "New": "\x1b[2J"}
    result = compare(FIRST_RELEASE, edited(tmp_path / "new.json", firmware="2.0", configuration=settings))
    assert result.exit_code == 0
    for line in ("firmware: 1.0 -> 2.0", "HeartbeatInterval: 300 -> 60", r"New: (none) -> \x1b[2J"):
        assert line in result.stdout
    assert compare(FIRST_RELEASE, FIRST_RELEASE).stdout.startswith("Nothing has changed.")
    assert compare(FIRST_RELEASE, edited(tmp_path / "new.json", left_at_zero=False)).exit_code == 1


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('{"format": 1,\n"steps": [}', "line 2: not valid JSON"),
        ("[]", "not a report of bench-test"),
        ('{"format": 2, "steps": []}', "reads only format 1"),
        ('{"format": 1, "steps": []}', "charger_id: is missing"),
        ('{"format": 1, "steps": [NaN]}', "NaN is not a number"),
        pytest.param("9" * 400, "is not a number", id="huge"),
        pytest.param("[" * 100_000, "nested more than 20 deep", id="deep"),
        pytest.param(
            FIRST_RELEASE.read_text().replace('"verdict": "pass"', '"verdict": 1'), "steps[1].verdict", id="1"
        ),
    ],
)
def test_what_is_no_report_is_named(tmp_path, text, cause):
    (tmp_path / "new.json").write_text(text)
    with pytest.raises(InputError, match=r"new\.json.*" + re.escape(cause)):
        compare(FIRST_RELEASE, tmp_path / "new.json")
