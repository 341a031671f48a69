"""A backup during which the past changes is whole, or begins again."""

import gzip
import json

import pytest

from classcharge.clock import Clock
from classcharge.csms.store import backup, generations
from classcharge.csms.store.changes import Append, Put, RemoveSession, Revision, SaveSession
from classcharge.csms.store.scanning import all_entries
from classcharge.errors import UnavailableError
from tests.support.stores import START, a_session


@pytest.fixture
def copy(site, store, tmp_path, monkeypatch):
    """Makes a backup, and commits the next of `commits` whenever it begins to read a log."""
    monkeypatch.setattr(backup, "_PAUSES_S", (0, 0))

    async def make(*commits):
        waiting, original = list(commits), generations.log_pages

        async def interrupted(*arguments):
            if waiting:
                await store.commit(*waiting.pop(0))
            async for each in original(*arguments):
                yield each

        await store.commit(Append("audit", "commands", START, {"who": "name"}))
        monkeypatch.setattr(generations, "log_pages", interrupted)
        await backup.back_up(site, tmp_path, tmp_path / "b.gz", Clock())
        return [json.loads(line) for line in gzip.decompress((tmp_path / "b.gz").read_bytes()).splitlines()][1:-1]

    return make


async def test_a_month_that_is_closed_meanwhile_has_all_its_lines(copy):
    records = await copy([Append("statement-lines", "2030-01", 1, {}), Put("months", "2030-01", {"lines": 1})])
    assert sorted(record[1] for record in records) == ["audit", "months", "statement-lines"]


async def test_signed_readings_come_with_their_sessions_and_never_without(copy):
    def ending(number):
        return SaveSession(a_session(number, ended_at=START + 9)), Append("signed-readings", number, START, {})

    records = await copy(ending(1), [*ending(2), Append("signed-readings", 1, START + 1, {})])
    assert [record[1]["id"] for record in records if record[0] == "session"] == [1]
    assert [record[2] for record in records if record[1] == "signed-readings"] == ["1", "1"]


async def test_it_begins_again_after_an_erasure_or_a_removal(store, copy):
    await store.commit(*(SaveSession(a_session(n, ended_at=START + 9)) for n in (1, 2)))
    records = await copy([RemoveSession(1), Revision()])
    assert [record[1]["id"] for record in records if record[0] == "session"] == [2]


async def test_it_leaves_no_file_if_the_past_keeps_changing(copy, tmp_path):
    with pytest.raises(UnavailableError, match="changed too much"):
        await copy(*[[Revision()]] * 3)
    assert not [*tmp_path.glob("*.gz"), *tmp_path.glob(".*.part")]


async def test_an_entry_is_rewritten_in_its_place_however_often(store):
    await store.commit(*(Append("log", "key", START, {"n": n}) for n in range(3)))
    middle = [entry async for entry in all_entries(store, "log")][1]
    await store.commit(middle.rewritten({"n": "new"}), middle.rewritten({"n": "new"}))
    assert [value["n"] for _, value in await store.entries("log", "key")] == [0, "new", 2]
