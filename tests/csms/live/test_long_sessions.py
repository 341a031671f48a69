"""A car that stays for days, on a charger that repeats every minute's samples when it leaves."""

import pytest
from pytest import approx

from classcharge.csms.ocpp.times import format_time
from tests.support.hub import in_hub
from tests.support.long_sessions import CHARGED_KWH, CHARGING_MINUTES, MINUTES_PER_DAY, long_end, register_wh
from tests.support.ocpp_rig import START, both_versions

MINUTES = 7 * MINUTES_PER_DAY
BEGAN = START - 60 * MINUTES


@both_versions
@pytest.mark.parametrize("sent_before", [True, False])
@in_hub
async def test_a_week_of_samples_in_the_stop_is_booked_whole_and_once(hub, version, sent_before):
    box = await hub.connect(version)
    await box.begin(register_wh(0), at=BEGAN)
    for minute in range(30, CHARGING_MINUTES + 1, 30) if sent_before else ():
        await box.sample(register_wh(minute), at=BEGAN + 60 * minute)
    end = long_end(version, box.transaction, BEGAN, MINUTES, box.sequence)
    for _ in range(2):
        await box.again(end)
        session = await hub.session()
        assert (session.energy_kwh, session.cost) == approx((CHARGED_KWH, 0.2 * CHARGED_KWH))
        assert (session.started_at, session.ended_at, session.flags) == (BEGAN, START, [])


@both_versions
@in_hub
async def test_samples_from_before_a_restart_of_the_register_count_once_when_the_stop_repeats_them(hub, version):
    box, began = await hub.connect(version), START - 13 * 600
    readings = list(enumerate([*range(1500, 15_001, 1500), 1500, 3000, 4500], 1))
    await box.begin(0, at=began)
    for number, wh in readings:
        await box.sample(wh, at=began + 600 * number)
    values = [
        {
            "timestamp": format_time(began + 600 * number),
            "sampledValue": [{"value": str(wh) if version == "1.6" else wh}],
        }
        for number, wh in readings
    ]
    action, payload = long_end(version, box.transaction, began, 130, box.sequence)
    repeats = {"meterStop": 4500, "transactionData": values} if version == "1.6" else {"meterValue": values}
    await box.again((action, payload | repeats))
    assert (await hub.session()).energy_kwh == approx(19.5)
