"""Ways of real chargers that only a whole running site can be shown to cope with."""

import json

import pytest
from pytest import approx

from classcharge.simulator.live.cars import Car
from classcharge.simulator.live.charger.personality import Personality
from classcharge.simulator.live.world import World
from tests.support.hub import in_hub
from tests.support.ocpp_rig import both_versions, configured

ONE_CIRCUIT = {"circuits": [{"id": "A", "limit_a": 40}]}


def world_of(hub, **options):
    return World(hub.site, hub.clock, f"ws://127.0.0.1:{hub.node.gateway.port}/ocpp", **options)


@in_hub
async def test_a_dialect_and_a_transaction_outlast_a_restart_without_a_boot(hub):
    box = await hub.connect(replies=configured({"ChargingScheduleAllowedChargingRateUnit": "Power"}))
    await box.begin(0)
    await hub.clock.sleep(5)
    await hub.restart()
    again = await hub.connect(boot=False)
    again.transaction, again.connector = box.transaction, 1
    await again.sample(100)
    await hub.clock.sleep(60)
    assert again.limits()[-1] == 32 * 690
    assert not again.payloads("ClearChargingProfile")
    session = await hub.session()
    assert (session.energy_kwh, session.flags) == (approx(0.1), [])


@in_hub
async def test_a_stop_with_a_garbled_token_ends_its_own_transaction(hub):
    box = await hub.connect()
    await box.begin(0, token="A" * 20)
    await hub.clock.sleep(60)
    await box.sample(100)
    timestamp = box.last[1]["meterValue"][0]["timestamp"]
    stop = {"transactionId": box.transaction, "meterStop": 120, "timestamp": timestamp, "idTag": "A" * 20 + "\x7f"}
    await box.call("StopTransaction", **stop)
    session = await hub.session()
    assert (session.stopped, session.token, session.energy_kwh) == (True, "A" * 20, approx(0.12))


@pytest.mark.parametrize(("name", "purpose"), [(" ", "TxProfile"), ("x" * 37, "TxDefaultProfile")])
@in_hub
async def test_a_car_charges_although_its_transaction_id_is_blank_or_too_long(hub, name, purpose, caplog):
    box = await hub.connect("2.0.1")
    await box.begin(0, name=name)
    await hub.clock.sleep(90)
    assert box.limits(purpose)[-1] == 32
    assert not [record for record in caplog.records if record.exc_info]


@both_versions
@in_hub
async def test_six_connectors_behind_one_identity_share_their_circuit(hub, version):
    await hub.start([{"connectors": 6, "circuit": "A"}], **ONE_CIRCUIT)
    async with world_of(hub, share_201=version == "2.0.1") as world:
        for connector in world.connectors:
            await hub.clock.sleep(45)
            connector.plug(Car(reaction_s=5))
        await hub.clock.sleep(200)
        assert sum(connector.current_a for connector in world.connectors) > 40 - 6
        assert all(session.energy_kwh > 0.1 for session in world.sessions)
        assert world.report()["circuit_overload_s"] == 0
    assert [session.connector_id for session in await hub.sessions()] == [1, 2, 3, 4, 5, 6]


@in_hub
async def test_an_accepted_limit_with_no_effect_is_sent_again_reserved_and_reported(hub):
    await hub.start([{"circuit": "A"}] * 2, **ONE_CIRCUIT)
    async with world_of(hub, personalities={"CP001": "ignores-limits"}) as world:
        await hub.clock.sleep(30)
        deaf, sound = world.connectors
        sound.plug()
        await hub.clock.sleep(30)
        deaf.plug()
        await hub.clock.sleep(240)
        assert (deaf.current_a, sound.current_a) == (32, 8)
        assert "ignores_limits" in hub.alarms
        accepted = deaf.station.smart_charging.accepted
        await hub.clock.sleep(400)
        assert 0 < deaf.station.smart_charging.accepted - accepted < 10
        assert sound.current_a == 8


@in_hub
async def test_a_constant_offered_current_is_not_taken_for_disobedience(hub):
    measurands = ["Energy.Active.Import.Register", "Current.Import", "Current.Offered"]
    await hub.start([{"circuit": "A", "dialect": {"measurands": measurands}}] * 2, **ONE_CIRCUIT)
    async with world_of(hub, personalities={"CP001": Personality(constant_offer=True)}) as world:
        await hub.clock.sleep(30)
        for connector in world.connectors:
            connector.plug()
        await hub.clock.sleep(300)
        assert any('"32' in frame.text and "Offered" in frame.text for frame in await hub.node.gateway.frames("CP001"))
        assert ([connector.current_a for connector in world.connectors], hub.alarms) == ([20, 20], set())


@both_versions
@in_hub
async def test_control_uses_only_the_plainest_profiles_and_pauses_with_zero_amperes(hub, version):
    await hub.start(site={"fallback_current_a": 8})
    box = await hub.connect(version)
    await hub.clock.sleep(10)
    box.calls.clear()
    await box.begin(0)
    for mode in ("smart", "paused", "smart"):
        await hub.live.operations.steer("CP001", 1, mode=mode)
        await hub.clock.sleep(100)
    assert box.limits() == [32, 0, 32]
    await hub.clock.sleep(500)
    assert {action for action, _ in box.calls} == {"SetChargingProfile"}
    sent = json.dumps(box.calls)
    assert not [word for word in ("validFrom", "validTo", "phaseToUse", "MaxProfile", "Recurring") if word in sent]
