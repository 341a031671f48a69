import pytest

from classcharge.testing import async_charger_fleet, charger_fleet  # noqa: F401
from tests.support.stock_csms import StockCsms


@pytest.fixture
def csms():
    with StockCsms().in_thread() as running:
        yield running
