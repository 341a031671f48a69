"""Script files, and the same steps over HTTP."""

import json
import subprocess
from contextlib import contextmanager
from xml.etree import ElementTree

import httpx
import pytest

from classcharge.errors import InputError
from classcharge.simulator.kit.script import read_script
from tests.support.mock_csms import make_site
from tests.support.programs import CLASSCHARGE
from tests.support.serving import toml_of
from tests.support.simulate import simulated
from tests.support.stock_csms import StockCsms

PROFILE = "SetChargingProfile"


def step(do, **keys):
    return {"do": do, "charger": "CP001"} | keys


def play(url, folder, steps, *flags, status=0):
    (folder / "steps.toml").write_text(toml_of({"steps": steps}))
    run = "--chargers", 1, "--stepped", "--quiet-ms", 2, "--script", folder / "steps.toml"
    return simulated("--url", url, *run, *flags, status=status)


def test_every_kind_of_step_is_played(csms, tmp_path):
    sample = {"timestamp": "$now", "sampledValue": [{"value": "1"}]}
    meter_values = {"connectorId": 1, "transactionId": "$transaction_id", "meterValue": [sample]}
    steps = [
        {"do": "override_reply", "action": "GetConfiguration", "error": "NotSupported"},
        step("plug", token="", car={"max_current_a": 10}),
        step("expect_no_call", action=PROFILE, within_s=5),
        step("override_reply", action=PROFILE, delay_s=10),
        step("show_token", token="LATE"),
        step("expect_connector", state={"limit_a": 16, "current_a": 10}),
        step("call", action="MeterValues", payload=meter_values),
        step("call", action="Authorize", payload={"idTag": "A"}, expect_reply={"idTagInfo": {"status": "Accepted"}}),
        step("call", action="Dance", expect_error=["NotImplemented", "NotSupported"]),
        step("send_frame", text="nonsense"),
        step("set_connector_fault", connector=0, info="hot"),
        step("clear_connector_fault", connector=0),
        step("fault", kind="reboot", duration_s=20),
        step("expect_call", action="GetConfiguration"),
        step("expect_call", action="GetConfiguration", name="set-up is repeated"),
        {"do": "advance", "seconds": 60},
        step("unplug"),
    ]
    report = play(csms.url, tmp_path, steps, "--strict", "--frames", tmp_path / "frames.jsonl")
    assert [each["outcome"] for each in report["steps"]] == ["passed"] * len(steps)
    first, second = (each["frame"]["at"] for each in report["steps"][13:15])
    assert (second - first, report["steps"][14]["name"]) == (pytest.approx(36, abs=1), "set-up is repeated")
    raw = csms.received("MeterValues")[0]
    assert (raw["transactionId"], raw["meterValue"][0]["timestamp"][:16]) == (1, "2025-01-06T07:00")
    frames = [json.loads(line) for line in (tmp_path / "frames.jsonl").read_text().splitlines()]
    assert {each["error"] for each in frames if each["action"] == "GetConfiguration"} == {None, "NotSupported"}


@pytest.mark.parametrize(
    ("failing", "detail"),
    [
        (step("expect_call", action="Reset", within_s=9), "within 9 s, CP001 got no Reset"),
        (step("expect_call", action=PROFILE, payload={"connectorId": {"min": 2}}), 'connectorId is 1, not {"min":2}'),
        (step("expect_connector", state={"current_a": 6}), "after 30 s, current_a is 16"),
        (step("call", action="Dance"), "the reply is an error"),
        (step("call", action="Heartbeat", expect_error="InternalError"), "the reply is not InternalError"),
        (step("call", action="Heartbeat", expect_reply={"status": "Fine"}), "in the reply, status is missing"),
        (step("plug"), "has a car already"),
    ],
)
def test_a_step_that_fails_says_why_and_ends_the_run(csms, tmp_path, failing, detail):
    flags = "--junit", tmp_path / "junit.xml", "--hours", 20
    report = play(csms.url, tmp_path, [step("plug"), failing, step("unplug")], *flags, status=1)
    assert [each["outcome"] for each in report["steps"]] == ["passed", "failed", "skipped"]
    assert detail in report["steps"][1]["detail"]
    assert detail in ElementTree.parse(tmp_path / "junit.xml").find(".//failure").get("message")
    assert report["energy_delivered_kwh"] < 1


def test_a_call_that_should_not_come_fails_its_step(csms, tmp_path):
    steps = [step("fault", kind="reboot", duration_s=5), step("expect_no_call", action="GetConfiguration")]
    assert "CP001 got [2," in play(csms.url, tmp_path, steps, status=1)["steps"][1]["detail"]


def test_a_script_can_expect_a_rejected_boot(tmp_path):
    with StockCsms(boot_status="Rejected").in_thread() as csms:
        steps = [step("expect_connector", state={"boot_status": "Rejected"})]
        assert play(csms.url, tmp_path, steps, "--wait-for-boot", "answered", "--strict")["passed"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "steps: is missing"),
        ('[steps]\ndo = "plug"', "steps: must be a list"),
        ('[[steps]]\ncharger = "CP1"', r"steps\[1\]: do: must name a step: plug, show_token"),
        ('[[steps]]\ndo = "expect-call"', "did you mean expect_call"),
        ('[[steps]]\ndo = "plug"', r"steps\[1\]: charger: is missing"),
        ('[[steps]]\ndo = "plug"\ncharger = "CP9"', "'CP9' is not a simulated charger"),
        ('[[steps]]\ndo = "plug"\ncharger = "CP1"\nconnector = 2', "CP1 has only 1"),
        ('[[steps]]\ndo = "plug"\ncharger = "CP1"\ntokn = "A"', "tokn: unknown key; did you mean token"),
        ('[[steps]]\ndo = "plug"\ncharger = "CP1"\ncar.battery_kwh = 60', "cannot take a need_kwh of 100"),
        ('[[steps]]\ndo = "advance"\nseconds = -1', "seconds: must be greater than or equal to 0"),
        ('[[steps]]\ndo = "expect_call"\ncharger = "CP1"\naction = "reset"', "did you mean Reset"),
        ('[[steps]]\ndo = "expect_connector"\ncharger = "CP1"\nstate.amps = 1', "state has no 'amps'"),
        ('[[steps]]\ndo = "fault"\nkind = "pv_loss"\ncharger = "CP1"', "strikes the site"),
        ('[[steps]]\ndo = "call"\npayload = ' + "[" * 30 + "]" * 30, "nested more than 20 deep"),
    ],
)
def test_a_wrong_script_is_refused_with_its_place(tmp_path, text, cause):
    (tmp_path / "steps.toml").write_text(text)
    with pytest.raises(InputError, match=f"steps.toml: .*{cause}"):
        read_script(tmp_path / "steps.toml", make_site())


@contextmanager
def steered(url):
    run = "--chargers", "1", "--stepped", "--quiet-ms", "2", "--control", "127.0.0.1:0"
    with subprocess.Popen([*CLASSCHARGE, "simulate", "--url", url, *run], stderr=subprocess.PIPE, text=True) as process:
        try:
            with httpx.Client(base_url=process.stderr.readline().split()[-1], trust_env=False, timeout=120) as http:
                assert "1 connected" in process.stderr.readline()
                yield http
                http.post("/stop")
            assert process.wait(120) == 0
        finally:
            process.kill()


def test_http_steps_the_clock_pages_frames_and_refuses_what_is_wrong(csms):
    secret = {"vendorId": "v", "data": "password=hunter2"}
    with steered(csms.url) as http:
        began = http.get("/connectors").json()["now"]
        steps = [step("plug"), {"do": "advance", "seconds": 90}, step("call", action="DataTransfer", payload=secret)]
        answer = http.post("/steps", json=[*steps, step("unplug")])
        assert answer.status_code == 409
        assert [each["outcome"] for each in answer.json()["steps"]] == ["passed", "passed", "failed", "skipped"]
        state = http.get("/connectors", params={"charger": "CP001"}).json()
        assert (state["now"] - began, state["items"][0]["current_a"]) == (90, 16)
        assert http.get("/report").json()["energy_delivered_kwh"] == pytest.approx(0.276)

        frames = http.get("/frames")
        assert "DataTransfer" in frames.text and "hunter2" not in frames.text
        assert http.post("/steps", json=[step("unplug"), step("jump")]).status_code == 400
        assert http.get("/frames", params={"since": frames.json()["next"]}).json()["items"] == []
        http.post("/steps", json=step("unplug"))
        later = http.get("/frames", params={"since": frames.json()["next"], "sender": "charger"}).json()["items"]
        assert later[0]["action"] == "StopTransaction"

        refused = [
            http.post("/steps", content="{"),
            http.post("/steps", json=[]),
            http.post("/steps", content=" " * (2**20 + 1)),
            http.get("/frames?since=-1"),
            http.get("/connectors?charger=CP9"),
            http.post("/stop", headers={"Origin": "http://example.org"}),
            http.get("/frames", headers={"Host": "example.org:9100"}),
            http.get("/stop"),
        ]
        assert [each.status_code for each in refused] == [400, 400, 413, 400, 400, 403, 403, 405]
        assert all(each.json()["detail"] for each in refused)
