"""Cars go on charging on chargers that say little, or say it oddly."""

import pytest

from tests.support.hub import in_hub
from tests.support.ocpp_rig import both_versions

FEED = {"circuits": [{"id": "feed", "limit_a": 40}]}
ON_FEED = [{"circuit": "feed"}] * 2


async def charging(hub, version="1.6", charger_id="CP001"):
    box = await hub.connect(version, charger_id)
    await box.begin()
    await box.say("Charging")
    return box


@in_hub
async def test_a_car_that_resumes_is_noticed_by_its_status_alone_and_served_at_once(hub):
    box = await charging(hub)
    await box.say("SuspendedEV")
    await hub.clock.sleep(620)
    assert (box.limits()[-1], hub.reason()) == (8, "full")
    await box.say("Charging")
    await hub.clock.sleep(10)
    assert box.limits()[-2:] == [8, 32]


@pytest.mark.parametrize("status", ["Faulted", "Finishing"])
@in_hub
async def test_a_session_that_cannot_charge_and_sends_no_stop_yields_its_current(hub, status):
    await hub.start(ON_FEED, **FEED)
    broken, box = [await charging(hub, charger_id=name) for name in ("CP001", "CP002")]
    await broken.say(status)
    await hub.clock.sleep(400)
    assert box.limits()[-1] == 32


@pytest.mark.parametrize(
    "sample",
    [
        pytest.param(lambda minute: {"wh": 0}, id="no meter behind the register"),
        pytest.param(lambda minute: {"wh": 184 * minute // 1000 * 1000}, id="whole kWh"),
        pytest.param(lambda minute: {"wh": 60 * minute // 100 * 100}, id="tenths of a kWh"),
        pytest.param(lambda minute: {"wh": 368 * minute, "watts": 22_080, "amperes": (0, 0, 0)}, id="no currents"),
        pytest.param(lambda minute: {"wh": 368 * minute, "watts": 0}, id="no power"),
    ],
)
@in_hub
async def test_a_car_that_charges_is_not_taken_for_full(hub, sample):
    box = await charging(hub)
    for minute in range(1, 13):
        await hub.clock.sleep(60)
        await box.sample(**sample(minute))
    assert set(box.limits()) == {32}


@in_hub
async def test_a_fine_register_that_stands_still_shows_a_full_car_whatever_the_status(hub):
    box = await charging(hub)
    for wh in (368, 736, 1000, 1000, 1000, 1000, 1000, 1000, 1000):
        await hub.clock.sleep(60)
        await box.sample(wh)
    assert hub.reason() == "full"


@in_hub
async def test_a_car_is_counted_on_all_phases_if_the_one_current_does_not_explain_its_power(hub):
    await hub.start([{"circuit": "feed"}, {"circuit": "feed", "phases": 1, "rotation": "L2L3L1"}], **FEED)
    first, second = [await charging(hub, charger_id=name) for name in ("CP001", "CP002")]
    for minute in range(1, 7):
        await hub.clock.sleep(60)
        await first.sample(230 * minute, watts=690 * first.limits()[-1], amperes=first.limits()[-1:])
    assert (first.limits()[-1], second.limits()[-1]) == (20, 20)


@pytest.mark.parametrize("values", [{"watts": 11_000_000}, {"amperes": (16_000,) * 3}], ids=["power", "current"])
@in_hub
async def test_a_value_in_the_wrong_unit_does_not_stop_the_site(hub, values):
    await hub.start(2)
    odd, box = [await charging(hub, charger_id=name) for name in ("CP001", "CP002")]
    await hub.clock.sleep(60)
    await odd.sample(183, **values)
    await hub.clock.sleep(10)
    assert (odd.limits(), box.limits()) == ([32], [32])
    assert hub.connector().power_kw <= 22


@both_versions
@in_hub
async def test_a_stop_that_no_status_follows_raises_no_alarm(hub, version):
    box = await charging(hub, version)
    if version == "2.0.1":
        await box.event("Updated", 0, transactionInfo={"transactionId": box.transaction, "chargingState": "Charging"})
    await hub.clock.sleep(60)
    await box.end(300)
    await hub.clock.sleep(200)
    assert (hub.alarms, hub.connector().status) == (set(), "finishing")


@in_hub
async def test_a_charger_without_meter_values_is_trusted_again_once_its_unexplained_charging_is_over(hub):
    box = await hub.connect()
    await box.say("Charging")
    await hub.clock.sleep(150)
    assert hub.alarms == {"ignores_limits"}
    await box.say("Available")
    await box.begin()
    await hub.clock.sleep(40)
    assert (box.limits(), hub.alarms) == ([32], set())


@in_hub
async def test_a_car_that_draws_before_its_first_limit_still_gets_its_share(hub):
    box = await hub.connect()
    await hub.clock.sleep(0.1)
    await box.begin()
    await box.sample(0, watts=9660, amperes=(14, 14, 14))
    await hub.clock.sleep(5)
    assert box.limits() == [32]
