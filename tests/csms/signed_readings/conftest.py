import pytest

from tests.support.hub import Hub


@pytest.fixture
def hub(tmp_path):
    return Hub(tmp_path)
