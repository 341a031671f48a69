"""A store that has lost writes is noticed, and one that has not raises no alarm."""

import os
import shutil
import time

import pytest

from classcharge.clock import Clock, ScaledClock
from classcharge.csms.store import journal, open_on, open_store
from classcharge.csms.store.backup import back_up, restore
from classcharge.csms.store.changes import Put
from classcharge.csms.store.mark import Mark
from classcharge.csms.store.opening import connect
from tests.support.damage import LIMIT, book, booked, ids_in, log_file, reopened
from tests.support.stores import RedisServer, embedded_servers, site_with
from tests.support.waiting import eventually

META = "classcharge:site:meta"


def older_copy(data, copy):
    shutil.rmtree(data / "store")
    shutil.copytree(copy / "store", data / "store")


@pytest.mark.parametrize(
    ("lose", "left", "told"),
    [
        (lambda data, copy: os.truncate(log_file(data), log_file(copy).stat().st_size), [1, 2], "its last 3 commits"),
        (older_copy, [1, 2], "its last 3 commits"),
        (lambda data, _: os.truncate(log_file(data), 0), [], "is empty"),
        (lambda data, _: shutil.rmtree(data / "store/appendonlydir"), [], "is empty"),
        (lambda data, _: shutil.rmtree(data / "store"), [], "is empty"),
        (lambda data, _: (data / "site.mark").write_bytes(b""), [1, 2, 3, 4, 5], "site.mark is damaged"),
        (lambda data, _: (data / "site.mark").write_bytes(b"0 [0,1,0,1]"), [1, 2, 3, 4, 5], "site.mark is damaged"),
    ],
    ids=["cut", "older copy", "emptied", "no log folder", "no store folder", "empty mark", "wrong mark"],
)
async def test_a_loss_is_reported_for_an_hour_and_treated_once_as_a_restore(tmp_path, lose, left, told):
    data = tmp_path / "data"
    await booked(data, [1, 2])
    shutil.copytree(data, tmp_path / "copy", ignore=shutil.ignore_patterns("*.sock"))
    await booked(data, [3, 4, 5])
    lose(data, tmp_path / "copy")
    ids, last_id, limits, (loss,) = await reopened(data)
    assert (ids, last_id, limits) == (left, 1005, {})
    assert told in loss
    assert await reopened(data, clock=ScaledClock(time.time() + 3500, 1)) == (left, 1005, {}, [loss])
    assert await reopened(data, clock=ScaledClock(time.time() + 3700, 1)) == (left, 1005, {}, [])


async def test_doubted_limits_join_those_doubted_before_and_are_backed_up(site, tmp_path):
    async with open_store(site, tmp_path, Clock()) as store:
        earlier = Put("doubted-connectors", "CP1/1", "old"), Put("doubted-connectors", "CP2/1", "kept")
        await store.commit(*earlier, Put("connectors", "CP1/1", "new"))
        await store.client.call("SREM", f"{store.keys.data}tables", "doubted-connectors")
    (tmp_path / "site.mark").write_text("damaged")
    async with open_store(site, tmp_path, Clock()) as store:
        assert await store.table("doubted-connectors") == {"CP1/1": "new", "CP2/1": "kept"}
        assert (await back_up(site, tmp_path, tmp_path / "b.gz", Clock())).rows == 2


async def test_a_doubt_that_is_itself_lost_is_raised_again(tmp_path):
    await booked(tmp_path, [1])
    size = log_file(tmp_path).stat().st_size
    await booked(tmp_path, [2])
    for last_id in (1002, 2002):
        os.truncate(log_file(tmp_path), size)
        *state, losses = await reopened(tmp_path)
        assert (*state, len(losses)) == ([1], last_id, {}, 1)


@pytest.mark.parametrize("mark", ["behind", "missing", "unwritable"])
async def test_a_mark_that_lags_raises_no_alarm(tmp_path, caplog, mark):
    path = tmp_path / "site.mark"
    await booked(tmp_path, [1])
    earlier = path.read_bytes()
    await booked(tmp_path, [2])
    path.unlink()
    if mark == "behind":
        path.write_bytes(earlier)
    elif mark == "unwritable":
        path.mkdir()
    await booked(tmp_path, [3])
    assert await reopened(tmp_path) == ([1, 2, 3], 3, LIMIT, [])
    assert ("site.mark" in caplog.text) == (mark != "behind")


async def test_a_store_of_the_first_release_is_marked_before_anything_is_written(tmp_path, pytestconfig):
    shutil.copytree(pytestconfig.rootpath / "tests/end_to_end/stores/format-1/store", tmp_path / "store")
    async with open_store(site_with(), tmp_path, Clock()) as store:
        last_id = await store.last_session_id()
        assert last_id
        assert (store.losses, bool(await store.table("connectors"))) == ([], True)
    shutil.rmtree(tmp_path / "store")
    *state, losses = await reopened(tmp_path)
    assert (*state, len(losses)) == ([], last_id + 1000, {}, 1)


async def test_a_leader_of_the_first_release_in_between_raises_no_alarm(server, tmp_path):
    site = site_with(url=server.url)
    await booked(tmp_path, [1, 2], site)
    server.client.hset(META, mapping={"writer": "older", "serial": 1})
    server.client.hset("classcharge:site:data:0:counters", "last_session_id", 9)
    await booked(tmp_path, [10], site)
    assert await reopened(tmp_path, site) == ([1, 2, 10], 10, LIMIT, [])


async def test_a_restore_by_the_first_release_into_an_empty_store_raises_no_alarm(server, tmp_path):
    site = site_with(url=server.url)
    await booked(tmp_path, [1, 2000], site)
    server.client.flushall()
    server.client.hset(META, mapping={"format": 1, "generation": 1, "last_generation": 1})
    server.client.hset("classcharge:site:data:1:counters", "last_session_id", 1001)
    assert await reopened(tmp_path, site) == ([], 2000, {}, [])
    await booked(tmp_path, [2001], site)
    assert await reopened(tmp_path, site) == ([2001], 2001, LIMIT, [])


@pytest.mark.parametrize("restored_from", ["data", "another node"])
async def test_a_restore_to_another_server_raises_no_alarm_and_repeats_no_id(server, tmp_path, restored_from):
    data, moved = tmp_path / "data", site_with(url=server.url)
    await booked(data, [1])
    await back_up(site_with(), data, tmp_path / "b.gz", Clock())
    await booked(data, [2, 5000])
    await restore(moved, tmp_path / restored_from, tmp_path / "b.gz", Clock())
    assert await reopened(data, moved) == ([1], 6000 if restored_from == "data" else 5000, {}, [])
    assert not (tmp_path / "another node").exists()


async def test_a_restore_ends_the_alarm_and_its_own_loss_is_noticed(tmp_path):
    await booked(tmp_path, [1])
    await back_up(site_with(), tmp_path, tmp_path / "b.gz", Clock())
    shutil.rmtree(tmp_path / "store")
    assert (await reopened(tmp_path))[3]
    await restore(site_with(), tmp_path, tmp_path / "b.gz", Clock())
    assert await reopened(tmp_path) == ([1], 2001, {}, [])
    size = log_file(tmp_path).stat().st_size
    await restore(site_with(), tmp_path, tmp_path / "b.gz", Clock(), overwrite=True)
    os.truncate(log_file(tmp_path), size)
    assert "before its last restore" in (await reopened(tmp_path))[3][0]


async def test_a_backup_says_that_the_store_is_behind_and_leaves_the_loss_to_be_noticed(tmp_path):
    await booked(tmp_path, [1])
    size = log_file(tmp_path).stat().st_size
    await booked(tmp_path, [2])
    os.truncate(log_file(tmp_path), size)
    contents = await back_up(site_with(), tmp_path, tmp_path / "b.gz", Clock())
    assert contents.losses == ["The store has lost its last commit."]
    assert (await reopened(tmp_path))[:3] == ([1], 1002, {})


async def test_an_external_store_that_was_flushed_meanwhile_is_noticed_on_a_given_client(server, tmp_path):
    site = site_with(url=server.url)
    await booked(tmp_path, [1, 2], site)
    server.client.flushall()
    async with connect(site.store, tmp_path, Clock()) as client, open_on(client, site, tmp_path, Clock()) as store:
        assert store.client is client
        assert (len(store.losses), await store.last_session_id()) == (1, 1002)


@pytest.mark.parametrize("earlier", [[], [1]], ids=["all in the journal", "not all"])
@pytest.mark.parametrize("writing", [True, False], ids=["writing", "idle"])
async def test_a_flush_under_an_open_connection_is_a_loss_unless_all_is_made_again(server, tmp_path, earlier, writing):
    site = site_with(url=server.url)
    await booked(tmp_path, earlier, site)
    async with open_store(site, tmp_path, Clock()) as store:
        await book(store, [2, 3])
        server.client.flushall()
        if writing:
            await store.commit(Put("t", "k", 1))
        else:
            await eventually(lambda: server.client.hget(META, "server"))
        assert await ids_in(store) == [2, 3]
        state = len(store.losses), await store.last_session_id(), await store.table("connectors")
        assert state == ((1, 1003, {}) if earlier else (0, 3, LIMIT))


@pytest.mark.parametrize(("kept", "state"), [(1000, ([1, 2, 3, 4], 4, 0)), (7, ([1, 4], 1004, 1))])
async def test_an_embedded_server_that_restarts_with_less_is_noticed(tmp_path, monkeypatch, kept, state):
    monkeypatch.setattr(journal, "MAX_ARGUMENTS", kept)
    async with open_store(site_with(), tmp_path, Clock()) as store:
        await book(store, [1])
        size = log_file(tmp_path).stat().st_size
        await book(store, [2, 3, 4])
        os.truncate(log_file(tmp_path), size + 20)
        embedded_servers(tmp_path)[0].kill()
        await eventually(lambda: store.writer.reconnected)
        await eventually(lambda: store.healthy and not store.writer.reconnected)
        assert (await ids_in(store), await store.last_session_id(), len(store.losses)) == state


async def test_a_follower_knows_how_far_the_leader_got(tmp_path):
    """It also does not take its own earlier term for all that there is to make again."""
    with RedisServer(tmp_path / "redis") as server:
        site = site_with(url=server.url)
        async with open_store(site, tmp_path / "follower", Clock()) as follower:
            await book(follower, [1])
            follower.writer.refuse_commits()
            await booked(tmp_path / "leader", [2, 3], site)
            await eventually(lambda: Mark(tmp_path / "follower", "site").progress.last_session_id == 3)
            server.client.flushall()
            server.client.set("classcharge:site:lease", "term")
            follower.writer.accept_commits(follower.keys, "term")
            await follower.commit()
            assert (len(follower.losses), await follower.last_session_id()) == (1, 1003)
        server.client.delete("classcharge:site:lease")
        assert (await reopened(tmp_path / "leader", site))[1:] == (1003, {}, follower.losses)


async def test_a_node_that_starts_beside_a_leader_leaves_the_store_to_it(server, tmp_path):
    site = site_with(url=server.url)
    await booked(tmp_path, [1], site)
    server.client.flushall()
    server.client.set("classcharge:site:lease", "another's")
    assert await reopened(tmp_path, site) == ([], 0, {}, [])
    server.client.delete("classcharge:site:lease")
    assert (await reopened(tmp_path, site))[1] == 1001
