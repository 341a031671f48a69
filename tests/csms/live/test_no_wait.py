"""A car that could charge does, or an alarm says why not."""

from dataclasses import replace

import pytest

from tests.support.hub import in_hub
from tests.support.ocpp_rig import both_versions
from tests.support.shared_circuit import HUNGRY, shared_circuit

ONE_PHASE = replace(HUNGRY, phases=1, max_current_a=16)
ROTATED = [{"rotation": rotation} for rotation in ("L1L2L3", "L2L3L1", "L3L1L2")]


@both_versions
@in_hub
async def test_one_phase_cars_that_arrive_together_each_get_their_phase_and_keep_it(hub, version):
    async with shared_circuit(hub, version, ROTATED, limit_a=20, safety={"handover_s": 600}) as site:
        for number, connector in enumerate(site.world.connectors):
            connector.plug(ONE_PHASE, f"T{number}")
        await site.sleep(240)
        for _ in range(240):
            assert site.currents_a == [16, 16, 16]
            await site.sleep(5)
        assert site.world.grid.overloads == []


@in_hub
async def test_a_transaction_that_awaits_its_card_holds_nothing_and_is_not_full(hub):
    async with shared_circuit(hub, "2.0.1", first={"start_point": "EVConnected"}) as site:
        site.a.plug(HUNGRY, None)
        site.b.plug(HUNGRY, "B")
        await site.sleep(60)
        assert (site.a.limit_a, site.b.current_a) == (0, 32)
        await site.sleep(240)
        assert (hub.reason(), hub.view().activity) == ("unauthorised", "waiting")
        site.a.show_token("A")
        await site.sleep(40)
        assert site.a.current_a >= 6
        assert (sum(site.currents_a), site.world.grid.overloads) == (32, [])


@pytest.mark.parametrize("fixed", [False, True], ids=["it can be told otherwise", "it cannot"])
@in_hub
async def test_a_charger_that_starts_only_once_energy_flows_charges(hub, fixed):
    first = {"start_point": "EnergyTransfer", "fixed_start_point": fixed}
    async with shared_circuit(hub, "2.0.1", first=first) as site:
        site.b.plug(HUNGRY, "B")
        await site.sleep(60)
        site.a.plug(HUNGRY, "A")
        await site.sleep(60)
        assert site.a.current_a >= 6
        assert hub.live.registry.charger("CP001").dialect.starts_on_current == fixed
        site.a.unplug()
        await site.sleep(70)
        assert (site.a.limit_a, site.b.current_a, site.world.grid.overloads) == (0, 32, [])


@both_versions
@in_hub
async def test_a_charger_that_stops_on_a_pause_is_started_again_and_not_paused_again(hub, version):
    async with shared_circuit(hub, version, [{}, {"priority": 1}], first={"stops_on_zero": True}) as site:
        site.a.plug(HUNGRY, "A")
        await site.sleep(200)
        site.b.plug(HUNGRY, "B")
        await site.sleep(200)
        assert site.alarm("stopped_by_pause").subject == "CP001/1"
        await hub.restart()
        await site.sleep(900)
        assert site.currents_a == [6, 26]
        assert [each.token for each in await hub.sessions()] == ["A", "B", "A"]


@both_versions
@in_hub
async def test_a_driver_who_leaves_during_a_pause_is_not_taken_for_such_a_charger(hub, version):
    async with shared_circuit(hub, version) as site:
        site.a.plug(HUNGRY, "A")
        await site.sleep(60)
        await hub.live.operations.steer("CP001", 1, mode="paused")
        await site.sleep(5)
        site.a.stop("Local")
        await site.sleep(15)
        site.a.unplug()
        await site.sleep(120)
        assert hub.alarms == set()


@both_versions
@in_hub
async def test_a_charger_that_never_answers_a_profile_raises_an_alarm_and_stays_connected(hub, version):
    async with shared_circuit(hub, version, first={"unanswered": ("SetChargingProfile",)}) as site:
        await site.sleep(130)
        for _ in range(60):
            assert "no reply in time" in site.alarm("refuses_limits").message
            await site.sleep(30)
        assert hub.node.gateway.counters["connections"] <= 3


@both_versions
@pytest.mark.parametrize("max_a", [16, 32])
@in_hub
async def test_a_charger_that_spreads_watts_over_all_phases_still_gives_the_amperes(hub, version, max_a):
    first = {"units": ("W",), "ignores_number_phases": True}
    async with shared_circuit(hub, version, [{}], limit_a=max_a, first=first, safety={"handover_s": 600}) as site:
        car = replace(ONE_PHASE, max_current_a=32)
        site.a.plug(car, "A")
        await site.sleep(600)
        assert site.a.current_a == max_a
        site.a.unplug()
        await hub.restart()
        await site.sleep(30)
        site.a.plug(car, "B")
        await site.sleep(20)
        for _ in range(60):
            assert site.a.current_a == max_a
            await site.sleep(10)


@both_versions
@in_hub
async def test_a_charger_that_accepts_a_limit_and_offers_nothing_raises_an_alarm(hub, version):
    async with shared_circuit(hub, version) as site:
        site.a.station.smart_charging.frozen_until = hub.clock.now() + 1000
        site.a.plug(HUNGRY, "A")
        await site.sleep(200)
        assert "has accepted 32 A" in site.alarm("withholds_current").message


@both_versions
@in_hub
async def test_a_grant_that_never_expires_leaves_room_for_the_fallback_of_others(hub, version):
    def as_found(world):
        world.connectors[0].plug(HUNGRY, "A")

    chargers, premises = [{"dialect": {"expires": False}}, {}], {"fallback_current_a": 6}
    async with shared_circuit(hub, version, chargers, limit_a=20, as_found=as_found, site=premises) as site:
        await site.sleep(300)
        assert (site.a.current_a, site.b.station.smart_charging.specified(site.b, 2e9).current_a) == (14, 6)


@both_versions
@in_hub
async def test_a_pause_that_never_expires_is_lifted_after_a_restart(hub, version):
    chargers, premises = [{"dialect": {"expires": False}}], {"fallback_current_a": 6}
    async with shared_circuit(hub, version, chargers, limit_a=6, site=premises) as site:
        site.a.plug(HUNGRY, "A")
        await site.sleep(60)
        await hub.live.operations.steer("CP001", 1, mode="paused")
        await site.sleep(60)
        await hub.restart()
        await hub.live.operations.steer("CP001", 1, mode="smart")
        assert site.a.current_a == 0
        await site.sleep(120)
        assert site.a.current_a == 6


@both_versions
@in_hub
async def test_a_small_supply_gives_its_fallback_to_the_cars_with_the_nearest_deadlines(hub, version):
    premises = {"fallback_current_a": 6, "partial_fallback": True}
    async with shared_circuit(hub, version, [{}] * 5, limit_a=13, site=premises, safety={"handover_s": 600}) as site:
        assert sum(each.station.smart_charging.specified(each, 2e9).current_a for each in site.world.connectors) == 12
        for number, hours in ((3, 9), (4, 2), (5, 1)):
            site.world.connector(f"CP00{number}").plug(HUNGRY, f"T{number}")
            await site.sleep(5)
            await hub.live.operations.declare(f"CP00{number}", 1, leaves_at=hub.clock.now() + 3600 * hours)
        await site.sleep(60)
        await hub.stop()
        await site.sleep(700)
        assert (site.currents_a, site.world.grid.overloads) == ([0, 0, 0, 6, 6], [])
