"""`serve` with chargers from outside our simulator, alone and among a simulated fleet."""

import json
import os
import signal
import subprocess
import sys

import pytest

from tests.support.docs import example
from tests.support.ocpp_rig import both_versions
from tests.support.ocpp_rpc import node_command
from tests.support.programs import CLASSCHARGE
from tests.support.serving import PASSWORD, Serve, site_settings


@pytest.fixture
def serve(tmp_path):
    with Serve(tmp_path, site_settings(3, {"fallback_current_a": 8})) as serve:
        yield serve


def strict_session(serve, charger_id, version):
    command = [*node_command("charger.js"), serve.ocpp_url, charger_id, PASSWORD, version]
    return json.loads(subprocess.run(command, capture_output=True, check=True, timeout=180).stdout)


@both_versions
def test_a_strict_client_completes_a_session_and_accepts_every_profile(serve, version):
    report = strict_session(serve, "CP001", version)
    assert report["faults"] == []
    assert len(report["profiles"]) == report["actions"].count("SetChargingProfile")
    grants = [profile for profile in report["profiles"] if profile["purpose"] == "TxProfile"]
    assert {grant["transaction"] for grant in grants} == {report["transaction"]}
    assert max(grant["limit"] for grant in grants) >= 6
    assert {"purpose": "TxDefaultProfile", "limit": 0} in report["profiles"]
    (session,) = serve.items("sessions")
    assert (session["charger_id"], session["energy_kwh"], session["flags"]) == ("CP001", 0.005, [])
    assert session["ended_at"]


def test_a_charger_of_another_make_joins_a_simulated_fleet_in_real_time(serve):
    command = [*CLASSCHARGE, "simulate", "--url", serve.ocpp_url, "--site", serve.site_file, "--without", "CP002"]
    with subprocess.Popen([*command, "--json"], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as fleet:
        try:
            assert "2 connected" in fleet.stderr.readline()
            assert strict_session(serve, "CP002", "1.6")["faults"] == []
            connected = [charger["id"] for charger in serve.items("chargers") if charger["connected"]]
            fleet.send_signal(signal.SIGINT)
            report = json.loads(fleet.communicate(timeout=120)[0])
        finally:
            fleet.kill()
    assert {"CP001", "CP003"} <= set(connected)
    assert (report["invalid_messages"], report["profiles_rejected"]) == (0, 0)
    assert [session["charger_id"] for session in serve.items("sessions")].count("CP002") == 1


def test_the_fixtures_example_passes_against_serve(tmp_path):
    conftest = 'import os, pytest\npytest_plugins = ["classcharge.testing"]\n'
    conftest += '@pytest.fixture\ndef csms_url():\n    return os.environ["CSMS_URL"]\n'
    (tmp_path / "conftest.py").write_text(conftest)
    (tmp_path / "test_example.py").write_text(example("scripting.md", "python"))
    with Serve(tmp_path, site_settings([{"password": "secret", "max_current_a": 16}] * 2)) as serve:
        command = [sys.executable, "-m", "pytest", "-q", "test_example.py"]
        environment = os.environ | {"CSMS_URL": serve.ocpp_url, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
        result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=180)
        assert "1 passed" in result.stdout, result.stdout
        assert len(serve.items("sessions")) == 1
