"""What a composite schedule says of profiles that others wrote. Ours is 0 A, and 8 A after an hour."""

import pytest

from classcharge.config.wiring import Wiring
from classcharge.controller.regulator.schedules import shows_foreign
from classcharge.controller.safety.envelope import Envelope, Limit
from classcharge.csms.contract.commands import Result
from classcharge.csms.ocpp.adapter import read_schedule
from tests.support.power import START, site_of

IDLE = Envelope(Wiring(site_of(1)).outlets[0], (Limit("default", 8, START + 3600),), empty=True)
GRANT = Limit("transaction", 16, end=START + 1800, grant=True)
CHARGING = IDLE._replace(limits=(*IDLE.limits, GRANT), empty=False, transaction_id="1")


@pytest.mark.parametrize(
    ("envelope", "periods", "unit", "verdict"),
    [
        (IDLE, [(0, 0), (3615, 8)], "A", False),
        (IDLE, [(0, 0), (3615, 5520)], "W", False),
        (IDLE, [(0, 8)], "A", True),
        (IDLE, [(0, 11040)], "W", True),
        (IDLE, [(0, 0), (3615, 8), (40_000, 20)], "A", True),
        (IDLE, [(0, 32)], "A", None),
        (IDLE, [], "A", None),
        (IDLE, [(1_700_000_000, 20)], "A", None),
        (IDLE, [(0, 20), (0, 20)], "A", None),
        (CHARGING, [(0, 16), (1785, 0), (3615, 8)], "A", None),
        (CHARGING, [(0, 16)], "A", True),
        (CHARGING, [(0, 32)], "A", True),
    ],
)
def test_a_schedule_proves_something_only_where_it_can(envelope, periods, unit, verdict):
    periods = [{"startPeriod": start, "limit": limit} for start, limit in periods]
    reply = Result(outcome="accepted", data={"schedule": {"chargingRateUnit": unit, "chargingSchedulePeriod": periods}})
    assert shows_foreign(envelope, read_schedule(reply, 230).data.get("schedule", ()), START) is verdict
