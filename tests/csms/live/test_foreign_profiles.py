"""A charger is controlled only once it is known to hold no profile of another system."""

import pytest

from tests.support.hub import in_hub
from tests.support.ocpp_rig import both_versions
from tests.support.shared_circuit import HUNGRY, leave_profile, shared_circuit

UNCLEARABLE = ("ClearChargingProfile",)
SILENT = ("GetCompositeSchedule", "GetChargingProfiles")


def charging_under(level, amperes=32, **profile):
    def as_found(world):
        world.connectors[0].plug(HUNGRY, "A")
        leave_profile(world.connectors[0].station, level, amperes, **profile)

    return as_found


def ours(station):
    return all(profile.id in (101, 201) and profile.level == 0 for profile in station.profiles)


@both_versions
@pytest.mark.parametrize(
    ("level", "first"),
    [
        (32, {"max_stack_level": 32}),
        (32, {"max_stack_level": 32, "hides_stack_level": True}),
        (32, {"max_stack_level": 32, "max_keys": 1}),
        (32, {"max_stack_level": 32, "hides_stack_level": True, "unsupported": SILENT}),
        (5000, {"max_stack_level": 5000}),
        (0, {}),
    ],
    ids=["level 32", "unknown level", "one key", "says nothing", "level 5000", "level 0"],
)
@pytest.mark.parametrize("profile", [{}, {"connector_id": 0}, {"purpose": "TxProfile"}], ids=str)
@in_hub
async def test_a_leftover_under_a_charging_car_is_gone_before_others_get_current(hub, version, level, first, profile):
    async with shared_circuit(hub, version, first=first, as_found=charging_under(level, **profile)) as site:
        site.b.plug(HUNGRY, "B")
        await site.sleep(240)
        assert ours(site.a.station)
        assert (sum(site.currents_a), site.world.grid.overloads) == (32, [])
        site.a.unplug()
        await site.sleep(60)
        assert (site.a.limit_a, site.b.current_a, hub.alarms) == (0, 32, set())


@both_versions
@in_hub
async def test_without_room_for_its_maximum_it_is_never_left_without_a_limit(hub, version):
    limits_a = []

    def as_found(world):
        charging_under(3, 10)(world)
        connector = world.connectors[0]
        store, refresh = connector.station.smart_charging, connector.station.smart_charging._on_change
        store._on_change = lambda: (limits_a.append(connector.limit_a), refresh())

    async with shared_circuit(hub, version, [{}], limit_a=16, as_found=as_found) as site:
        await site.sleep(100)
        assert (ours(site.a.station), site.a.current_a, max(limits_a)) == (True, 16, 16)


@in_hub
async def test_refusals_that_a_leftover_caused_do_not_end_the_search_for_a_dialect(hub):
    first = {"kinds": ("Relative",), "refuses_with_error": True}
    async with shared_circuit(hub, "2.0.1", [{}], 16, first, charging_under(0, connector_id=0)) as site:
        await site.sleep(200)
        assert (ours(site.a.station), site.a.current_a, hub.alarms) == (True, 16, set())


@both_versions
@in_hub
async def test_a_clearing_that_was_cut_short_is_done_again(hub, version):
    def as_found(world):
        charging_under(8)(world)
        station = world.connectors[0].station
        remove = station.smart_charging.remove

        def drop_once(profiles):
            station.smart_charging.remove = remove
            station.link.drop(10)
            return False

        station.smart_charging.remove = drop_once

    async with shared_circuit(hub, version, as_found=as_found) as site:
        await hub.restart()
        site.b.plug(HUNGRY, "B")
        await site.sleep(200)
        assert (ours(site.a.station), sum(site.currents_a), site.world.grid.overloads) == (True, 32, [])


@both_versions
@pytest.mark.parametrize("unsupported", [UNCLEARABLE, UNCLEARABLE + SILENT], ids=["shows it", "says nothing"])
@in_hub
async def test_one_that_cannot_be_cleared_counts_at_its_maximum_with_an_alarm(hub, version, unsupported):
    async with shared_circuit(hub, version, first={"unsupported": unsupported}, as_found=charging_under(8)) as site:
        site.b.plug(HUNGRY, "B")
        await site.sleep(600)
        assert (site.b.current_a, site.world.grid.overloads) == (0, [])
        assert site.alarm("foreign_profiles").subject == "CP001"


@both_versions
@pytest.mark.parametrize(
    ("unsupported", "dialect"),
    [(UNCLEARABLE, {}), (UNCLEARABLE + SILENT, {"check_profiles": False})],
    ids=["it shows that it is clean", "the site file vouches for it"],
)
@in_hub
async def test_one_that_cannot_be_cleared_and_holds_nothing_is_controlled(hub, version, unsupported, dialect):
    async with shared_circuit(hub, version, [{"dialect": dialect}, {}], first={"unsupported": unsupported}) as site:
        site.b.plug(HUNGRY, "B")
        await site.sleep(100)
        assert (site.b.current_a, hub.alarms) == (32, set())


@both_versions
@pytest.mark.parametrize("reconnects", [True, False], ids=["while it was away", "behind our back"])
@in_hub
async def test_a_profile_that_comes_later_is_found_and_cleared(hub, version, reconnects):
    async with shared_circuit(hub, version) as site:
        await site.sleep(600)
        leave_profile(site.a.station, 4, 20)
        if reconnects:
            site.a.station.link.drop(30)
        else:
            site.a.plug(HUNGRY, "A")
            await site.sleep(10)
            leave_profile(site.a.station, 5, 32, purpose="TxProfile")
            await hub.live.operations.steer("CP001", 1, mode="paused")
        await site.sleep(200)
        assert (ours(site.a.station), site.a.limit_a) == (True, 0)
