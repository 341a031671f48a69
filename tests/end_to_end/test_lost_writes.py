"""The worst failover: the store comes back without its last writes, and the node that made them is gone too."""

from contextlib import AsyncExitStack

import pytest

from classcharge.clock import SimulatedClock
from classcharge.config import Site
from classcharge.csms.node import Node
from classcharge.simulator.live.cars import Car
from tests.support.full_load import BusyHub, hub_settings, stored_sessions
from tests.support.programs import free_port
from tests.support.stores import START, RedisServer
from tests.support.waiting import eventually


@pytest.mark.parametrize("version", ["1.6", "2.0.1"])
def test_no_circuit_is_overloaded_and_only_what_the_manual_says_is_lost(tmp_path, version):
    clock, port = SimulatedClock(START), free_port()

    async def main(redis):
        sections = {"ocpp": {"listen": f"127.0.0.1:{port}"}, "store": {"url": redis.url, "lease_s": 60}}
        settings = hub_settings(6, ranked=False, **sections)
        settings["chargers"][0]["priority"] = 1
        site, url = Site.model_validate(settings), f"ws://127.0.0.1:{port}/ocpp"
        async with AsyncExitStack() as stack, AsyncExitStack() as nodes:
            await nodes.enter_async_context(Node(site, tmp_path, clock))
            hub = await stack.enter_async_context(BusyHub(settings, clock, url, hours=0, share_201=version != "1.6"))
            begun, ended, brief, *throughout = hub.connectors
            ended.plug(Car(), "ENDED")
            for connector in throughout:
                connector.plug(Car(), "THROUGHOUT")
            await clock.sleep(400)
            redis.client.save()
            begun.plug(Car(), "BEGUN")
            brief.plug(Car(), "BRIEF")
            await hub.sees(lambda: begun.current_a > 20)
            ended.unplug()
            brief.unplug()
            await clock.sleep(5)
            with clock.hold():
                await nodes.aclose()
                redis.kill()
                redis.start()
                redis.client.delete("classcharge:site:lease")  # It would run out in real time.
                successor = await nodes.enter_async_context(Node(site, tmp_path, clock))
                await eventually(lambda: successor.live)
            await clock.sleep(600)
            await hub.at_full_load()
            assert await hub.finish()
            assert hub.grid.overloads == []
            return hub.sessions, await stored_sessions(successor.store)

    with RedisServer(tmp_path / "redis", "--appendonly", "no") as redis:
        real, booked = clock.run(main(redis))
    assert sorted(
        (each["charger_id"], [flag for flag in each["flags"] if flag != "missing_events"]) for each in booked
    ) == [
        ("CP001", ["missing_start"]),
        ("CP002", ["missing_stop"]),
        *((name, []) for name in ("CP004", "CP005", "CP006")),
    ]
    real_kwh = {session.charger_id: session.energy_kwh for session in real}
    for each in booked:
        lost_kwh = real_kwh[each["charger_id"]] - each["energy_kwh"]
        assert -0.002 < lost_kwh < (0.002 if each["token"] == "THROUGHOUT" else 1)
