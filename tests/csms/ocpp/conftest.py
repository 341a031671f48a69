import pytest

from tests.support.ocpp_rig import Rig


@pytest.fixture
def rig():
    return Rig()
