"""An external server that comes back without its last writes."""

from contextlib import suppress

import pytest

from classcharge.clock import Clock
from classcharge.csms.store import journal, open_store
from classcharge.csms.store.changes import Append, Put, SaveSession
from classcharge.errors import UnavailableError
from tests.support.stores import START, RedisServer, a_session, site_with
from tests.support.waiting import eventually

LIMIT = Put("connectors", "CP1/1", {"amperes": 6})


@pytest.fixture
def forgetful(tmp_path):
    """It comes back as it was at its last SAVE."""
    with RedisServer(tmp_path / "redis", "--appendonly", "no") as server:
        yield server


def crash(server):
    server.kill()
    server.start()


async def test_the_process_that_made_them_makes_them_again_once(forgetful, tmp_path):
    async with open_store(site_with(url=forgetful.url), tmp_path, Clock()) as store:
        await store.commit(LIMIT, SaveSession(a_session(1)), Append("samples", 1, START, "kept"))
        forgetful.client.save()
        for number in (1, 2):
            await store.commit(SaveSession(a_session(number, ended_at=START)), Append("samples", 1, START, "lost"))
        for _ in range(2):
            crash(forgetful)
            await eventually(lambda: _written(store))
            assert [entry.value for entry in await store.entries("samples", 1)] == ["kept", "lost", "lost"]
            assert (await store.open_sessions(), await store.last_session_id()) == ([], 2)
            assert await store.table("connectors")


async def test_writes_that_are_too_old_to_be_made_again_put_the_limits_in_doubt(forgetful, tmp_path, monkeypatch):
    monkeypatch.setattr(journal, "MAX_ARGUMENTS", 8)
    async with open_store(site_with(url=forgetful.url), tmp_path, Clock()) as store:
        await store.commit(LIMIT)
        forgetful.client.save()
        for number in range(3):
            await store.commit(Put("t", number, number))
        crash(forgetful)
        await eventually(lambda: _written(store))
        assert (await store.table("t"), await store.table("connectors")) == ({"1": 1, "2": 2}, {})


@pytest.mark.parametrize(
    ("durable", "restarted", "trusted"), [("no", True, False), ("no", False, True), ("yes", True, True)]
)
async def test_a_successor_doubts_a_server_that_may_have_lost_writes(tmp_path, durable, restarted, trusted):
    with RedisServer(tmp_path / "redis", "--appendonly", durable) as server:
        async with open_store(site_with(url=server.url), tmp_path, Clock()) as store:
            await store.commit(LIMIT, SaveSession(a_session(1)))
        server.client.save()
        if restarted:
            crash(server)
        async with open_store(site_with(url=server.url), tmp_path, Clock()) as store:
            await store.commit()
            assert bool(await store.table("connectors")) == trusted
            assert await store.last_session_id() == (1 if trusted else 1001)


async def _written(store):
    with suppress(UnavailableError):
        await store.commit()
        return True
