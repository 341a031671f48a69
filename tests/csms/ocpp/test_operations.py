import asyncio
import json

import pytest
from pydantic import TypeAdapter

from classcharge.csms.contract import commands
from classcharge.csms.ocpp.rpc import reports
from classcharge.csms.ocpp.transport.frame_log import MAX_FRAME_BYTES
from classcharge.errors import InputError
from tests.support.ocpp_examples import example
from tests.support.ocpp_rig import START, TIME, both_versions, configured, simulated

URL = "ftp://files.example/x"
SECRET = "5ec2e7" * 6
CARD, GROUP = {"idToken": "04A1B2C3", "type": "ISO14443"}, {"idToken": "G", "type": "Central"}
VARIABLE = {"component": {"name": "EVSE", "evse": {"id": 1}}, "variable": {"name": "Power", "instance": "Max"}}

# An operation's name and arguments, then the action and some of its fields on 1.6 and on 2.0.1.
CASES = [
    (
        ("remote-start", {"token": "04A1B2C3", "connector_id": 2}),
        ("RemoteStartTransaction", {"idTag": "04A1B2C3", "connectorId": 2}),
        ("RequestStartTransaction", {"idToken": CARD, "evseId": 2}),
    ),
    (
        ("remote-stop", {"transaction_id": "41"}),
        ("RemoteStopTransaction", {"transactionId": 41}),
        ("RequestStopTransaction", {"transactionId": "41"}),
    ),
    (("reset", {"hard": True}), ("Reset", {"type": "Hard"}), ("Reset", {"type": "Immediate"})),
    (
        ("unlock", {"connector_id": 2}),
        ("UnlockConnector", {"connectorId": 2}),
        ("UnlockConnector", {"evseId": 2, "connectorId": 1}),
    ),
    (
        ("set-availability", {"available": False, "connector_id": 2}),
        ("ChangeAvailability", {"connectorId": 2, "type": "Inoperative"}),
        ("ChangeAvailability", {"evse": {"id": 2}, "operationalStatus": "Inoperative"}),
    ),
    (
        ("get-configuration", {"keys": ["EVSE@1.Power[Max]"]}),
        ("GetConfiguration", {"key": ["EVSE@1.Power[Max]"]}),
        ("GetVariables", {"getVariableData": [VARIABLE]}),
    ),
    (
        ("change-configuration", {"key": "EVSE@1.Power[Max]", "value": "7"}),
        ("ChangeConfiguration", {"value": "7"}),
        ("SetVariables", {"setVariableData": [{**VARIABLE, "attributeValue": "7"}]}),
    ),
    (
        ("trigger", {"message": "status", "connector_id": 2}),
        ("TriggerMessage", {"requestedMessage": "StatusNotification", "connectorId": 2}),
        ("TriggerMessage", {"requestedMessage": "StatusNotification", "evse": {"id": 2, "connectorId": 1}}),
    ),
    (("clear-cache", {}), ("ClearCache", {}), ("ClearCache", {})),
    (("get-local-list-version", {}), ("GetLocalListVersion", {}), ("GetLocalListVersion", {})),
    (
        ("send-local-list", {"version": 3, "partial": True, "tokens": [{"token": "04A1B2C3", "status": None}]}),
        ("SendLocalList", {"updateType": "Differential", "localAuthorizationList": [{"idTag": "04A1B2C3"}]}),
        ("SendLocalList", {"versionNumber": 3, "localAuthorizationList": [{"idToken": CARD}]}),
    ),
    (
        ("send-local-list", {"version": 3, "tokens": [{"token": "A", "group": "G", "expires_at": START}]}),
        ("SendLocalList", {"updateType": "Full"}),
        ("SendLocalList", {"updateType": "Full"}),
    ),
    (
        ("reserve", {"reservation_id": 5, "token": "A", "group": "G", "expires_at": START}),
        ("ReserveNow", {"reservationId": 5, "connectorId": 0, "parentIdTag": "G", "expiryDate": TIME}),
        ("ReserveNow", {"id": 5, "groupIdToken": GROUP, "expiryDateTime": TIME}),
    ),
    (("cancel-reservation", {"reservation_id": 5}), *[("CancelReservation", {"reservationId": 5})] * 2),
    (
        ("update-firmware", {"url": URL, "retrieve_at": START}),
        ("UpdateFirmware", {"location": URL, "retrieveDate": TIME}),
        ("UpdateFirmware", {"firmware": {"location": URL, "retrieveDateTime": TIME}}),
    ),
    (
        ("update-firmware", {"url": URL, "signature": "s", "signing_certificate": "c"}),
        ("SignedUpdateFirmware", {}),
        ("UpdateFirmware", {}),
    ),
    (
        ("get-log", {"url": URL, "since": START}),
        ("GetDiagnostics", {"location": URL, "startTime": TIME}),
        ("GetLog", {"logType": "DiagnosticsLog", "log": {"remoteLocation": URL, "oldestTimestamp": TIME}}),
    ),
    (("get-log", {"url": URL, "kind": "security"}), *[("GetLog", {"logType": "SecurityLog"})] * 2),
    (
        ("get-composite-schedule", {"connector_id": 1}),
        ("GetCompositeSchedule", {"connectorId": 1, "duration": 3600}),
        ("GetCompositeSchedule", {"evseId": 1, "duration": 3600}),
    ),
    (
        ("data-transfer", {"vendor_id": "v", "data": {"a": 1}}),
        ("DataTransfer", {"data": '{"a":1}'}),
        ("DataTransfer", {"data": {"a": 1}}),
    ),
    (
        ("raw", {"action": "CancelReservation", "payload": {"reservationId": 9}}),
        *[("CancelReservation", {"reservationId": 9})] * 2,
    ),
]


def test_every_operation_has_a_case():
    assert {name for (name, _), *_ in CASES} | {"get-profiles"} == commands.OPERATIONS.keys()


@both_versions
@pytest.mark.parametrize("case", CASES, ids=lambda case: case[0][0])
@simulated
async def test_an_operation_is_spelled_for_its_version(rig, version, case):
    (name, arguments), (action, fields) = case[0], case[1 if version == "1.6" else 2]
    charger = await rig.ready(version)
    charger.replies[action] = example(version, action, full=True, reply=True)
    command = TypeAdapter(commands.OPERATIONS[name]).validate_json(json.dumps(arguments))
    assert (await rig.send(command)).outcome == "accepted"
    (payload,) = charger.payloads(action)
    assert fields.items() <= payload.items()
    charger.replies[action] = "NotSupported"
    result = await rig.send(command)
    assert (result.outcome, result.detail) == ("refused", "NotSupported")


@both_versions
@simulated
async def test_settings_read_alike_on_both_versions(rig, version):
    await rig.ready(version, replies=configured({"AuthCtrlr.Enabled": "true"}))
    result = await rig.send(commands.GetConfiguration(keys=("AuthCtrlr.Enabled",)))
    assert result.data == {"values": {"AuthCtrlr.Enabled": "true"}, "read_only": [], "unknown": []}


@simulated
async def test_a_composite_schedule_without_periods_is_shown_as_it_is(rig):
    await rig.ready(replies={"GetCompositeSchedule": {"status": "Accepted", "chargingSchedule": {"duration": 5}}})
    assert (await rig.send(commands.GetCompositeSchedule(connector_id=1))).data == {"schedule": {}}


async def report(rig, charger, command, action, parts):
    sending = asyncio.create_task(rig.send(command))
    await rig.settle()
    request_id = charger.calls[-1][1]["requestId"]
    await charger.call(action, **parts[0], requestId=request_id ^ 1)
    for part in parts:
        await charger.call(action, **part, requestId=request_id)
    return await sending


def settings_part(name, more):
    item = {"component": {"name": "C"}, "variable": {"name": name}, "variableAttribute": [{"value": "1"}]}
    return {"generatedAt": TIME, "seqNo": 0, "tbc": more, "reportData": [item]}


@pytest.mark.parametrize(("more", "outcome"), [(False, "accepted"), (True, "unknown")])
@simulated
async def test_a_report_is_gathered_from_its_parts(rig, more, outcome):
    charger = await rig.ready("2.0.1")
    parts = [settings_part("A", True), settings_part("BasicAuthPassword", more)]
    result = await report(rig, charger, commands.GetConfiguration(), "NotifyReport", parts)
    assert (result.outcome, result.data["values"]) == (outcome, {"C.A": "1", "C.BasicAuthPassword": "***"})


@simulated
async def test_an_endless_report_is_cut(rig, monkeypatch):
    monkeypatch.setattr(reports, "MAX_REPORT_BYTES", 1000)
    charger = await rig.ready("2.0.1")
    raw = commands.RawCall(action="GetReport", payload={"requestId": 7})
    result = await report(rig, charger, raw, "NotifyReport", [settings_part("A", True)] * 50)
    assert result.outcome == "unknown"
    assert 1 < len(result.data["parts"]) < 10


@simulated
async def test_profiles_are_listed_on_2_0_1(rig):
    charger = await rig.ready("2.0.1")
    part = example("2.0.1", "ReportChargingProfiles")
    del part["requestId"]
    result = await report(rig, charger, commands.GetProfiles(), "ReportChargingProfiles", [part])
    assert result.data == {"profiles": [{"connector_id": 1, "source": "EMS", "profile": part["chargingProfile"][0]}]}
    charger.replies["GetChargingProfiles"] = {"status": "NoProfiles"}
    assert (await rig.send(commands.GetProfiles())).data == {"profiles": []}


def raw(action, **payload):
    return commands.RawCall(action=action, payload=payload)


@pytest.mark.parametrize(
    ("version", "command", "cause"),
    [
        ("1.6", raw("SetChargingProfile", **example("1.6", "SetChargingProfile")), "safety rules"),
        ("2.0.1", raw("ClearChargingProfile", chargingProfileId=101), "safety rules"),
        ("1.6", raw("RemoteStartTransaction", **example("1.6", "RemoteStartTransaction", True)), "safety rules"),
        ("2.0.1", raw("RequestStartTransaction", **example("2.0.1", "RequestStartTransaction", True)), "safety rules"),
        ("1.6", raw("ChangeConfiguration", key="authorizationkey", value=SECRET), "rotate"),
        ("2.0.1", commands.ChangeConfiguration(key="SecurityCtrlr.BasicAuthPassword", value=SECRET), "rotate"),
        ("1.6", raw("Reset", type="Gentle"), "Reset.type"),
        ("1.6", raw("Reset", type="Soft", extra=1), "extra"),
        ("1.6", raw("GetVariables"), "no action"),
        ("1.6", raw("../v201/schemas/ResetRequest"), "no action"),
        ("1.6", raw("Authorize", idTag="A"), "sent by chargers"),
        ("1.6", commands.RemoteStart(token="T" * 21), "longer than 20"),
        ("1.6", commands.RemoteStop(transaction_id="T7"), "whole number"),
        ("1.6", commands.GetProfiles(), "cannot list"),
        ("1.6", commands.UpdateFirmware(url="not a URL"), "location"),
        ("1.6", commands.ChangePassword(password="not hexadecimal, but long enough"), "hexadecimal"),
        ("2.0.1", commands.ChangePassword(password="short"), "16 to 40"),
        ("2.0.1", commands.GetConfiguration(keys=("HeartbeatInterval",)), "Component.Variable"),
        ("2.0.1", commands.Unlock(connector_id=-1), "negative"),
        ("2.0.1", commands.Reserve(reservation_id=1, token="A", expires_at=1e30), "not a time"),
        ("2.0.1", commands.SendLocalList(version=0), "at least 1"),
        ("2.0.1", commands.DataTransfer(vendor_id="v", data="x" * 2**20), "the limit is"),
    ],
    ids=lambda value: value if isinstance(value, str) else type(value).__name__,
)
@simulated
async def test_what_is_unsafe_or_cannot_be_said_is_refused_unsent(rig, version, command, cause):
    charger = await rig.ready(version)
    with pytest.raises(InputError, match=cause):
        await rig.send(command)
    assert not charger.calls


@both_versions
@simulated
async def test_secrets_reach_the_charger_and_not_the_frame_log(rig, version):
    charger = await rig.ready(version)
    secrets = [
        commands.ChangePassword(password=SECRET),
        commands.GetLog(url=f"ftp://user:{SECRET}@files.example/"),
        commands.UpdateFirmware(url=f"https://files.example/f?signature={SECRET}"),
        commands.DataTransfer(vendor_id="v", data={"wifiPassword": SECRET, "padding": "x" * 3000}),
    ]
    for command in secrets:
        assert (await rig.send(command)).outcome == "accepted"
        assert SECRET in str(charger.calls[-1])
    await charger.socket.send(f'[3,"x",{{"configurationKey":[{{"value":"{SECRET}","key":"AuthorizationKey"')
    await rig.settle()
    shown = str(await rig.gateway.frames("CP1"))
    assert "files.example" in shown
    assert SECRET not in shown


@simulated
async def test_the_frame_log_is_bounded_and_outlasts_the_socket(rig):
    await rig.start(frame_log_size=4)
    charger = await rig.ready()
    await charger.call("DataTransfer", vendorId="v", data="x" * 50_000)
    await charger.cut()
    await rig.settle()
    *_, call, reply = frames = await rig.gateway.frames("CP1")
    assert (len(frames), call.direction, reply.direction, reply.at) == (4, "in", "out", START + 30)
    assert len(call.text) < MAX_FRAME_BYTES + 30
    assert await rig.gateway.frames("CP9") == []
