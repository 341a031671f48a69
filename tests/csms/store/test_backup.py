import asyncio
import gzip
import itertools
import json
import random

import pytest

from classcharge.clock import Clock
from classcharge.csms.store import SessionQuery, formats, generations, open_store
from classcharge.csms.store.backup import back_up, restore
from classcharge.csms.store.changes import Append, Put, SaveSession
from classcharge.errors import InputError, UnavailableError
from tests.support.programs import classcharge
from tests.support.stores import START, a_session, site_with

HEADER = {"classcharge_backup": 1, "site": "site", "created_at": START}
ROW = ["row", "tokens", "T1", {"status": "blocked"}]


def packed(*lines):
    return gzip.compress("".join(json.dumps(line) + "\n" for line in lines).encode())


async def fill(store):
    store.commit(*(SaveSession(a_session(n, ended_at=START + 9e3, token="é", cost=n / 7)) for n in range(1, 1500)))
    store.commit(*(Append("site", "", START + n // 3 * 0.1, [n]) for n in range(1800)), Append("samples", 1, START, 1))
    await store.commit(SaveSession(a_session(1500)), Put("tokens", "T1", {"status": "blocked"}))


async def everything(store):
    return (
        [session async for session in store.all_sessions(SessionQuery())],
        await store.sessions(SessionQuery(token="é", open=False)),
        await store.open_sessions(),
        await store.session_by_key("key-9"),
        await store.table("tokens"),
        await store.entries("site", ""),
        await store.entries("samples", 1),
    )


async def test_a_backup_of_a_running_store_restores_to_the_same_contents(site, store, tmp_path):
    await fill(store)
    contents = await back_up(site, tmp_path, tmp_path / "b.gz", Clock())
    assert (len(contents.session_ids), contents.rows, contents.entries) == (1500, 1, 1801)
    assert (tmp_path / "b.gz").stat().st_mode & 0o077 == 0
    await restore(site_with("moved"), tmp_path / "new", tmp_path / "b.gz", Clock())
    async with open_store(site_with("moved"), tmp_path / "new", Clock()) as restored:
        assert await everything(restored) == await everything(store)
        assert await restored.last_session_id() == 2500, "chargers may hold ids that were given out after the backup"


async def test_a_backup_under_constant_writes_is_of_one_instant(site, store, tmp_path):
    """Each commit adds a session, changes an old one, and notes the sum of all in a table."""
    await fill(store)

    async def write():
        energy, pick = {}, random.Random(2).randrange
        for n in itertools.count(2000):
            changed = {pick(1, 1500): n, n: 1}
            energy |= changed
            saved = [a_session(i, energy_kwh=kwh, ended_at=START if pick(2) else None) for i, kwh in changed.items()]
            await store.commit(*map(SaveSession, saved), Put("sums", "energy", sum(energy.values())))

    writer = asyncio.create_task(write())
    await back_up(site, tmp_path, tmp_path / "b.gz", Clock())
    writer.cancel()
    await restore(site_with(), tmp_path / "new", tmp_path / "b.gz", Clock())
    async with open_store(site_with(), tmp_path / "new", Clock()) as restored:
        total = sum([session.energy_kwh async for session in restored.all_sessions(SessionQuery())])
        assert total == (await restored.table("sums"))["energy"] > 0


async def test_restore_replaces_data_only_when_told_and_then_entirely(site, tmp_path):
    (tmp_path / "b.gz").write_bytes(packed(HEADER, ROW, ["end"]))
    async with open_store(site, tmp_path, Clock()) as store:
        await store.commit(SaveSession(a_session(1)))
    with pytest.raises(InputError, match="--force"):
        await restore(site, tmp_path, tmp_path / "b.gz", Clock())
    await restore(site, tmp_path, tmp_path / "b.gz", Clock(), overwrite=True)
    async with open_store(site, tmp_path, Clock()) as store:
        assert await store.table("tokens") == {"T1": {"status": "blocked"}}
        assert await store.client.call("KEYS", "*session*") == []


async def test_restore_refuses_a_site_that_is_running(site, store, tmp_path):
    (tmp_path / "b.gz").write_bytes(packed(HEADER, ROW, ["end"]))
    await store.client.call("SET", f"{store.keys.root}lease", "a node")
    with pytest.raises(UnavailableError, match=r"in use|is running"):
        await restore(site, tmp_path, tmp_path / "b.gz", Clock(), overwrite=True)
    assert await store.table("tokens") == {}


async def test_a_write_during_a_replacement_is_not_lost(store):
    async def records():
        yield ROW
        await store.commit(Put("t", "k", 1))

    with pytest.raises(UnavailableError, match="is running"):
        await generations.replace(store.client, store.keys, records(), 1)
    assert (await store.table("t"))["k"] == 1
    assert await store.client.call("KEYS", "*tokens*") == []


WHOLE = packed(HEADER, *([*ROW[:3], n] for n in range(3000)), ["end"])
BAD_FILES = {
    "empty": (b"", "not a classcharge backup"),
    "text": (b"id,energy\n1,2\n", "not a classcharge backup"),
    "other json": (packed({"a": 1}), "not a classcharge backup"),
    "only an end": (packed(["end"]), "not a classcharge backup"),
    "cut": (WHOLE[: len(WHOLE) // 2], "cut short"),
    "wrong checksum": (WHOLE[:-8] + b"\0\0\0\0" + WHOLE[-4:], "damaged"),
    "no end": (packed(HEADER, ROW), "line 3: .* cut short"),
    "two in one": (WHOLE + WHOLE, "damaged"),
    "bad record": (packed(HEADER, ROW, ["session", {"id": 1, "started_at": 0}], ["end"]), "line 3: .* damaged"),
    "bad header": (packed(HEADER | {"created_at": 1e300}, ["end"]), "line 1: .* damaged"),
    "newer": (packed({"classcharge_backup": 99}, ["anything"]), "has format 99"),
}


@pytest.mark.parametrize(("content", "cause"), BAD_FILES.values(), ids=BAD_FILES)
async def test_a_bad_file_is_refused_before_the_store_is_touched(tmp_path, content, cause):
    (tmp_path / "b.gz").write_bytes(content)
    with pytest.raises(InputError, match=rf"b\.gz.*{cause}"):
        await restore(site_with(), tmp_path / "data", tmp_path / "b.gz", Clock(), overwrite=True)
    assert not (tmp_path / "data").exists()


def rename_tokens(record):
    return [["row", "cards", *record[2:]] if record[:2] == ["row", "tokens"] else record]


async def test_an_older_store_and_an_older_backup_are_migrated(site, tmp_path, monkeypatch):
    async with open_store(site, tmp_path, Clock()) as store:
        await fill(store)
    await back_up(site, tmp_path, tmp_path / "b.gz", Clock())
    monkeypatch.setattr(formats, "MIGRATIONS", [*formats.MIGRATIONS, rename_tokens])
    await restore(site_with(), tmp_path / "new", tmp_path / "b.gz", Clock())
    for settings, folder in ((site, tmp_path), (site_with(), tmp_path / "new")):
        async with open_store(settings, folder, Clock()) as store:
            assert (await store.table("tokens"), list(await store.table("cards"))) == ({}, ["T1"])
            assert await store.session(1500) == a_session(1500)


async def test_a_failed_migration_leaves_the_old_data_in_use(site, tmp_path, monkeypatch):
    async with open_store(site, tmp_path, Clock()) as store:
        await fill(store)
        before = await everything(store)
    with monkeypatch.context() as patch, pytest.raises(ValueError, match="not a record"):
        patch.setattr(
            formats, "MIGRATIONS", [*formats.MIGRATIONS, lambda record: [[] if record[0] == "row" else record]]
        )
        async with open_store(site, tmp_path, Clock()):
            pass
    async with open_store(site, tmp_path, Clock()) as store:
        assert await everything(store) == before


async def test_a_newer_store_is_refused_untouched(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(formats, "MIGRATIONS", [*formats.MIGRATIONS, rename_tokens])
        async with open_store(site_with(), tmp_path, Clock()) as store:
            await store.commit(Put("t", "k", 1))
    before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
    with pytest.raises(InputError, match=f"has format {formats.current() + 1}, and this release reads up to"):
        async with open_store(site_with(), tmp_path, Clock()):
            pass
    assert {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()} == before


def test_the_commands_report_and_refuse_in_one_line(tmp_path):
    (tmp_path / "site.toml").write_text('[site]\ntimezone = "UTC"\ngrid_limit_kw = 10\n')
    (tmp_path / "old.gz").write_bytes(packed(HEADER, ROW, ["end"]))

    def refusal(*arguments):
        result = classcharge(*arguments, cwd=tmp_path)
        assert (result.returncode, result.stderr.count("\n")) == (2, 1)
        return result.stderr

    assert "holds no store" in refusal("backup", "new.gz")
    assert "table rows: 1" in classcharge("restore", "old.gz", cwd=tmp_path).stdout
    assert "--force" in refusal("backup", "old.gz")
    assert json.loads(classcharge("backup", "new.gz", "--json", cwd=tmp_path).stdout)["table_rows"] == 1
