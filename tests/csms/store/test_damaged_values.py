"""A value that cannot be decoded is reported once, and stops nothing else."""

import pytest

from classcharge.clock import Clock
from classcharge.csms.chargers.passwords import ROTATIONS
from classcharge.csms.chargers.registry import ChargerRegistry
from classcharge.csms.drivers.directory import Drivers
from classcharge.csms.store import SessionQuery, open_store
from classcharge.csms.store.backup import back_up, restore
from classcharge.csms.store.changes import Put, SaveSession
from classcharge.csms.store.stand_ins import UNKNOWN_ROTATION
from classcharge.csms.store.tables import RecordLog, RecordTable
from classcharge.csms.transactions.tokens import Token, Tokens
from classcharge.errors import UnavailableError
from tests.support.damage import book, booked, ended, ids_in, reopened
from tests.support.stores import START, a_session, site_with, totals

JUNK = [b"", b"\0\0\xff", b'{"id":3,"ke', b"7", b"null", b'{"id":3}']
WRONG_TYPE = b'{"id":3,"key":"k","charger_id":"CP1","connector_id":1,"transaction_id":"3","started_at":1,"cost":"x"}'
NUMBERS, COUNTS = RecordTable("numbers", list[int]), RecordLog("counts", list[int])


@pytest.fixture
def site():
    return site_with()


async def spoil(store, name, field, value):
    await store.client.call("HSET", store.keys.data + name, field, value)


@pytest.mark.parametrize("junk", [*JUNK, WRONG_TYPE, WRONG_TYPE.replace(b'"x"', b"0").replace(b":3,", b":4,")])
async def test_a_damaged_session_is_left_out_until_it_is_saved_again(site, store, tmp_path, junk):
    await book(store, [1, 2, 4, 5])
    await store.commit(SaveSession(a_session(3)))
    await spoil(store, "sessions", 3, junk)
    first = await store.sessions(SessionQuery(), limit=2)
    second = await store.sessions(SessionQuery(), cursor=first.next_cursor, limit=2)
    assert ([each.id for each in first.items + second.items], second.next_cursor) == ([5, 4, 2, 1], None)
    assert (await store.session(3), await store.session_by_key("key-3"), await store.open_sessions()) == (
        None,
        None,
        [],
    )
    assert (await totals(store, "UTC"))[0].energy_kwh == 3
    backup = await back_up(site, tmp_path, tmp_path / "b.gz", Clock())
    assert backup.session_ids == {1, 2, 4, 5}
    assert backup.losses == store.losses == ["In the store, session 3 is damaged and is left out."]
    await store.commit(SaveSession(ended(3)))
    assert (await ids_in(store), await store.open_sessions()) == ([1, 2, 3, 4, 5], [])


async def test_damaged_indexes_and_counters_stop_neither_reads_nor_writes(site, store, tmp_path):
    await book(store, [1, 2, 3])
    await store.client.call("HDEL", f"{store.keys.data}sessions", 2)
    await store.client.call("ZADD", f"{store.keys.data}index:all", 0, b"1\xff")
    for name, field in ("session-keys", "key-1"), ("counters", "last_session_id"), ("counters", "ended"):
        await spoil(store, name, field, b"1\0")
    assert (await ids_in(store), await store.session_by_key("key-1"), await store.last_session_id()) == (
        [1, 3],
        None,
        3,
    )
    assert len(store.losses) == 4
    assert (await back_up(site, tmp_path, tmp_path / "b.gz", Clock())).session_ids == {1, 3}
    await book(store, [4])
    assert (await ids_in(store), await store.last_session_id()) == ([1, 3, 4], 4)


@pytest.mark.parametrize(("key", "field"), [("data:0:counters", "last_session_id"), ("meta", "commits")])
@pytest.mark.parametrize("junk", [b"1", b"-5", b"x"])
async def test_a_count_that_was_damaged_while_the_site_was_down_is_a_loss(server, tmp_path, key, field, junk):
    site = site_with(url=server.url)
    await booked(tmp_path, [1, 2, 3], site)
    server.client.hset(f"classcharge:site:{key}", field, junk)
    *state, losses = await reopened(tmp_path, site)
    assert (*state, len(losses)) == ([1, 2, 3], 1003, {}, 1)


async def test_damaged_rows_and_entries_are_left_out_and_a_page_is_still_full(store):
    await store.commit(NUMBERS.put("good", [1]), *(COUNTS.append("k", START + n, [n]) for n in (0, 10, 11, 12)))
    for n, junk in enumerate(JUNK, 1):
        await spoil(store, "table:numbers", n, junk)
        await store.client.call("ZADD", f"{store.keys.data}log:counts:k", START + n, b"0" * 13 + junk)
    await spoil(store, "table:numbers", b"\xff", b"[2]")
    for _ in range(2):
        assert await NUMBERS.read(store) == {"good": [1]}
        assert await COUNTS.read(store, "k", limit=3) == [(START + n, [n]) for n in (0, 10, 11)]
        assert len(store.losses) == 2 * len(JUNK) + 1


@pytest.mark.parametrize("junk", [b"\0\0", b'{"id":"T1","status":"blockec"}'])
async def test_a_damaged_token_is_blocked_and_a_rotation_unknown_also_after_a_restore(site, store, tmp_path, junk):
    async def check(store):
        tokens = Tokens(store, Drivers(store), Clock())
        await tokens.load()
        assert tokens.judge("t1", START, accept_any=True).token_status == "blocked"
        assert (await ROTATIONS.read(store))["CP1"].replaces == UNKNOWN_ROTATION

    await Tokens(store, Drivers(store), Clock()).put([Token(id="T1", status="blocked")])
    await store.commit(Put("passwords", "CP1", {"replaces": "abcdef"}))
    await spoil(store, "table:tokens", "T1", junk)
    await spoil(store, "table:passwords", "CP1", junk)
    await check(store)
    assert "counts as blocked" in store.losses[0]
    await back_up(site, tmp_path, tmp_path / "b.gz", Clock())
    await restore(site, tmp_path / "new", tmp_path / "b.gz", Clock())
    async with open_store(site, tmp_path / "new", Clock()) as restored:
        await check(restored)


@pytest.mark.parametrize("junk", JUNK)
async def test_a_site_does_not_run_without_an_adopted_charger(site, store, junk):
    await spoil(store, "table:adopted", "CP9", junk)
    with pytest.raises(UnavailableError, match=r"'CP9'.*classcharge salvage"):
        await ChargerRegistry(site, store, Clock(), print).load()
