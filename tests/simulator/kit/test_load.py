import json
import math
import random
from itertools import pairwise
from types import SimpleNamespace

import pytest

from classcharge.errors import InputError
from classcharge.simulator.live import load_figures
from classcharge.simulator.live.load_figures import Latencies, LoadFigures
from classcharge.testing import Fleet
from tests.support.mock_csms import in_thread
from tests.support.simulate import simulate, simulated
from tests.support.stock_csms import StockCsms


def sent(csms, folder, *flags):
    """The report of a stepped run, and a function that gives the times of an action's calls."""
    run = "--stepped", "--quiet-ms", 1, "--ocpp-version", "1.6", "--frames", folder / "frames.jsonl"
    report = simulated("--url", csms.url, *run, *flags)
    frames = [json.loads(line) for line in (folder / "frames.jsonl").read_text().splitlines()]
    calls = [each for each in frames if (each["sender"], each["kind"]) == ("charger", "call")]
    return report, lambda action, charger=None: [
        each["at"] - calls[0]["at"]
        for each in calls
        if each["action"] == action and charger in (None, each["charger_id"])
    ]


def test_the_median_is_that_of_a_server_with_a_known_delay():
    with StockCsms(delay_s=0.5).in_thread() as csms:
        report = simulated("--url", csms.url, "--chargers", 20, "--ramp-up", 1, "--seconds", 1)
    assert report["latency_ms"]["BootNotification"]["count"] == 20
    for each in report["latency_ms"].values():
        assert each["p50"] == pytest.approx(500, rel=0.1)
        assert each["p50"] <= each["p95"] <= each["p99"] <= each["max"]


def test_chargers_ramp_up_evenly_sample_out_of_step_and_leave_evenly(csms, tmp_path):
    flags = "--chargers", 4, "--plug-all", "--ramp-up", 10, "--seconds", 40, "--meter-interval", 7
    report, times = sent(csms, tmp_path, *flags)
    assert times("BootNotification") == times("StartTransaction") == pytest.approx([0, 2.5, 5, 7.5])
    assert times("StopTransaction") == pytest.approx([40, 42.5, 45, 47.5])
    samples = [times("MeterValues", f"CP00{number}") for number in range(1, 5)]
    assert {round(later - earlier, 3) for each in samples for earlier, later in pairwise(each)} == {7}
    assert len({round(each[0] % 1, 3) for each in samples}) == 4
    assert len({start["idTag"] for start in csms.received("StartTransaction")}) == report["sessions"] == 4


@pytest.mark.parametrize("action", ["Authorize", "Heartbeat", "MeterValues", "StatusNotification"])
def test_a_rate_is_kept_and_shared_by_the_chargers(csms, tmp_path, action):
    _, times = sent(csms, tmp_path, "--chargers", 2, "--plug-all", "--seconds", 10, "--rate", f"{action}=4")
    for charger in "CP001", "CP002":
        assert len([at for at in times(action, charger) if 1.1 < at < 9.1]) == 16


def test_a_rate_that_the_central_system_cannot_keep_up_with_is_counted():
    with StockCsms(delay_s=0.1).in_thread() as csms:
        report = simulated("--url", csms.url, "--chargers", 1, "--seconds", 2, "--rate", "Heartbeat=200")
    assert report["calls_skipped"] > 0


def test_errors_time_outs_and_reconnections_are_counted():
    with in_thread() as csms, Fleet(csms.url, chargers=1, speed=100) as fleet:
        csms.failing.add("Heartbeat")
        csms.unanswered.add("DataTransfer")
        fleet.call("CP001", "Heartbeat")
        with pytest.raises(TimeoutError):
            fleet.call("CP001", "DataTransfer", {"vendorId": "v"})
        fleet.fault("dropped_socket", duration_s=0)
        fleet.wait_for(lambda: fleet.connector("CP001").connected)
        report = fleet.report()
        assert report["call_errors"] >= 1 and report["timeouts"] >= 1 and report["reconnections"] >= 1
        assert report["connection_failures"] == 0


def test_messages_that_a_dead_central_system_never_gets_are_reported(charger_fleet):
    with in_thread() as csms:
        fleet = charger_fleet(csms.url, chargers=1, stepped=True, quiet_s=0.002)
    fleet.plug("CP001")
    fleet.advance(70)
    report = fleet.report()
    assert report["messages_undelivered"] == 2 and report["connection_failures"] > 0


def test_processes_share_a_circuit_and_its_overload_is_seen(csms, tmp_path):
    (tmp_path / "site.toml").write_text(
        'site = { timezone = "UTC", grid_limit_kw = 50 }\ncircuits = [{ id = "row", limit_a = 40 }]\n'
        'chargers = [{ id = "A", circuit = "row" }, { id = "B", circuit = "row" }, { id = "C", circuit = "row" }]'
    )
    run = "--site", tmp_path / "site.toml", "--plug-all", "--seconds", 240, "--speed", 60, "--processes", 3
    report = simulated("--url", csms.url, *run, "--strict", status=1)
    assert report["circuit_overload_s"] > 0 and report["grid_peak_kw"] >= 3 * 11.04 - 0.01
    assert report["energy_imported_kwh"] == pytest.approx(report["energy_delivered_kwh"])
    starts, stops = csms.received("StartTransaction"), csms.received("StopTransaction")
    readings = [
        event["meterValue"][-1]["sampledValue"][0]
        for event in csms.received("TransactionEvent")
        if "meterValue" in event
    ]
    booked_wh = sum(stop["meterStop"] for stop in stops) - sum(start["meterStart"] for start in starts)
    booked_wh += readings[-1]["value"] - readings[0]["value"]
    assert report["energy_delivered_kwh"] == pytest.approx(booked_wh / 1000, abs=0.01)


def test_a_mistake_found_in_another_process_is_named():
    with pytest.raises(InputError, match="not a WebSocket URL"):
        simulate("--url", "http://127.0.0.1", "--chargers", 2, "--processes", 2)


@pytest.mark.parametrize("seed", range(5))
def test_percentiles_of_merged_histograms_are_within_a_percent(seed):
    rng = random.Random(seed)
    values = [rng.lognormvariate(2, 2) for _ in range(rng.randint(1, 2000))]
    whole, other = Latencies(), Latencies()
    for value in values:
        rng.choice([whole, other]).add(value)
    whole += other
    for share in 0.5, 0.95, 0.99, 1:
        assert whole.percentile_ms(share) == pytest.approx(sorted(values)[math.ceil(share * len(values)) - 1], rel=0.01)


def test_a_long_runs_timeline_stays_short_and_loses_nothing(monkeypatch):
    now = SimpleNamespace(s=0)
    monkeypatch.setattr(load_figures, "time", SimpleNamespace(time=lambda: now.s))
    long, short = LoadFigures(), LoadFigures()
    for now.s in range(5000):
        (short if now.s < 100 else long).answered("Heartbeat", 0.01, failed=now.s % 10 == 0)
    short += long
    assert len(short.slices) < 700
    assert sum(each.latencies.count for each in short.slices.values()) == short.report()["calls"] == 5000
    assert sum(each.errors for each in short.slices.values()) == 500
