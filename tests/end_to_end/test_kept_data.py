"""Everything that a site has stored comes back: from a backup, and from the store of each earlier release."""

import asyncio
import gzip
import json
import re
import shutil
from pathlib import Path

import pytest

from classcharge.clock import SimulatedClock
from classcharge.csms.store import embedded, formats
from classcharge.csms.store.backup import restore
from classcharge.csms.store.program import bundled_server
from tests.support.lived_in import LATER, SETTINGS, SITE, compact, live_in, opened, seen
from tests.support.programs import classcharge, require
from tests.support.serving import toml_of
from tests.support.stores import START

RELEASES = Path(__file__).with_name("stores")


def test_the_backup_of_a_running_site_restores_all_that_its_users_saw(tmp_path):
    clock = SimulatedClock(START)
    (tmp_path / "site.toml").write_text(toml_of(SETTINGS))

    async def command(*words):
        with clock.hold():
            done = await asyncio.to_thread(classcharge, *words, "--json", cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    async def main():
        async with opened(tmp_path / "data", clock) as (node, api):
            await live_in(node, api, clock)
            await clock.sleep(1)
            with clock.hold():
                before = await seen(node, api)
                written = await command("backup", "site.jsonl.gz")
        assert all(before.values())
        assert written["sessions"] == len(before["export"]) - 1
        await command("restore", "site.jsonl.gz", "--data", "elsewhere")
        async with opened(tmp_path / "elsewhere", clock) as (node, api):
            assert await seen(node, api) == before

    clock.run(main())


@pytest.mark.parametrize("order", [1, -1], ids=["bundled to installed", "installed to bundled"])
def test_a_data_folder_moves_between_server_programs(tmp_path, monkeypatch, order):
    clock = SimulatedClock(START)
    writer, other = [bundled_server(), require("redis-server")][::order]

    def opened_by(program, folder):
        monkeypatch.setattr(embedded, "server_program", lambda: program)
        return opened(tmp_path / folder, clock)

    async def main():
        async with opened_by(writer, "kept") as (node, api):
            await live_in(node, api, clock)
            await compact(node.store.client, clock)
            await clock.sleep(120)
        shutil.copytree(tmp_path / "kept/store/appendonlydir", tmp_path / "moved/store/appendonlydir")
        async with opened_by(writer, "kept") as (node, api):
            expected = await seen(node, api)
        async with opened_by(other, "moved") as (node, api):
            assert await seen(node, api) == expected
        assert all(expected.values())

    clock.run(main())


@pytest.mark.parametrize("source", ["store", "backup"])
@pytest.mark.parametrize("version", range(1, formats.current() + 1))
def test_the_data_of_every_format_opens(tmp_path, version, source):
    """A new format needs its own folder, from `python -m tests.support.lived_in`. The older ones never change."""
    clock, kept = SimulatedClock(LATER), RELEASES / f"format-{version}"

    async def main():
        if source == "store":
            shutil.copytree(kept / "store", tmp_path / "store")
        else:
            await restore(SITE, tmp_path, kept / "backup.jsonl.gz", clock)
        async with opened(tmp_path, clock) as (node, api):
            return await seen(node, api)

    shown = clock.run(main())
    expected = json.loads((kept / "seen.json").read_text())
    assert all(entry.pop("text").startswith("The admin token ") for entry in shown["audit"])
    for entry in expected["audit"]:
        entry.pop("text", None)  # A sentence may change between releases.
    assert (as_of_format_1(shown, expected) if version == 1 else shown) == expected


def as_of_format_1(shown, expected):
    """Checks what has been added since, and returns the rest."""
    assert [(token.pop("types"), token.pop("expired")) for token in shown["tokens"]] == [([], False)] * 2
    assert [token.pop("guaranteed_kwh") for token in shown["tokens"]] == [None] * 2
    assert {entry.pop("who") for entry in shown["audit"]} == {"the admin token"}
    (driver,) = shown.pop("books")["/drivers"]["items"]
    assert (driver["name"], [held["card"] for held in driver["cards"]]) == ("Van 1", ["T0"])
    rows = [line.rsplit(",", 2) for line in shown["export"]]
    assert [driver_id for _, driver_id, _ in rows[1:]] == [driver["id"] * (",Van 1," in row[0]) for row in rows[1:]]
    assert len(shown["curve"]) <= len(expected["curve"]) + 1  # Its last stretch.
    return shown | {"export": [row[0] for row in rows], "curve": shown["curve"][: len(expected["curve"])]}


def test_the_kept_store_has_every_table_and_log_that_is_written():
    lines = gzip.decompress((RELEASES / f"format-{formats.current()}" / "backup.jsonl.gz").read_bytes()).splitlines()
    kept = {record[1] for record in map(json.loads, lines[1:-1]) if record[0] != "session"}
    source = "".join(path.read_text() for path in Path(formats.__file__).parents[1].rglob("*.py"))
    not_in_the_story = {"doubted-connectors", "experience", "needs", "pv-quarters", "observing", "observed-days"}
    not_in_the_story |= {"added-circuits", "charger-overrides", "token-types", "wiring-checks"}
    not_in_the_story |= {"ended-sessions", "meter-keys", "erasures"}
    not_in_the_story |= {f"dimming-{name}" for name in ("signals", "events", "power", "record")}
    not_in_the_story |= {f"upstream-{name}" for name in ("links", "queue", "transactions", "profiles", "cards")}
    assert kept | not_in_the_story == set(re.findall(r'\bRecord(?:Table|Log|Ring)\(\s*"([\w-]+)"', source))
