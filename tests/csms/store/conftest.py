import pytest

from classcharge.clock import Clock
from classcharge.csms.store import open_store, program
from tests.support.stores import RedisServer, site_with


@pytest.fixture
def server(tmp_path):
    with RedisServer(tmp_path / "redis") as server:
        yield server


@pytest.fixture(params=["embedded", "bundled", "external"])
def site(request, monkeypatch):
    if request.param == "bundled":
        monkeypatch.setattr(program, "installed_server", lambda: None)
    return site_with(url=request.getfixturevalue("server").url) if request.param == "external" else site_with()


@pytest.fixture
async def store(site, tmp_path):
    async with open_store(site, tmp_path, Clock()) as store:
        yield store
