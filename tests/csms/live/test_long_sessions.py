"""A car that stays for days, on a charger that repeats every minute's samples when it leaves."""

import pytest
from pytest import approx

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
