import asyncio
import socket

import pytest
from pydantic import TypeAdapter

from classcharge.clock import Clock
from classcharge.config.ocpp import Ocpp
from classcharge.csms.contract import events
from classcharge.csms.contract.commands import Reset, Result, SetProfile
from classcharge.csms.ocpp.gateway import Gateway
from classcharge.errors import UnavailableError
from tests.support.ocpp_rig import SILENCE, START, TIME, both_versions, simulated


def fail_for(rig, seconds, kind=events.TransactionReport):
    until = rig.clock.now() + seconds

    async def fail(event):
        if isinstance(event, kind) and rig.clock.now() < until:
            raise UnavailableError("the store is down")

    rig.before_event = fail


@both_versions
@simulated
async def test_a_charger_connects_boots_and_is_ready_without_delay(rig, version):
    charger = await rig.connect(version)
    assert await charger.boot() == {"status": "Accepted", "currentTime": TIME, "interval": 300}
    await rig.settle()
    connected, booted, ready = rig.events
    assert (connected.version, connected.password_index, booted.vendor) == (version, 0, "Acme")
    assert (ready.link_id, ready.received_at) == (connected.link_id, START)


async def test_a_taken_port_is_one_line(rig):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        with pytest.raises(
            UnavailableError, match=f"^cannot listen for chargers on {address}: Address already in use$"
        ):
            await Gateway(Ocpp(listen=address), rig, Clock()).__aenter__()


@simulated
async def test_shutdown_says_service_restart_and_leaves_no_task(rig):
    before = asyncio.all_tasks()
    charger = await rig.ready()
    _, idle = await asyncio.open_connection("127.0.0.1", rig.gateway.port)
    await rig.gateway.__aexit__()
    assert await charger.closed() == 1012
    assert isinstance(rig.events[-1], events.Disconnected)
    await rig.settle()
    assert asyncio.all_tasks() == before
    idle.close()


@both_versions
@simulated
async def test_a_transaction_is_acknowledged_only_once_the_backend_has_it(rig, version):
    charger = await rig.ready(version)
    fail_for(rig, 10)
    start = asyncio.create_task(charger.exchange(*charger.start_call()))
    await rig.settle(9)
    assert not start.done()
    assert (await start)[0] == 3
    assert len(rig.told(events.TransactionReport)) == 1


@both_versions
@simulated
async def test_a_long_outage_closes_the_socket_and_uses_up_no_attempt(rig, version):
    charger = await rig.ready(version)
    fail_for(rig, 3600)
    began = rig.clock.now()
    assert await charger.exchange(*charger.start_call()) is None
    assert await charger.closed() == 1013
    assert rig.clock.now() - began < 30


@simulated
async def test_a_backend_that_is_slow_to_fail_uses_up_no_attempt_either(rig):
    async def fail_slowly(event):
        await rig.clock.sleep(8)
        raise UnavailableError("no node controls the site")

    charger = await rig.ready()
    rig.before_event, began = fail_slowly, rig.clock.now()
    assert await charger.exchange(*charger.start_call()) is None
    assert rig.clock.now() - began < 30


@simulated
async def test_heartbeats_and_commands_pass_a_call_that_is_held(rig):
    charger = await rig.ready()
    fail_for(rig, 10)
    start = asyncio.create_task(charger.exchange(*charger.start_call()))
    await rig.settle()
    assert await charger.call("Heartbeat") == {"currentTime": "2030-03-04T08:00:30Z"}
    assert (await rig.send(Reset())).outcome == "accepted"
    assert not start.done()
    await start


@simulated
async def test_a_failing_backend_costs_one_call_and_not_the_socket(rig):
    charger = await rig.ready()

    async def crash(event):
        raise RuntimeError("secret detail")

    rig.before_event = crash
    frame = await charger.exchange("Authorize", {"idTag": "A"})
    assert frame[2] == "InternalError"
    assert "secret" not in str(frame)
    rig.before_event = None
    await charger.status()


@simulated
async def test_the_newest_connection_wins_and_the_old_one_ends_first(rig):
    old = await rig.ready()
    new = await rig.ready()
    assert await old.closed() == 1000
    links = [(type(event).__name__, event.link_id) for event in rig.told(events.Connected | events.Disconnected)]
    first, second = links[0][1], links[2][1]
    assert links == [("Connected", first), ("Disconnected", first), ("Connected", second)]
    assert (await rig.send(Reset())).outcome == "accepted"
    assert new.payloads("Reset")


@simulated
async def test_two_chargers_with_one_id_raise_an_alarm(rig):
    for _ in range(6):
        await rig.connect()
    await rig.settle()
    assert [(notice.kind, notice.alarming) for notice in rig.told(events.Notice)] == [("duplicate_id", True)]


@simulated
async def test_the_version_belongs_to_the_connection(rig):
    await rig.ready("1.6")
    charger = await rig.ready("2.0.1")
    await rig.send(Reset())
    assert charger.payloads("Reset") == [{"type": "OnIdle"}]


@simulated
async def test_a_stop_sent_just_before_hanging_up_is_still_booked(rig):
    charger = await rig.ready()
    await charger.socket.send(f'[2,"9","StopTransaction",{{"transactionId":41,"meterStop":9,"timestamp":"{TIME}"}}]')
    await charger.socket.close()
    await rig.settle()
    assert [type(event) for event in rig.events[-2:]] == [events.TransactionReport, events.Disconnected]


@simulated
async def test_a_replay_tells_a_new_leader_of_live_sockets_only(rig):
    rig.admit("CP1")
    rig.admit("CP2")
    charger, gone = await rig.ready(), await rig.ready(charger_id="CP2")
    await charger.status("Preparing")
    await charger.status("Charging")
    await gone.cut()
    await rig.settle()
    connected, booted, status, ready = rig.gateway.replay()
    assert (connected.charger_id, booted.model, status.status) == ("CP1", "One", "charging")
    assert (ready.link_id, ready.cleared_profiles) == (connected.link_id, False)
    assert (await rig.send(Reset(), "CP2")).outcome == "not_sent"


@simulated
async def test_a_command_that_waited_is_fenced_at_the_last_moment(rig):
    fenced = False
    gateway = Gateway(Ocpp(listen="127.0.0.1:0"), rig, rig.clock, may_send=lambda: not fenced)
    rig.gateway = await rig.stack.enter_async_context(gateway)
    charger = await rig.ready(replies={"Reset": SILENCE})
    first, second = (asyncio.create_task(rig.send(Reset(hard=hard))) for hard in (False, True))
    await rig.settle()
    fenced = True
    assert [(await first).outcome, (await second).outcome] == ["unknown", "not_sent"]
    assert charger.payloads("Reset") == [{"type": "Soft"}]
    assert (rig.gateway.counters["calls_unknown"], rig.gateway.counters["calls_not_sent"]) == (1, 1)


@simulated
async def test_an_operator_can_disconnect_a_charger(rig):
    charger = await rig.ready()
    await rig.gateway.disconnect("CP1", "é" * 200)
    assert await charger.closed() == 1000
    assert not rig.gateway.is_connected("CP1")


@both_versions
@simulated
async def test_everything_that_crosses_nodes_survives_json(rig, version):
    charger = await rig.ready(version)
    await charger.status()
    await charger.exchange(*charger.start_call())
    profile = SetProfile(connector_id=1, purpose="default", periods=((0, 0), (600, 8)), start=int(START))
    result = await rig.send(profile)
    assert isinstance(result, Result)
    for value in [*rig.events, profile, result, rig.admissions["CP1"], *await rig.gateway.frames("CP1")]:
        adapter = TypeAdapter(type(value))
        assert adapter.validate_json(adapter.dump_json(value)) == value
