import asyncio
import time

import pytest

from classcharge.testing import Fleet
from tests.support.mock_csms import in_thread
from tests.support.simulate import simulate
from tests.support.stock_csms import StockCsms

QUICKLY = {"stepped": True, "quiet_s": 0.002}


def frames_of(seed):
    options = {"chargers": 6, "connectors": 4, "scenario": "june-city", "mixed_cars": True, "seed": seed}
    with StockCsms().in_thread() as csms, Fleet(csms.url, **options, **QUICKLY) as fleet:
        fleet.advance(400)
        fleet.fault("dropped_socket", duration_s=70)
        fleet.fault("late_replies", "CP003", duration_s=300, value=5)
        fleet.advance(200)
        fleet.fault("reboot", "CP001")
        fleet.fault("half_open_socket", "CP002")
        fleet.fault("lost_replies", "CP004", duration_s=20)
        fleet.advance(300)
        return fleet.finish(), fleet.frames()


def test_three_runs_of_one_seed_give_identical_frames():
    (report, frames), *others = (frames_of(1) for _ in range(3))
    assert all(again == frames for _, again in others)
    assert report["sessions"] >= 3 and report["profiles_accepted"] >= 3 and report["reconnections"] >= 8
    assert report["violations"] == {}
    assert frames_of(2)[1] != frames


def test_so_do_three_runs_of_the_command_with_drawn_faults(tmp_path):
    run = "--chargers", 20, "--seconds", 420, "--faults", "--soc", "--stepped", "--quiet-ms", 2, "--seed", 3
    written = []
    for _ in range(3):
        with StockCsms().in_thread() as csms:
            simulate("--url", csms.url, *run, "--frames", tmp_path / "frames.jsonl")
        written.append((tmp_path / "frames.jsonl").read_text())
    assert written[0] == written[1] == written[2]
    assert "SetChargingProfile" in written[0] and '"SoC"' in written[0]


def test_the_clock_stands_still_until_it_is_stepped_whatever_the_central_system_says():
    with in_thread() as csms, Fleet(csms.url, chargers=1, start_time=1e9, **QUICKLY) as fleet:
        began = fleet.now()
        fleet.plug("CP001")
        time.sleep(0.2)
        assert (fleet.now(), fleet.connector("CP001").energy_kwh) == (began, 0)
        fleet.advance(90)
        assert fleet.now() == began + 90
        assert fleet.connector("CP001").energy_kwh == pytest.approx(22.08 / 40)
        assert csms.received("StartTransaction")[0]["timestamp"].startswith("2001-09-09T01:46:4")


def test_a_command_is_answered_while_the_clock_stands_still():
    async def call():
        return await csms.call("CP001", "ClearCache", {})

    with in_thread() as csms, Fleet(csms.url, chargers=1, **QUICKLY):
        loop = csms.peers["CP001"]._connection.loop
        assert asyncio.run_coroutine_threadsafe(call(), loop).result(60) == {"status": "Accepted"}
