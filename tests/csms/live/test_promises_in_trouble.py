"""What becomes of a promise when its car cannot be served, or the policy fails."""

import pytest

from tests.support.hub import in_hub
from tests.support.ocpp_rig import both_versions

CONTROL = {"policy": "adaptive", "step_minutes": 5}


async def promised_car(hub, version="1.6", charger_id="CP001", kwh=11):
    """It needs half of its hour at 22 kW."""
    box = await hub.connect(version, charger_id)
    await box.begin()
    await hub.live.operations.declare(charger_id, 1, energy_kwh=kwh, leaves_at=hub.clock.now() + 3600)
    await hub.clock.sleep(10)
    return box


async def hold(hub, box, how):
    if how == "paused":
        await hub.live.operations.steer("CP001", 1, mode="paused")
    elif how == "faulted":
        await box.say("Faulted")
    else:
        await box.cut()


@both_versions
@pytest.mark.parametrize("how", ["paused", "faulted", "offline"])
@in_hub
async def test_a_car_that_cannot_be_served_is_reported_just_before_it_is_too_late(hub, version, how):
    await hub.start(control=CONTROL)
    await hold(hub, await promised_car(hub, version), how)
    await hub.clock.sleep(20 * 60)
    assert (hub.view().shortfall_kwh, "need_unmet" in hub.alarms) == (None, False)
    await hub.clock.sleep(10 * 60)
    assert (0.1 < hub.view().shortfall_kwh < 2, "need_unmet" in hub.alarms) == (True, True)


@pytest.mark.parametrize(("policy", "is_full"), [("fifs", False), ("adaptive", True)])
@in_hub
async def test_neither_fifs_nor_a_full_car_gives_a_report(hub, policy, is_full):
    await hub.start(control=CONTROL | {"policy": policy})
    box = await promised_car(hub, kwh=21)
    if is_full:
        await box.say("SuspendedEV")
        await hub.clock.sleep(900)
    await hold(hub, box, "paused")
    await hub.clock.sleep(1800)
    assert hub.view().shortfall_kwh is None


class Failing:
    def plan(self, snapshot):
        raise RuntimeError("no optimum")


@pytest.mark.parametrize(("policy", "limit_a"), [("adaptive", 16), ("fifs", 0)])
@in_hub
async def test_a_promise_comes_first_while_fifs_stands_in_for_the_policy_that_made_it(hub, policy, limit_a):
    await hub.start(
        [{"circuit": "feed", "priority": 1}, {"circuit": "feed"}],
        circuits=[{"id": "feed", "limit_a": 16}],
        control=CONTROL | {"policy": policy},
        prepare=lambda live: setattr(live.planner, "policy", Failing()),
    )
    await (await hub.connect()).begin()
    box = await promised_car(hub, charger_id="CP002", kwh=10)
    await hub.clock.sleep(400)
    assert (hub.live.planner.planned_by, box.limits()[-1]) == ("fifs", limit_a)
