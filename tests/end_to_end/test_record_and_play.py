"""Recordings played against the real `serve`, and the recipes of docs/record-and-play.md."""

import asyncio
import json
import os
import shlex
import signal
import subprocess
import sys
import time
from datetime import datetime

import pytest

from classcharge.testing import Car, Fleet, play_recording
from tests.support.docs import example
from tests.support.programs import classcharge
from tests.support.recordings import CARD, record_sessions
from tests.support.serving import PASSWORD, Serve, site_settings

PAGE = "record-and-play.md"
VERSIONS = "1.6", "2.0.1"
PERSONALITIES = "kilo-units", "repeats-messages", "clock-unset", "everest"
FAULTS = "offline", "half_open_socket", "lost_replies", "reboot"
ODD = (
    {"sloppy-payloads-1.6": ("1.6", "sloppy-payloads", None)}
    | {f"{name}-{version}": (version, name, None) for name in PERSONALITIES for version in VERSIONS}
    | {f"{kind}-{version}": (version, "standard", kind) for kind in FAULTS for version in VERSIONS}
)
PLAIN = {f"plain-{version}": (version, "standard", None) for version in VERSIONS}


class RecordingServe(Serve):
    """Run in `folder` with the flags of the manual's recipe."""

    def __init__(self, folder, settings):
        super().__init__(folder, settings, cwd=folder)
        self._command += shlex.split(example(PAGE, "sh").partition("--data data")[2])


@pytest.fixture(scope="module")
def serve(tmp_path_factory):
    chargers = [{"id": name} for name in ODD | PLAIN] + [{"id": "CP001", "password": "secret"}]
    with Serve(tmp_path_factory.mktemp("serve"), site_settings(chargers, {"grid_limit_kw": 500})) as serve:
        yield serve


def sessions_of(serve, charger_id):
    return sorted((each for each in serve.items("sessions") if each["charger_id"] == charger_id), key=lambda s: s["id"])


def play_all(serve, path, booked):
    """Returns the reports, and each charger's sessions."""

    async def main():
        plays = (play_recording(path, serve.ocpp_url, charger_id=name, password=PASSWORD) for name in booked)
        return dict(zip(booked, await asyncio.gather(*plays), strict=True))

    reports = asyncio.run(main())
    assert {name: report["findings"] for name, report in reports.items()} == {name: [] for name in booked}
    return reports, {name: sessions_of(serve, name) for name in booked}


def test_an_eight_hour_session_books_the_same_energy_each_time_it_is_played(serve, tmp_path):
    booked = record_sessions(path := tmp_path / "day.jsonl", PLAIN, hours=8)
    play_all(serve, path, booked)
    _, played = play_all(serve, path, booked)
    for name, (energy_kwh,) in booked.items():
        assert energy_kwh > 80
        assert [each["energy_kwh"] for each in played[name]] == pytest.approx([energy_kwh] * 2, abs=0.0005)
        for session in played[name]:
            start, end = (datetime.fromisoformat(session[key]).timestamp() for key in ("started_at", "ended_at"))
            assert end - start == pytest.approx(8 * 3600, abs=30) and time.time() - 3600 < end <= time.time()
            assert session["flags"] == []


def test_odd_chargers_and_outages_book_the_same_energy(serve, tmp_path):
    booked = record_sessions(path := tmp_path / "odd.jsonl", ODD, hours=0.5)
    reports, played = play_all(serve, path, booked)
    for name, energies_kwh in booked.items():
        assert sum(energies_kwh) > 1, name
        assert [each["energy_kwh"] for each in played[name]] == pytest.approx(energies_kwh, abs=0.0005), name
        assert (reports[name]["connections"] > 1) == (ODD[name][2] is not None), name
        assert ("wrong_clock" in played[name][0]["flags"]) == name.startswith("clock-unset"), name


def test_the_recipes_record_a_session_across_a_crash_and_play_it(serve, tmp_path):
    recorded = RecordingServe(tmp_path, site_settings(2))
    with recorded, Fleet(recorded.ocpp_url, password=PASSWORD, timeout_s=120) as fleet:
        fleet.plug("CP001", car=Car(), token=CARD)
        fleet.wait_for(lambda: fleet.sessions() and fleet.sessions()[0].energy_kwh > 0.002)
        fleet.wait_for(lambda: "SetChargingProfile" in (tmp_path / "fault.jsonl").read_text().partition("StartT")[2])
        recorded.stop(signal.SIGKILL)
        recorded.start()
        fleet.finish()
        (original,) = recorded.items("sessions")
    text = (tmp_path / "fault.jsonl").read_text()
    assert text.count("classcharge-recording") == 2 and not any(word in text for word in (CARD, "CP002", PASSWORD))

    command = example(PAGE, "sh", 1).replace("ws://127.0.0.1:9000/ocpp", serve.ocpp_url)
    result = classcharge(*shlex.split(command)[1:], cwd=tmp_path, timeout=180)
    assert result.returncode == 0, result.stdout + result.stderr
    assert json.loads(result.stdout)["connections"] == 2

    fixture = f"import pytest\n@pytest.fixture\ndef csms_url():\n    return {serve.ocpp_url!r}\n"
    (tmp_path / "conftest.py").write_text(fixture)
    (tmp_path / "test_example.py").write_text(example(PAGE, "python"))
    command = [sys.executable, "-m", "pytest", "-q", "test_example.py"]
    environment = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=180)
    assert "1 passed" in result.stdout, result.stdout
    assert original["energy_kwh"] > 0
    assert [each["energy_kwh"] for each in sessions_of(serve, "CP001")] == [original["energy_kwh"]] * 2
