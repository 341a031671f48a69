"""What the client adds to redis-py: order, no repeats, and a connection that changes only in plain sight."""

import asyncio
import gc
import signal
import time
from contextlib import AsyncExitStack

import pytest

from classcharge.clock import Clock
from classcharge.csms.store import open_store
from classcharge.csms.store.changes import Put
from classcharge.errors import UnavailableError
from tests.support.stores import RedisServer, Sentinel, site_with
from tests.support.waiting import eventually


@pytest.fixture
async def opened(tmp_path):
    async with AsyncExitStack() as stack:
        yield lambda **settings: stack.enter_async_context(open_store(site_with(**settings), tmp_path, Clock()))


@pytest.fixture
async def store(opened, server):
    store = await opened(url=server.url)
    await store.commit()
    return store


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr("classcharge.csms.store.client.REPLY_TIMEOUT_S", 1.0)
    monkeypatch.setattr("classcharge.csms.store.endpoint.CONNECT_TIMEOUT_S", 1.0)


async def test_commands_keep_their_order_and_get_their_own_replies(store):
    values = [b"x" * (2_000_000 if n % 50 == 0 else 1) for n in range(200)]
    assert await asyncio.gather(*(store.client.call("RPUSH", "list", value) for value in values)) == [*range(1, 201)]


async def test_a_command_whose_reply_is_lost_is_not_sent_again(store, server):
    waiting = asyncio.create_task(store.client.call("BLPOP", "empty", 0))
    await eventually(lambda: server.client.info("clients")["blocked_clients"])
    server.client.client_kill_filter(_type="normal", skipme=True)
    with pytest.raises(UnavailableError):
        await waiting
    assert await store.client.call("PING") == b"PONG"
    assert server.client.info("commandstats")["cmdstat_blpop"]["calls"] == 1


@pytest.mark.parametrize("command", [("BLPOP", "empty", 0.2), ("NONSENSE",)])
async def test_a_cancelled_caller_disturbs_no_other(store, caplog, command):
    connection = store.client.connection
    cancelled = asyncio.create_task(store.client.call(*command))
    commit = store.commit(Put("t", "k", 1))
    await asyncio.sleep(0)
    cancelled.cancel()
    await commit
    assert ((await store.table("t"))["k"], store.client.connection) == (1, connection)
    gc.collect()
    assert not caplog.records


async def test_a_connection_that_is_closed_while_idle_shows_and_fails_no_commit(store, server):
    server.client.client_kill_filter(_type="normal", skipme=True)
    await eventually(lambda: store.client.connection is None)
    await store.commit(Put("t", "k", 1))
    server.kill()
    await eventually(lambda: not store.healthy)


async def test_callers_of_a_frozen_server_fail_together(store, server, impatient):
    server.process.send_signal(signal.SIGSTOP)
    for _ in "on the open connection", "while connecting":
        calls = [asyncio.create_task(store.client.call("SET", "k", b"x" * 1_000_000)) for _ in range(20)]
        await asyncio.wait(calls, return_when=asyncio.FIRST_COMPLETED)
        for _ in range(200):  # Turns of the loop, so that the machine's speed does not matter.
            await asyncio.sleep(0)
        assert all(call.done() and "no answer" in str(call.exception()) for call in calls)


async def test_a_reply_counts_if_it_came_while_this_process_stood_still(store, impatient):
    asyncio.get_running_loop().call_later(0.05, time.sleep, 1.5)
    assert await store.client.call("BLPOP", "empty", 0.2) is None


async def test_a_user_logs_in_over_a_unix_socket(opened, tmp_path_factory):
    folder = tmp_path_factory.mktemp("unix")
    with RedisServer(folder, "--unixsocket", folder / "s", password="other") as server:
        server.client.execute_command("ACL", "SETUSER", "me", "on", ">secret", "~*", "+@all")
        store = await opened(url=f"unix://me:secret@{folder}/s?db=2")
        await store.commit(Put("t", "k", 1))
        assert await store.client.call("ACL", "WHOAMI") == b"me"
        assert list(server.client.info("keyspace")) == ["db2"]
        await store.client.aclose()


async def test_a_password_may_be_given_before_the_server_asks_for_one(opened, server):
    await (await opened(url=f"redis://:early@127.0.0.1:{server.port}")).commit()


async def test_sentinels_have_their_own_password(opened, server, tmp_path):
    with Sentinel(tmp_path / "sentinel", server, password="right") as sentinel:
        url = f"redis+sentinel://127.0.0.1:{sentinel.port}/Hub"
        with pytest.raises(UnavailableError, match=r"no Sentinel names the master \(WRONGPASS"):
            await opened(url=url, sentinel_password="wrong")
        await (await opened(url=url, sentinel_password="right")).commit()


async def test_the_old_master_is_left_before_a_failover_has_reached_every_replica(opened, server, tmp_path):
    follows = "--replicaof", "127.0.0.1", server.port
    with (
        RedisServer(tmp_path / "promoted", *follows) as promoted,
        RedisServer(tmp_path / "other", *follows, "--replica-priority", 0) as other,
    ):
        for replica in promoted, other:
            await eventually(lambda replica=replica: replica.client.info("replication")["master_link_status"] == "up")
        with Sentinel(tmp_path / "sentinel", server) as sentinel:
            ask = sentinel.client
            await eventually(lambda: sum(each["master-port"] == server.port for each in ask.sentinel_slaves("Hub")) > 1)
            client = (await opened(url=f"redis+sentinel://127.0.0.1:{sentinel.port}/Hub")).client
            await client.follow_master()
            ask.execute_command("SENTINEL", "FAILOVER", "Hub")
            await eventually(lambda: ask.sentinel_get_master_addr_by_name("Hub")[1] == promoted.port)
            with pytest.raises(UnavailableError, match="named a new master"):
                await client.follow_master()
            assert (await client.info())["tcp_port"] == str(promoted.port)
