"""The recipes of docs/scripting.md and docs/load-test.md, as they stand there."""

import json
import os
import subprocess
from xml.etree import ElementTree

import pytest

from tests.support.docs import example
from tests.support.programs import CLASSCHARGE, free_port, require
from tests.support.simulate import recipes, simulated
from tests.support.stock_csms import StockCsms

PAGE = "scripting.md"
BRIEFLY = "--stepped", "--quiet-ms", 1


def python_recipe(index):
    names = {}
    exec(example(PAGE, "python", index), names)
    (test,) = [value for name, value in names.items() if name.startswith("test_")]
    return test


@pytest.fixture(autouse=True)
def in_its_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_blocking_test(csms, charger_fleet):
    python_recipe(0)(csms.url, charger_fleet)


async def test_an_async_test_with_the_central_system_in_its_loop(async_charger_fleet):
    async with StockCsms().listening() as csms:
        await python_recipe(1)(csms.url, async_charger_fleet)


def test_a_stepped_clock(csms):
    python_recipe(2)(csms.url)


def test_a_pending_boot(charger_fleet):
    with StockCsms(boot_status="Pending").in_thread() as csms:
        python_recipe(3)(csms.url, charger_fleet)


def test_a_script(csms, tmp_path):
    (tmp_path / "steps.toml").write_text(example(PAGE, "toml"))
    report = simulated(*recipes(PAGE, 0, csms.url)[0])
    assert [step["outcome"] for step in report["steps"]] == ["passed"] * 5
    assert report["sessions"] == 1
    assert "GroundFailure" in [status.get("errorCode") for status in csms.received("StatusNotification")]
    suite = ElementTree.parse("junit.xml").find("testsuite")
    assert (suite.get("failures"), suite.find("testcase").get("name")) == ("0", "step 1, plug CP001")


def test_steering_over_http(csms):
    require("curl")
    address = f"127.0.0.1:{free_port()}"
    arguments = [each.replace("127.0.0.1:9100", address) for each in recipes(PAGE, 1, csms.url)[0]]
    commands = example(PAGE, "sh", 2).replace("127.0.0.1:9100", address).replace("\n", "; echo\n")
    with subprocess.Popen([*CLASSCHARGE, "simulate", *arguments], stdout=subprocess.PIPE, text=True) as process:
        try:
            printed = subprocess.check_output(["sh", "-ec", commands], env=os.environ | {"no_proxy": "*"}, text=True)
            report = json.loads(process.communicate(timeout=120)[0])
        finally:
            process.kill()
    _, plugged, expected, frames, _ = map(json.loads, printed.splitlines())
    assert plugged["passed"] and expected["steps"][0]["frame"]["payload"]["evseId"] == 1
    assert frames["items"][0]["payload"]["eventType"] == "Started"
    assert (process.returncode, report["sessions"]) == (0, 1)


def test_the_sites_cards(csms, tmp_path):
    (tmp_path / "site.toml").write_text(
        'site = { timezone = "UTC", grid_limit_kw = 500 }\nchargers = [{ id = "A", connectors = 20 }]'
    )
    (tmp_path / "cards.csv").write_text(
        "id,status,expires\n04AA,accepted,\n04BB,blocked,\n04CC,accepted,2020-01-01\n04DD,accepted,\n"
    )
    simulated(*recipes(PAGE, 3, csms.url)[0], *BRIEFLY, "--seconds", 900)
    tokens = [start["idTag"] for start in csms.received("StartTransaction")]
    assert tokens[:2] == ["04AA", "04DD"] and set(tokens) == {"04AA", "04DD"}


def test_a_logs_chargers_and_drivers(csms, tmp_path):
    (tmp_path / "log.csv").write_text(
        "arrival,departure,energy_kwh,charger,connector,user\n"
        "2024-03-05 07:01,2024-03-05 07:04,0.2,Yard 1,2,04AA\n"
        "2024-03-05 07:02,2024-03-05 07:05,0.3,Gate,1,04BB\n"
    )
    report = simulated(*recipes(PAGE, 3, csms.url)[1], *BRIEFLY, "--seconds", 400, "--ocpp-version", "1.6")
    starts = [(name, p["connectorId"], p["idTag"]) for name, action, p in csms.calls if action == "StartTransaction"]
    assert starts == [("Yard-1", 2, "04AA"), ("Gate", 1, "04BB")]
    assert report["energy_delivered_kwh"] == pytest.approx(0.5)


def test_a_load_test(csms, tmp_path):
    smaller = "--chargers", 6, "--ramp-up", 1, "--seconds", 5, "--meter-interval", 1
    report = simulated(*recipes("load-test.md", 0, csms.url)[0], *smaller, status=None)
    assert {check["name"] for check in report["checks"] if not check["passed"]} <= {"latency_ms.*.p95 < 500"}
    assert report["chargers"] == {"1.6": 3, "2.0.1": 3}
    assert report["calls"] == len(csms.calls)
    assert {action: each["count"] for action, each in report["latency_ms"].items()} == {
        action: len(csms.received(action)) for _, action, _ in csms.calls
    }
    assert len(list(ElementTree.parse("junit.xml").iter("testcase"))) == len(report["checks"])
    assert (tmp_path / "report.html").read_text().count("<img") == 3
