"""The `demo` command, as a user runs it."""

import json
import os
import pty
import select
import signal
import socket
import subprocess
from contextlib import ExitStack, suppress

import psutil
import pytest

from tests.support.programs import CLASSCHARGE, classcharge

SMALL = ("--chargers", 10, "--start", "08:00")


def report_of(*arguments):
    run = classcharge("demo", "--headless", "--json", *arguments)
    assert run.returncode == 0, run.stderr
    assert "Traceback" not in run.stderr
    return json.loads(run.stdout)


def assert_sound(report):
    assert report["sessions"] == report["sessions_booked"] > 0
    assert report["energy_booked_kwh"] == pytest.approx(report["energy_delivered_kwh"], rel=0.001)
    assert report["grid_step_peak_kw"] <= report["grid_limit_kw"]
    assert report["circuit_overload_s"] == report["invalid_messages"] == 0


def test_the_loop_runs_on_free_ports_beside_fifs_on_the_same_cars():
    with ExitStack() as taken:
        for port in (9000, 8080):
            with suppress(OSError):
                taken.enter_context(socket.create_server(("127.0.0.1", port)))
        report = report_of(*SMALL, "--hours", 1, "--compare")
    for each in (report, report["fifs"]):
        assert_sound(each)
        assert each["chargers"] == {"1.6": 5, "2.0.1": 5}
        assert each["profiles_accepted"] >= 10 + each["sessions"]
        assert each["cost"] > 0
        assert each["cost"] - each["net_cost"] == pytest.approx(each["battery_left_kwh"] * 0.12699)
    assert (list(report["plans"]), list(report["fifs"]["plans"])) == (["nominal"], ["fifs"])
    assert (
        report["sessions"] + report["cars_turned_away"]
        == report["fifs"]["sessions"] + report["fifs"]["cars_turned_away"]
    )


def test_faults_overload_no_circuit_and_lose_no_session():
    report = report_of("--faults", "--chargers", 30, "--start", "07:30", "--hours", 1.5, "--seed", 3)
    assert_sound(report)
    assert report["longest_forced_overload_s"] <= 90


def test_a_real_day_costs_what_its_replay_says(shared_data, tmp_path):
    files = {
        "--site": "replay/site.toml",
        "--sessions": "sessions/acn_jpl_2019-09_2019-12.csv",
        "--prices": "replay/prices.csv",
        "--pv": "replay/pv.csv",
    }
    arguments = [f"{flag}={shared_data / name}" for flag, name in files.items()]
    report = report_of(*arguments, "--day", "2019-11-05")
    assert_sound(report)
    run = classcharge(
        "replay", *arguments, "--from=2019-11-05", "--to=2019-11-05", "--policy=adaptive", "--json", cwd=tmp_path
    )
    replayed = json.loads(run.stdout)["adaptive"]
    assert report["cost"] == pytest.approx(replayed["cost"], rel=0.03)
    assert report["energy_delivered_kwh"] == pytest.approx(replayed["energy_kwh"], rel=0.03)


def test_a_users_own_files_are_played(tmp_path):
    (tmp_path / "site.toml").write_text(
        'chargers = [{ id = "A" }, { id = "B" }]\n[site]\ntimezone = "Europe/Oslo"\ngrid_limit_kw = 30\n'
        "[tariff]\nprice_per_kwh = 0.5\n"
    )
    (tmp_path / "log.csv").write_text(
        "start,end,energy_kwh\n2025-01-20 08:10,2025-01-20 08:50,6\n2025-01-20 08:20,2025-01-20 08:55,4\n"
    )
    files = ("--site", tmp_path / "site.toml", "--sessions", tmp_path / "log.csv")
    report = report_of(*files, "--day", "2025-01-20", "--start", "08:00", "--hours", 1)
    assert_sound(report)
    assert (report["energy_delivered_kwh"], report["cost"]) == pytest.approx((10, 5))
    refused = classcharge("demo", *files, "--day", "2024-01-20")
    assert (refused.returncode, refused.stderr.splitlines()[-1]) == (
        2,
        "classcharge: --day 2024-01-20: the session log runs from 2025-01-20 to 2025-01-20",
    )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("--scenario", "december-ofice"), "december-office"),
        (("--start", "7 o'clock"), "--start"),
        (("--hours", "nan"), "--hours"),
        (("--site", "absent.toml"), "absent.toml"),
    ],
)
def test_bad_input_gets_one_line(arguments, cause):
    run = classcharge("demo", *arguments)
    assert (run.returncode, run.stdout, len(run.stderr.splitlines())) == (2, "", 1)
    assert cause in run.stderr


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_the_live_view_shows_and_an_interruption_leaves_no_process(how, tmp_path):
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "TMPDIR": str(tmp_path)}
    command = [*CLASSCHARGE, "demo", *map(str, SMALL), "--speed=20"]
    with subprocess.Popen(command, stdout=theirs, stderr=theirs, env=environment, start_new_session=True) as demo:
        try:
            screen = b""
            while b"kWh delivered" not in screen:
                assert select.select([ours], [], [], 120)[0], screen
                screen += os.read(ours, 65536)
            family = psutil.Process(demo.pid).children(recursive=True)
            os.killpg(demo.pid, how)
            while demo.poll() is None:
                screen += os.read(ours, 65536) if select.select([ours], [], [], 0.1)[0] else b""
        finally:
            demo.kill()
            os.close(ours)
            os.close(theirs)
    assert len(family) >= 3
    assert b"#token=" in screen
    assert b"Traceback" not in screen
    if how == signal.SIGINT:
        assert (demo.returncode, list(tmp_path.iterdir())) == (130, [])
    _, alive = psutil.wait_procs(family, timeout=0 if how == signal.SIGINT else 20)
    assert [each for each in alive if each.status() != psutil.STATUS_ZOMBIE] == []
