"""Runs of the `demo` command, and what must hold in each."""

import json

import pytest

from tests.support.programs import classcharge

JPL_DAY = "2019-11-05"
_JPL_FILES = {
    "--site": "replay/site.toml",
    "--sessions": "sessions/acn_jpl_2019-09_2019-12.csv",
    "--prices": "replay/prices.csv",
    "--pv": "replay/pv.csv",
}


def jpl_files(folder):
    return [f"{flag}={folder / name}" for flag, name in _JPL_FILES.items()]


def report_of(*arguments):
    run = classcharge("demo", "--headless", "--json", *arguments)
    assert run.returncode == 0, run.stderr
    assert "Traceback" not in run.stderr
    return json.loads(run.stdout)


def replay_of(files, day, folder):
    """The results of `fifs` and `adaptive`. The report goes into `folder`."""
    run = classcharge(
        "replay", *files, f"--from={day}", f"--to={day}", "--policy=fifs", "--policy=adaptive", "--json", cwd=folder
    )
    assert run.returncode == 0, run.stderr
    return json.loads(run.stdout)


def assert_sound(report):
    assert report["sessions"] == report["sessions_booked"] > 0
    assert report["energy_booked_kwh"] == pytest.approx(report["energy_delivered_kwh"], rel=0.001)
    assert report["grid_step_peak_kw"] <= report["grid_limit_kw"]
    assert report["circuit_overload_s"] == report["invalid_messages"] == 0
    assert report["violations"] == {}


def assert_alike(report, replayed):
    assert report["cost"] == pytest.approx(replayed["cost"], rel=0.03)
    assert report["energy_delivered_kwh"] == pytest.approx(replayed["energy_kwh"], rel=0.03)
