import asyncio
import json
import signal
import subprocess

import aiomqtt
import pytest

from classcharge.csms.mqtt.broker import embedded_broker
from classcharge.errors import InputError
from tests.support.mock_csms import in_thread
from tests.support.programs import CLASSCHARGE, free_port
from tests.support.simulate import simulate

SITE = """
chargers = [{ id = "A", password = "one" }, { id = "B", ocpp_version = "1.6" }, { id = "REAL" }]
site = { timezone = "Europe/Rome", grid_limit_kw = 30 }
tariff = { price_per_kwh = 0.5 }
"""


def test_a_scenario_is_played_with_devices_and_booked_in_full():
    with in_thread() as csms, embedded_broker() as port:
        options = ["--chargers", 2, "--connectors", 20, "--hours", 0.25, "--speed", 900, "--mixed-cars", "--clouds"]
        result = simulate(
            "--url", csms.url, *options, "--mqtt", f"mqtt://127.0.0.1:{port}", "--start", "8:00", "--json"
        )
    report = json.loads(result.stdout)
    assert report["chargers"] == {"1.6": 1, "2.0.1": 1}
    assert report["sessions"] > 0
    assert report["energy_delivered_kwh"] == pytest.approx(csms.booked_kwh(), abs=0.02)


async def test_devices_of_real_presets_are_played_only_on_request(tmp_path):
    (tmp_path / "site.toml").write_text(SITE + 'pv = { preset = "opendtu", peak_kw = 10 }\nmqtt = {}')
    with in_thread() as csms, embedded_broker() as port:
        run = "--url", csms.url, "--site", tmp_path / "site.toml", "--mqtt", f"mqtt://127.0.0.1:{port}"
        with pytest.raises(InputError, match="--all-devices plays the others"):
            simulate(*run)
        async with aiomqtt.Client("127.0.0.1", port) as client:
            await client.subscribe("solar/ac/power")
            command = [*CLASSCHARGE, "simulate", *run, "--all-devices", "--start", "12:00", "--seconds", "1"]
            await asyncio.to_thread(subprocess.run, command, check=True, capture_output=True)
            assert float((await asyncio.wait_for(anext(client.messages), 60)).payload) > 1000


def test_a_site_a_log_and_a_fault_file_are_played(tmp_path):
    (tmp_path / "site.toml").write_text(SITE)
    (tmp_path / "log.csv").write_text("arrival,departure,energy_kwh\n2024-03-05 07:00,2024-03-05 11:00,0.1\n")
    (tmp_path / "faults.toml").write_text('[[faults]]\nafter_s = 0\nkind = "clock_skew"\ncharger = "A"\n')
    files = [
        "--site",
        tmp_path / "site.toml",
        "--sessions",
        tmp_path / "log.csv",
        "--fault-file",
        tmp_path / "faults.toml",
    ]
    options = ["--without", "REAL", "--personality", "B=watts-only", "--personality", "spikes", "--hours", 0.2]
    with in_thread() as csms:
        result = simulate("--url", csms.url, *files, *options, "--speed", 600)
    assert {name: csms.received("BootNotification", name)[0]["chargePointModel"] for name in csms.peers} == {
        "A": "spikes",
        "B": "watts-only",
    }
    assert "0.1 kWh, at a cost of 0.05" in result.stdout


@pytest.mark.parametrize("processes", ["1", "2"])
def test_ctrl_c_ends_the_run_with_a_report(processes):
    with in_thread() as csms:
        command = [*CLASSCHARGE, "simulate", "--url", csms.url, "--chargers", "2", "--processes", processes, "--json"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
            assert "2 connected" in process.stderr.readline()
            process.send_signal(signal.SIGINT)
            output, _ = process.communicate(timeout=60)
    assert (process.returncode, json.loads(output)["chargers"]["1.6"]) == (0, 1)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--url", "http://127.0.0.1"], "not a WebSocket URL"),
        (["--speed", "nan"], "--speed must be above 0"),
        (["--hours", "-1"], "--hours must be above 0"),
        (["--start", "25:00"], "write a time of day"),
        (["--without", "CP002"], "no such charger"),
        (["--without", "CP001"], "no charger to simulate"),
        (["--personality", "CP009=spikes"], "no charger 'CP009'"),
        (["--fault-kind", "flood"], "'flood' is not a fault"),
        (["--seconds", "5", "--hours", "1"], "--seconds cannot be used with --hours"),
        (["--seconds", "5", "--ramp-up", "6"], "--ramp-up must be above 0 and at most 5"),
        (["--stepped", "--speed", "2"], "--stepped cannot be used with --speed"),
        (["--processes", "2", "--frames", "frames.jsonl"], "--processes cannot be used with --frames"),
        (["--ids-from-log"], "needs --sessions"),
        (["--rate", "Heartbeat"], "write ACTION=CALLS_PER_SECOND"),
        (["--rate", "Reset=1"], "choose from Authorize"),
        (["--rate", "Heartbeat=nan"], "must be above 0"),
        (["--threshold", "fast"], "write a figure, a comparison and a number"),
        (["--threshold", "reconections<1"], "did you mean reconnections"),
        (["--threshold", "violations<1"], "no such figure"),
        (["--threshold", "latency_ms.Hartbeat.p50<1"], "did you mean Heartbeat"),
        (["--threshold", "latency_ms.Heartbeat.p90<1"], "write latency_ms.ACTION.count|p50"),
        (["--junit", "absent/junit.xml"], "--junit absent/junit.xml: name a file in a folder that exists"),
        (["--script", "steps.toml", "--html", "steps.toml"], "would overwrite an input"),
        (["--junit", "report", "--html", "report"], "a file each"),
        (["--control", "0.0.0.0:9100"], "loopback only"),
        (["--control", "9100"], "write HOST:PORT"),
        (["--mqtt", "127.0.0.1"], "--mqtt: write mqtt://"),
        (["--url", "wss://127.0.0.1:1", "--ca-file", "absent.pem"], "--ca-file absent.pem"),
    ],
)
def test_bad_options_are_named(arguments, cause):
    with pytest.raises(InputError, match=cause):
        simulate("--url", f"ws://127.0.0.1:{free_port()}", "--chargers", 1, *arguments)
