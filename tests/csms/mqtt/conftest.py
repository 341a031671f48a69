import pytest

from classcharge.clock import SimulatedClock
from classcharge.csms.mqtt.broker import embedded_broker


@pytest.fixture(scope="module")
def url():
    with embedded_broker() as port:
        yield f"mqtt://127.0.0.1:{port}"


@pytest.fixture
def clock():
    return SimulatedClock(1_700_000_000)
