"""The two settings that limit how long drivers and sessions are kept."""

import json
import tomllib
from dataclasses import replace

import pytest
from pydantic import ValidationError

from classcharge.csms.alarms import PAST, PAST_ALARMS, Alarm
from classcharge.csms.privacy import archive_files, archiving, rewriting
from classcharge.csms.store.changes import Append, SaveSession
from classcharge.errors import InputError, UnavailableError
from tests.support.docs import example
from tests.support.hub import Hub, in_hub, site
from tests.support.privacy import (
    CARD,
    DAY_S,
    HTTP,
    LEAVER,
    OTHER_CARD,
    STAYER,
    TERMS,
    a_driver,
    add_past,
    api_of,
    day_in,
    enter,
    month,
    signed_text,
    written,
)

NOWHERE = set(), set(), set()
RECIPE = tomllib.loads(example("privacy.md", "toml"))["privacy"]


async def switch_on(hub, **privacy):
    await Hub.start(hub, http=HTTP, privacy=privacy)
    await hub.clock.sleep(61)


async def ids(hub):
    return [session.id for session in await hub.sessions()]


def records(path):
    return [json.loads(line) for line in path.read_bytes().splitlines()]


@in_hub
async def test_age_takes_the_driver_from_what_is_old_and_leaves_every_figure(hub, data):
    await Hub.start(hub, http=HTTP)
    old, gave_back = day_in(hub, -15), day_in(hub, -14)
    gone = a_driver(LEAVER.id, LEAVER.name, (CARD, 0, gave_back), reference=LEAVER.reference, group="Sales")
    stays = a_driver(STAYER.id, STAYER.name, ("LOST-12345", 0, gave_back), OTHER_CARD, group="Works")
    still_billed = a_driver("billed", "Still Billed", ("OLD-1", 0, gave_back), ("OLD-2", 0, gave_back))
    await enter(hub, gone, stays, still_billed, a_driver("new", "No Card Yet"))
    for number, (card, at) in enumerate(
        [(CARD, old), (OTHER_CARD, old), (CARD, old), (OTHER_CARD, day_in(hub, -1))], 1
    ):
        await add_past(hub, number, card, at, kwh=1.111 * number)
    entry = {"role": "admin", "address": "", "method": "PUT", "status": 200, "result": ""}
    entry |= {"path": f"/api/v1/tokens/{CARD}", "request": json.dumps({"label": LEAVER.name})}
    unrelated = entry | {"path": "/api/v1/import-limit", "request": '{"limit_kw":5}'}
    await hub.live.store.commit(
        *(Append("audit", "commands", old, each) for each in (entry, unrelated)),
        PAST_ALARMS.append(PAST, old, Alarm("security", "CP001", f"CP001: by {CARD.lower()}")),
    )
    async with api_of(hub) as api:
        await api.add_prices()
        await api.post(f"/months/{month(hub, -15)}/close")
        await api.post("/sessions/3/corrections", reason="Lent out", driver_id=STAYER.id)
        await api.post("/sessions/4/corrections", reason="A guest", driver_id="billed")
        months = [month(hub, count) for count in (-15, -14, -1)]
        before = [await api.figures(name) for name in months]
        assert await written(hub, data, (CARD, "Testname")) == ({CARD, "Testname"},) * 3

        await switch_on(hub, erase_after_days=RECIPE["erase_after_days"])

        assert await written(hub, data, (*TERMS, "LOST-12345", "OLD-1")) == NOWHERE
        assert [await api.figures(name) for name in months] == before
        assert [(each.token, each.erased_holder) for each in await hub.sessions()] == [
            *((None, ("erased", group)) for group in ("Sales", "Works", "Sales")),
            (OTHER_CARD, None),
        ]
        assert {it["driver"] for name in months[:2] for it in (await api.get(f"/months/{name}"))["drivers"]} == {
            "Erased driver"
        }
        assert STAYER.id not in str([await api.get(f"/months/{name}/lines") for name in months[:2]])
        cards = {key: [held.card for held in each.cards] for key, each in hub.live.drivers.all.items()}
        assert cards == {STAYER.id: [OTHER_CARD], "billed": ["OLD-2"], "new": []}
        requests = [each["request"] for each in (await api.get("/audit"))["items"]]
        assert (requests[-2:], "A guest" in requests[0]) == (['{"limit_kw":5}', ""], True)
    files = sorted((data / "store" / "appendonlydir").iterdir())
    await switch_on(hub, erase_after_days=RECIPE["erase_after_days"])
    assert sorted((data / "store" / "appendonlydir").iterdir()) == files, "nothing was left to do"


@in_hub
async def test_old_months_are_exported_and_then_removed_with_all_that_belongs_to_them(hub, data, tmp_path):
    await Hub.start(hub, http=HTTP)
    await enter(hub, LEAVER)
    old, open_one, folder = month(hub, -30), month(hub, -29), tmp_path / RECIPE["archive_dir"]
    for number, count in enumerate((-30, -30, -29, -2), 1):
        await add_past(hub, number, CARD, day_in(hub, count, number))
    async with api_of(hub) as api:
        await api.add_prices()
        await api.post("/sessions/1/corrections", reason="Too much", energy_kwh="2")
        await api.post(f"/months/{old}/close")
        sums, groups, lines = await api.figures(old)

        await switch_on(hub, remove_after_days=RECIPE["remove_after_days"], archive_dir=folder)

        assert await ids(hub) == [3, 4]
        assert f"{open_one} has not been closed" in hub.live.alarms.active["archiving_failed:"].message
        assert await api.figures(old) == (sums, groups, [])
        assert (await api.get(f"/months/{old}"))["state"] == "archived"
        head, *exported = records(path := folder / f"site-{old}.jsonl")
        assert (head["sums"]["total"], path.stat().st_mode & 0o077) == (sums["total"], 0)
        assert [(it["driver"], it["total"]) for it in exported[:2]] == [(LEAVER.name, it["total"]) for it in lines]
        first = exported[2]
        assert (first["id"], first["corrections"][0]["reason"], len(first["curve"]), len(exported)) == (
            1,
            "Too much",
            1,
            4,
        )
        assert (
            first["signed_readings"][0]["text"].encode(first["signed_readings"][0]["charset"])
            == signed_text(CARD).encode()
        )
        store = hub.live.store
        assert [await store.entries(log, 1) for log in ("samples", "signed-readings")] == [[], []]
        assert (
            await store.table("corrections"),
            await store.client.call("HLEN", f"{store.keys.data}session-keys"),
        ) == ({}, 2)
        assert await store.client.call("ZCARD", f"{store.keys.data}index:token:{CARD}") == 2

        await api.post(f"/months/{open_one}/close")
        await hub.clock.sleep(3700)
        assert (await ids(hub), "archiving_failed" in hub.alarms) == ([4], False)
        assert await store.last_session_id() == 4


@in_hub
async def test_a_month_stays_until_its_correction_is_billed_and_while_a_session_runs(hub, tmp_path):
    await Hub.start(hub, http=HTTP)
    await add_past(hub, 1, CARD, day_in(hub, -5))
    await add_past(hub, 2, CARD, day_in(hub, -4))
    await hub.live.store.commit(SaveSession(replace(await hub.live.store.session(2), ended_at=None, stopped=False)))
    async with api_of(hub) as api:
        await api.add_prices()
        await api.post(f"/months/{month(hub, -5)}/close")
        await api.post("/sessions/1/corrections", reason="Too much", free=True)
        await switch_on(hub, remove_after_days=60, archive_dir=tmp_path / "archive")
        assert await ids(hub) == [1, 2]
        closed = await api.post(f"/months/{month(hub, -4)}/close")
        await switch_on(hub, remove_after_days=60, archive_dir=tmp_path / "archive")
        assert (await ids(hub), closed["sums"]["total"]) == ([2], "-5.36")
        assert "session 2 on CP001 is still running" in hub.live.alarms.active["archiving_failed:"].message


@pytest.mark.parametrize("fault", ["folder", "disk", "store"])
@in_hub
async def test_nothing_is_lost_or_exported_twice_when_a_removal_fails(hub, tmp_path, monkeypatch, fault):
    """On a site that bills nobody."""
    folder, calls = tmp_path / "archive", []
    monkeypatch.setattr(rewriting, "_PER_COMMIT", 2)
    await Hub.start(hub, http=HTTP)
    for number in range(1, 6):
        await add_past(hub, number, CARD, day_in(hub, -4, number))

    def failing_second_time(*_):
        calls.append(None)
        if len(calls) == 2:
            raise UnavailableError("the store went away")

    with monkeypatch.context() as patch:
        if fault == "folder":
            folder.write_text("")
        elif fault == "disk":
            patch.setattr(archive_files.MonthFiles, "_read", lambda *_: set())
        else:
            patch.setattr(archiving, "erase_in_memory", failing_second_time)
        await switch_on(hub, remove_after_days=60, archive_dir=folder)
    assert (await ids(hub), "archiving_failed" in hub.alarms) == ([3, 4, 5] if calls else [1, 2, 3, 4, 5], True)
    if fault == "folder":
        folder.unlink()
    await switch_on(hub, remove_after_days=60, archive_dir=folder)
    (path,) = folder.iterdir()
    assert (await ids(hub), [it["id"] for it in records(path) if it["record"] == "session"]) == ([], [1, 2, 3, 4, 5])
    async with api_of(hub) as api:
        found = await api.get(f"/months/{month(hub, -4)}")
        assert (found["sums"]["energy_kwh"], found["closed_by"]) == ("50.000", "the retention setting")


@in_hub
async def test_with_both_settings_the_export_names_no_driver(hub, tmp_path):
    await Hub.start(hub, http=HTTP)
    await enter(hub, LEAVER)
    await add_past(hub, 1, CARD, day_in(hub, -30))
    await switch_on(hub, **RECIPE | {"archive_dir": tmp_path / "archive"})
    (path,) = (tmp_path / "archive").iterdir()
    assert (await ids(hub), [it["record"] for it in records(path)]) == ([], ["month", "line", "session"])
    assert not any(term.lower() in path.read_text().lower() for term in TERMS)


@in_hub
async def test_both_are_off_unless_they_are_set(hub):
    await Hub.start(hub, http=HTTP)
    await add_past(hub, 1, CARD, hub.clock.now() - 5000 * DAY_S)
    await switch_on(hub)
    store = hub.live.store
    assert (await hub.session()).token == CARD
    assert b"erasures" not in await store.client.call("SMEMBERS", f"{store.keys.data}tables")


@in_hub
async def test_the_exports_need_a_folder_outside_the_data_folder(hub, data):
    with pytest.raises(ValidationError, match="needs an archive_dir"):
        site(privacy={"remove_after_days": 400})
    with pytest.raises(InputError, match=r"privacy\.archive_dir: .* lies in the data folder"):
        await switch_on(hub, remove_after_days=400, archive_dir=data / "store" / ".." / "old")
