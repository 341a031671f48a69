import json
import os
import random
import shutil
import subprocess

import pytest

from classcharge.clock import Clock
from classcharge.csms.store import formats, open_store
from classcharge.csms.store.changes import SaveSession
from classcharge.csms.store.salvage import salvage
from classcharge.errors import InputError, UnavailableError
from tests.support.damage import book, booked, contents_of, ended, log_file, manifest, overwrite, reopened, rewrite
from tests.support.programs import classcharge, require
from tests.support.stores import a_session, site_with

ALL = list(range(1, 10))


@pytest.fixture
async def data(tmp_path):
    """Sessions 1 to 5 are in the base file, and 6 to 9 in the incremental one."""
    async with open_store(site_with(), tmp_path / "data", Clock()) as store:
        await book(store, ALL[:5])
        await rewrite(store)
        await book(store, ALL[5:])
    return tmp_path / "data"


def spoil_session(path, number, before=0):
    """Overwrites the start of its last record, and some bytes before it."""
    overwrite(path, path.read_bytes().rindex(b'{"id":%d,' % number) - before, b"?" * 20)


def without(number):
    return [each for each in ALL if each != number]


DAMAGE = {
    "garbage in the middle": (lambda data: spoil_session(log_file(data), 7, before=6), without(7)),
    "a damaged value": (lambda data: spoil_session(log_file(data), 7), without(7)),
    "garbage in the base": (lambda data: spoil_session(log_file(data, "base"), 3, before=6), without(3)),
    "no base": (lambda data: log_file(data, "base").unlink(), ALL[5:]),
    "an empty base": (lambda data: os.truncate(log_file(data, "base"), 0), ALL[5:]),
    "no incremental file": (lambda data: log_file(data).unlink(), ALL[:5]),
    "an empty incremental file": (lambda data: os.truncate(log_file(data), 0), ALL[:5]),
    "a torn tail": (lambda data: os.truncate(log_file(data), log_file(data).stat().st_size - 3), without(9)),
    "no manifest": (lambda data: manifest(data).unlink(), ALL),
    "no log folder": (lambda data: shutil.rmtree(manifest(data).parent), []),
}


@pytest.mark.parametrize(("damage", "left"), DAMAGE.values(), ids=DAMAGE)
async def test_an_inspection_changes_nothing_and_a_repair_keeps_all_that_can_be_read(data, damage, left):
    damage(data)
    before, files = contents_of(data), contents_of(manifest(data).parent)
    found = await salvage(site_with(), data, Clock())
    assert (found.sound, sorted(found.contents.session_ids), contents_of(data)) == (False, left, before)
    kept = (await salvage(site_with(), data, Clock(), repair=True)).kept_in
    assert {path.name: content for path, content in contents_of(kept).items()} == {
        path.name: content for path, content in files.items()
    }
    assert (await salvage(site_with(), data, Clock())).sound
    assert await reopened(data) == (left, 1009, {}, [])


async def test_a_sound_store_is_left_alone(data):
    before = contents_of(data)
    found = await salvage(site_with(), data, Clock(), repair=True)
    assert (found.sound, found.kept_in, contents_of(data)) == (True, None, before)


async def test_a_session_whose_last_write_is_damaged_is_as_it_was_before(data):
    async with open_store(site_with(), data, Clock()) as store:
        await store.commit(SaveSession(a_session(7, energy_kwh=99.0)))
    spoil_session(log_file(data), 7)
    await salvage(site_with(), data, Clock(), repair=True)
    assert (await reopened(data))[0] == ALL


async def test_random_damage_costs_only_the_sessions_that_it_touches(data, tmp_path):
    pick = random.Random(3)
    for case in range(10):
        copy = shutil.copytree(data, tmp_path / str(case), ignore=shutil.ignore_patterns("*.sock"))
        content = log_file(copy).read_bytes()
        offset = pick.randrange(len(content) - 1500)
        overwrite(log_file(copy), offset, pick.choice([bytes, pick.randbytes])(300))
        assert (await salvage(site_with(), copy, Clock(), repair=True)).kept_in
        records = {number: content.index(b'{"id":%d,' % number) for number in ALL[5:]}
        touched = {number for number, at in records.items() if at - 80 - 300 < offset < content.index(b"}", at) + 3}
        ids, *state = await reopened(copy)
        assert set(ALL) - touched <= set(ids)
        assert state == [1009, {}, []]


async def test_a_running_store_is_inspected_but_not_repaired(site, store, tmp_path):
    await book(store, [1, 2])
    assert (await salvage(site, tmp_path, Clock())).sound
    await store.client.call("HSET", f"{store.keys.data}sessions", 1, "junk")
    await store.client.call("SET", f"{store.keys.root}lease", "a node")
    assert len((await salvage(site, tmp_path, Clock())).damaged_values) == 1
    with pytest.raises(UnavailableError, match=r"in use|is running"):
        await salvage(site, tmp_path, Clock(), repair=True)
    assert (await store.session(2), list(tmp_path.glob("damaged-*"))) == (ended(2), [])


@pytest.mark.parametrize(
    ("command", "left"),
    [
        (("HSET", "classcharge:site:data:0:sessions", 2, "junk"), [1, 3]),
        (("HSET", "classcharge:site:meta", "generation", "junk"), [1, 2, 3]),
        (("DEL", "classcharge:site:meta"), [1, 2, 3]),
        (("DEL", "classcharge:site:data:0:index:all"), [1, 2, 3]),
        (("SET", "classcharge:site:data:0:index:all", "junk"), [1, 2, 3]),
        (("HSET", "classcharge:site:data:0:counters", "ended", "junk"), [1, 2, 3]),
    ],
)
async def test_an_external_store_has_its_values_repaired(server, tmp_path, command, left):
    site = site_with(url=server.url)
    await booked(tmp_path, [1, 2, 3], site)
    server.client.execute_command(*command)
    sessions = server.client.hgetall("classcharge:site:data:0:sessions")
    found = await salvage(site, tmp_path, Clock(), repair=True)
    assert len(found.damaged_values) == 1
    assert await reopened(tmp_path, site) == (left, 1003, {}, [])
    assert not server.client.keys("*:data:0:*")
    pipe = [require("redis-cli"), "-p", str(server.port), "--pipe"]
    subprocess.run(pipe, input=(found.kept_in / "values.resp").read_bytes(), check=True)  # noqa: ASYNC221
    assert server.client.hgetall("classcharge:site:data:0:sessions") == sessions


async def test_a_folder_without_a_store_is_bad_input(tmp_path):
    with pytest.raises(InputError, match="holds no store"):
        await salvage(site_with(), tmp_path / "typo", Clock())
    assert not (tmp_path / "typo").exists()


def test_the_command_knows_the_types_of_the_rows_and_says_by_its_status_what_it_found(tmp_path, pytestconfig):
    (tmp_path / "site.toml").write_text('[site]\ntimezone = "UTC"\ngrid_limit_kw = 10\n')
    kept = pytestconfig.rootpath / f"tests/end_to_end/stores/format-{formats.current()}/store"
    shutil.copytree(kept, tmp_path / "data/store")

    def run(*flags):
        done = classcharge("salvage", *flags, cwd=tmp_path)
        assert done.stderr == ""
        return done.returncode, json.loads(done.stdout) if "--json" in flags else done.stdout

    status, whole = run("--json")
    assert (status, whole["sound"], len(whole["files"])) == (0, True, 3)
    base = log_file(tmp_path / "data", "base")
    base.write_bytes(base.read_bytes().replace(b'"status":"blocked"', b'"status":"blockec"'))
    status, text = run()
    assert (status, "of the table 'tokens' is damaged and counts as blocked" in text) == (1, True)
    status, repaired = run("--repair", "--json")
    assert (status, repaired["repaired"]) == (0, True)
    status, after = run("--json")
    counts = ("sessions", "table_rows", "log_entries")
    assert (status, [after[name] for name in counts]) == (0, [whole[name] for name in counts])
