import asyncio
import threading

import pytest

from classcharge.errors import InputError, UnavailableError
from classcharge.testing import Car, ConnectorState, Fleet, charger_fleet  # noqa: F401
from tests.support.mock_csms import in_thread
from tests.support.programs import free_port

# ruff: noqa: F811


@pytest.fixture
def csms():
    with in_thread() as running:
        yield running


def test_a_plain_test_drives_both_versions(csms, charger_fleet):
    fleet = charger_fleet(csms.url, password="secret", speed=100)
    assert [fleet.connector(name).ocpp_version for name in fleet.charger_ids] == ["1.6", "2.0.1"]
    for name in fleet.charger_ids:
        fleet.plug(name, car=Car(need_kwh=0.1))
    fleet.wait_for(lambda: all(fleet.connector(name).status == "SuspendedEV" for name in fleet.charger_ids))
    fleet.fault("dropped_socket", "CP001", duration_s=0)
    fleet.unplug("CP001")
    assert fleet.finish()["energy_delivered_kwh"] == pytest.approx(csms.booked_kwh(), abs=0.002)
    assert [session.energy_kwh for session in fleet.sessions()] == pytest.approx([0.1, 0.1], abs=0.002)


def test_a_scenario_brings_its_own_cars(csms, charger_fleet):
    fleet = charger_fleet(
        csms.url, chargers=["A", "B"], connectors=20, ocpp_version="1.6", scenario="june-city", speed=600
    )
    fleet.wait_for(lambda: csms.received("StartTransaction"))
    assert fleet.report()["chargers"] == {"1.6": 2, "2.0.1": 0}


async def test_an_async_test_starts_it_in_a_thread(csms, charger_fleet):
    fleet = await asyncio.to_thread(charger_fleet, csms.url, chargers=1, speed=100)
    assert fleet.connector("CP001") == ConnectorState("Available", True, "1.6", 32, 0, 0)


def test_mistakes_are_named(csms, charger_fleet):
    fleet = charger_fleet(csms.url, speed=100)
    with pytest.raises(InputError, match="no connector 2"):
        fleet.plug("CP001", 2)
    with pytest.raises(InputError, match="not a fault"):
        fleet.fault("flood")
    with pytest.raises(TimeoutError):
        fleet.wait_for(lambda: False, 0.02)
    with pytest.raises(InputError, match="id 'a/b'"):
        charger_fleet(csms.url, chargers=["a/b"])


def test_a_fleet_that_cannot_connect_leaves_no_thread():
    with pytest.raises(UnavailableError), Fleet(f"ws://127.0.0.1:{free_port()}", speed=100, timeout_s=0.1):
        pass
    assert "charger fleet" not in [thread.name for thread in threading.enumerate()]
