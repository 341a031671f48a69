import asyncio
import random
from dataclasses import replace
from datetime import UTC, datetime

import pytest

from classcharge.clock import Clock, SimulatedClock
from classcharge.csms.drivers.totals import Total
from classcharge.csms.store import SessionQuery, open_store
from classcharge.csms.store.changes import Append, Delete, Put, SaveSession
from classcharge.errors import InputError
from tests.support.stores import START, a_session, site_with, totals

ODD = 'a:b *{}\x00\r\n"é😀'


async def test_everything_committed_is_there_after_reopening(site, tmp_path):
    ended = a_session(7, ended_at=START + 99, token=ODD, flags=["late"], connector_id=None, energy_kwh=1 / 3)
    async with open_store(site, tmp_path, Clock()) as store:
        assert await store.last_session_id() == 0
        store.commit(Put("tokens", ODD, {"group": ODD}), Put("tokens", "gone", 1), Delete("tokens", "gone"))
        store.commit(SaveSession(ended), SaveSession(a_session(3)), Append("samples", 7, START + 0.1, [1.5, None]))
    async with open_store(site, tmp_path, Clock()) as store:
        assert await store.table("tokens") == {ODD: {"group": ODD}}
        assert "gone" not in await store.table("tokens")
        assert await store.session(7) == await store.session_by_key("key-7") == ended
        assert await store.session(8) is await store.session_by_key("key-8") is None
        assert await store.open_sessions() == [a_session(3)]
        assert await store.last_session_id() == 7
        assert await store.entries("samples", 7) == [(START + 0.1, [1.5, None])]


async def test_a_commit_takes_values_as_they_are_when_it_is_made(store):
    session = a_session(1, energy_kwh=1.0)
    store.commit(SaveSession(session))
    session.energy_kwh = 2.0
    assert (await store.session(1)).energy_kwh == 1.0


async def test_commits_apply_in_order_and_outlive_a_cancelled_waiter(store):
    commits = [store.commit(Put("t", "k", n), Append("audit", "", START, n)) for n in range(6000)]
    commits[0].cancel()
    await asyncio.gather(*commits[1:])
    assert (await store.table("t"))["k"] == 5999
    assert [entry.value for entry in await store.entries("audit", "")] == list(range(6000))


@pytest.mark.parametrize("bad", [Put("t", "k", object()), Put("t", "\ud800", 1), Append("a", "", float("nan"), 1)])
async def test_a_change_that_cannot_be_stored_takes_its_whole_commit_and_no_other(store, bad):
    good = store.commit(Put("t", "good", 1))
    with pytest.raises((TypeError, ValueError)):
        store.commit(Put("t", "beside", 1), bad)
    await good
    assert await store.table("t") == {"good": 1}


async def test_commits_made_together_share_a_round_trip(server, tmp_path):
    async with open_store(site_with(url=server.url), tmp_path, Clock()) as store:
        await store.commit()
        server.client.config_resetstat()
        await asyncio.gather(*(store.commit(SaveSession(a_session(n))) for n in range(1, 201)))
        assert server.client.info("commandstats")["cmdstat_evalsha"]["calls"] == 1


async def test_entries_are_selected_and_ordered_by_their_instants(store):
    store.commit(*(Append("site", "", START + at, "same") for at in (3, 1, 2, 2, 4)))

    async def instants(**selection):
        return [entry.at - START for entry in await store.entries("site", "", **selection)]

    assert await instants() == [1, 2, 2, 3, 4]
    assert await instants(since=START + 2, until=START + 4) == [2, 2, 3]
    assert await instants(until=START + 4, newest_first=True, limit=2) == [3, 2]


async def test_a_key_finds_its_newest_session_even_when_an_older_one_changes(store):
    store.commit(SaveSession(a_session(1, key="k")), SaveSession(a_session(2, key="k")))
    store.commit(SaveSession(a_session(1, key="k", ended_at=START)))
    assert (await store.session_by_key("k")).id == 2


def matches(session, query):
    return (
        query.charger_id in (None, session.charger_id)
        and query.token in (None, session.token)
        and query.open in (None, session.ended_at is None)
        and query.flagged in (None, bool(session.flags))
        and (query.since or 0) <= session.started_at < (query.until or 1e12)
    )


async def test_pages_agree_with_a_plain_filter_after_random_changes(store):
    pick = random.Random(1).choice
    sessions = {}
    for _ in range(5000):
        session = a_session(
            pick(range(1, 3000)),
            charger_id=pick(["A", "A", "A", ODD]),
            token=pick([None, "T", "T", "T", ODD]),
            started_at=START + pick(range(40)) / 4,
            ended_at=pick([None, START + 50, START + 60]),
            flags=pick([[], [], ["late"]]),
        )
        sessions[session.id] = session
        store.commit(SaveSession(session))
    newest_first = sorted(sessions.values(), key=lambda session: (session.started_at, session.id), reverse=True)
    for _ in range(60):
        query = SessionQuery(
            pick([None, None, "A", ODD, "nobody"]),
            pick([None, None, "T", ODD]),
            pick([None, START + 1.25]),
            pick([None, START + 9]),
            pick([None, True, False]),
            pick([None, True, False]),
        )
        limit = pick([17, 300])
        pages = [await store.sessions(query, limit=limit)]
        while pages[-1].next_cursor:
            assert len(pages[-1].items) == limit
            pages.append(await store.sessions(query, cursor=pages[-1].next_cursor, limit=limit))
            assert pages[-1].items
        expected = [session for session in newest_first if matches(session, query)]
        assert [session for page in pages for session in page.items] == expected
        assert [session async for session in store.all_sessions(query)] == expected


@pytest.mark.parametrize(
    ("change", "query"),
    [
        ({"flags": ["late"]}, SessionQuery(flagged=True)),
        ({"token": "T"}, SessionQuery(token="T")),
        ({"started_at": START - 9}, SessionQuery(until=START)),
        ({"ended_at": START + 9}, SessionQuery(open=False)),
    ],
)
async def test_a_running_session_is_listed_anew_when_more_than_its_energy_changes(store, change, query):
    for energy_kwh, fields in enumerate([{}, {}, change, change, {}]):
        session = a_session(1, energy_kwh=energy_kwh, stop_reason=',"flags":[]', **fields)
        await store.commit(SaveSession(session))
        assert (await store.sessions(query)).items == ([session] if fields else [])


async def test_sessions_from_a_charger_with_an_absurd_clock_are_still_listed(store):
    store.commit(SaveSession(a_session(1, started_at=-5e9)), SaveSession(a_session(2, started_at=2.5e11)))
    assert [session.id for session in await store.open_sessions()] == [1, 2]
    assert len(await totals(store, "Asia/Tokyo")) == 2


async def test_a_made_up_cursor_is_bad_input(store):
    with pytest.raises(InputError, match="not a cursor"):
        await store.sessions(SessionQuery(), cursor="+")


async def test_totals_follow_the_months_of_the_site(store):
    late = a_session(1, token="T", started_at=datetime(2026, 1, 31, 23, 30, tzinfo=UTC).timestamp(), energy_kwh=2.0)
    earlier = replace(late, id=3, started_at=late.started_at - 3600, cost=0.5, solar_kwh=1.0)
    store.commit(*map(SaveSession, [late, replace(late, id=2), earlier, replace(late, id=4, token=None)]))
    assert await totals(store, "Europe/Rome") == [
        Total("2026-02", None, None, 1, 2.0, 0.0, 0.0),
        Total("2026-02", "T", None, 2, 4.0, 0.0, 0.0),
        Total("2026-01", "T", None, 1, 2.0, 0.5, 1.0),
    ]


def test_old_entries_expire_by_the_sites_clock_and_sessions_stay(tmp_path):
    clock = SimulatedClock(START)

    async def main():
        async with open_store(site_with(sample_days=1, site_days=2), tmp_path, clock, durable=False) as store:
            store.commit(SaveSession(a_session(1)), Append("audit", "", START, 0))
            store.commit(*(Append("samples", key, START, 0) for key in range(50)))
            await store.commit(*(Append("site", "", START - age_s, 0) for age_s in (0, 86_400)))
            assert clock.now() == START
            await clock.sleep(1.5 * 86_400)
            assert not await store.client.call("KEYS", "*samples*")
            assert await store.entries("site", "") == await store.entries("audit", "") == [(START, 0)]
            assert await store.session(1)

    clock.run(main())


async def test_sites_on_one_server_do_not_see_each_other(server, tmp_path):
    async with (
        open_store(site_with("north", url=server.url), tmp_path, Clock()) as north,
        open_store(site_with("north-2", url=server.url), tmp_path, Clock()) as other,
    ):
        await north.commit(SaveSession(a_session(1)), Put("t", "k", 1))
        assert (await other.table("t"), await other.open_sessions()) == ({}, [])
