"""The kit against a central system on the stock `ocpp` classes, with and without faults."""

import json
from xml.etree import ElementTree

import pytest

from classcharge.errors import UnavailableError
from classcharge.testing import Fleet
from tests.support.mock_csms import VERSIONS, in_thread
from tests.support.serving import toml_of
from tests.support.simulate import simulate, simulated
from tests.support.stock_csms import PLANTED, StockCsms


def failures(junit_file):
    return {
        case.get("name") for case in ElementTree.parse(junit_file).iter("testcase") if case.find("failure") is not None
    }


def one_session_each(folder):
    """The flags for a strict run on both versions, which waits for each car's limit however long that takes."""
    charging = {"do": "expect_connector", "state": {"current_a": 16}, "within_s": 3000}
    steps = [step | {"charger": name} for step in ({"do": "plug"}, charging) for name in ("CP001", "CP002")]
    (folder / "steps.toml").write_text(toml_of({"steps": steps}))
    return "--chargers", 2, "--script", folder / "steps.toml", "--strict", "--junit", folder / "junit.xml"


def test_five_faults_are_each_named_in_every_form_of_the_report(tmp_path):
    run = *one_session_each(tmp_path), "--speed", 60, "--html", tmp_path / "report.html"
    with StockCsms(PLANTED).in_thread() as csms:
        printed = simulate("--url", csms.url, *run, status=1).stdout
    assert {line.split()[1].rstrip(":") for line in printed.splitlines() if line.startswith("FAILED")} == set(PLANTED)
    assert failures(tmp_path / "junit.xml") == set(PLANTED)
    page = (tmp_path / "report.html").read_text()
    assert all(f"<p>{name}: " in page for name in PLANTED)


def test_without_them_none_is_reported(csms, tmp_path):
    report = simulated("--url", csms.url, *one_session_each(tmp_path))
    assert (report["violations"], report["passed"], failures(tmp_path / "junit.xml")) == ({}, True, set())
    assert (report["sessions"], report["profiles_accepted"]) == (2, 2)


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("fault", PLANTED)
def test_one_fault_is_named_alone(fault, version):
    options = {"chargers": 1, "ocpp_version": version, "stepped": True, "quiet_s": 0.005}
    options["timeout_s"] = 3 if fault == "unanswered_call" else 30
    with StockCsms([fault]).in_thread() as csms, Fleet(csms.url, **options) as fleet:
        fleet.plug("CP001")
        fleet.advance(40)
        fleet.unplug("CP001")
        assert list(fleet.report()["violations"]) == [fault]


def test_only_strict_turns_a_violation_into_a_failure():
    with StockCsms(["invalid_reply"]).in_thread() as csms:
        printed = simulate("--url", csms.url, "--chargers", 1, "--seconds", 1).stdout
    assert "FAILED invalid_reply" in printed and "With --strict, this run would exit with 1." in printed


def test_an_invalid_reply_to_the_boot_is_the_named_cause(tmp_path):
    with in_thread() as csms:
        csms.added["BootNotification"] = {"interval": "soon"}
        with pytest.raises(UnavailableError, match="CP001: its BootNotification got an invalid reply: interval"):
            simulate(
                "--url", csms.url, "--chargers", 1, "--stepped", "--quiet-ms", 1, "--junit", tmp_path / "junit.xml"
            )
    assert failures(tmp_path / "junit.xml") == {"every charger boots", "invalid_reply"}


@pytest.mark.parametrize(("flags", "status"), [([], 1), (["--threshold", "circuit_overload_s<=100"], 0)])
def test_strict_fails_on_an_overload_unless_a_threshold_allows_it(csms, tmp_path, flags, status):
    (tmp_path / "site.toml").write_text(
        'site = { timezone = "UTC", grid_limit_kw = 50 }\ncircuits = [{ id = "row", limit_a = 20 }]\n'
        'chargers = [{ id = "A", circuit = "row" }, { id = "B", circuit = "row" }]'
    )
    run = "--site", tmp_path / "site.toml", "--plug-all", "--stepped", "--quiet-ms", 1, "--seconds", 50, "--strict"
    assert simulated("--url", csms.url, *run, *flags, status=status)["circuit_overload_s"] == pytest.approx(45)


def test_a_missed_threshold_fails_the_run_and_says_by_how_much(csms):
    stated = "calls>=1000", "latency_ms.Heartbeat.p50<100", "latency_ms.BootNotification.count==2"
    run = "--chargers", 2, "--stepped", "--quiet-ms", 1, "--seconds", 5, *(f"--threshold={each}" for each in stated)
    report = json.loads(simulate("--url", csms.url, *run, "--json", status=1).stdout)
    assert [(check["passed"], check["detail"]) for check in report["checks"][1:4]] == [
        (False, f"calls is {len(csms.calls)}"),
        (False, "no such call was answered"),
        (True, "BootNotification's count is 2"),
    ]
