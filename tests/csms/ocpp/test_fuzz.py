import random

import pytest
from pydantic import TypeAdapter

from classcharge.csms.contract import commands
from classcharge.csms.contract.events import Disconnected
from classcharge.csms.ocpp import v16, v201
from tests.support.ocpp_examples import example, is_valid_reply
from tests.support.ocpp_fuzz import damaged_bytes, damaged_payload
from tests.support.ocpp_rig import START, both_versions, simulated

ACTIONS = {"1.6": sorted(v16.ADAPTER.handlers), "2.0.1": sorted(v201.ADAPTER.handlers)}
COMMON_CODES = {"TypeConstraintViolation", "PropertyConstraintViolation"}
PAYLOAD_CODES = {
    "1.6": {*COMMON_CODES, "ProtocolError", "FormationViolation"},
    "2.0.1": {*COMMON_CODES, "OccurrenceConstraintViolation", "FormatViolation"},
}
seeds = pytest.mark.parametrize("seed", range(2))


@both_versions
@seeds
@simulated
async def test_damaged_calls_get_a_valid_reply_or_error_and_harm_nobody(rig, version, seed):
    rng = random.Random(seed)
    rig.admit("CP1")
    rig.admit("CP2")
    charger, bystander = await rig.ready(version), await rig.ready(version, "CP2")
    rig.events.clear()
    outcomes = set()
    for _ in range(1500):
        action = rng.choice(ACTIONS[version])
        payload = example(version, action, full=rng.random() < 0.8)
        await charger.socket.send(damaged_bytes(rng, action, payload), text=True)
        frame = await charger.exchange(action, damaged_payload(rng, payload), "checked")
        assert is_valid_reply(version, action, frame[2]) if frame[0] == 3 else frame[2] in PAYLOAD_CODES[version]
        outcomes.add(frame[2] if frame[0] == 4 else "answered")
    assert outcomes >= {"answered", *COMMON_CODES}
    assert await bystander.call("Heartbeat")
    assert not rig.gateway.counters["internal_errors"]
    assert not rig.told(Disconnected)
    assert {event.charger_id for event in rig.events} == {"CP1"}
    adapters = {kind: TypeAdapter(kind) for kind in set(map(type, rig.events))}
    for event in rig.events:
        adapter = adapters[type(event)]
        assert adapter.validate_json(adapter.dump_json(event, warnings="error")) == event
    assert await rig.gateway.frames("CP1")


@both_versions
@seeds
@simulated
async def test_damaged_replies_never_break_set_up_or_a_command(rig, version, seed):
    rng = random.Random(seed)
    charger = await rig.connect(version)

    def damaged_reply(_):
        return damaged_payload(rng, example(version, charger.calls[-1][0], full=True, reply=True))

    charger.replies["*"] = damaged_reply
    asked = [
        commands.GetConfiguration(keys=("A.B",)),
        commands.ChangeConfiguration(key="A.B", value="1"),
        commands.GetLocalListVersion(),
        commands.GetCompositeSchedule(connector_id=1),
        commands.GetLog(url="ftp://files.example/"),
        commands.SetProfile(connector_id=1, purpose="default", periods=((0, 8),), start=int(START)),
    ]
    outcomes = set()
    for _ in range(100):
        await charger.boot()
        outcomes |= {(await rig.send(command)).outcome for command in asked}
    assert outcomes >= {"accepted", "unknown"}
    assert not rig.gateway.counters["internal_errors"]


@seeds
@simulated
async def test_damaged_websocket_frames_close_their_own_socket_only(rig, seed, caplog):
    rng = random.Random(seed)
    rig.admit("CP1")
    rig.admit("CP2")
    bystander = await rig.ready(charger_id="CP2")
    for _ in range(40):
        charger = await rig.connect()
        charger.socket.transport.write(bytes([rng.randrange(256), rng.randrange(128, 254)]) + rng.randbytes(500))
        await rig.settle()
    assert await bystander.call("Heartbeat")
    assert {event.charger_id for event in rig.told(Disconnected)} == {"CP1"}
    assert not [record for record in caplog.records if record.levelname == "ERROR"]
