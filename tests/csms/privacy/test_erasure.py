"""After an erasure nothing that a site has written or shows names the driver, and no figure has changed."""

import asyncio
import json

import pytest

from classcharge.csms.privacy import erasure, rewriting
from classcharge.csms.privacy.erasure import ORDERS
from classcharge.csms.store import SessionQuery
from classcharge.csms.store.changes import Put
from classcharge.csms.transactions.tokens import Token
from classcharge.errors import UnavailableError
from tests.support.hub import Hub, in_hub
from tests.support.ocpp_rig import both_versions
from tests.support.passed_on import with_backend
from tests.support.privacy import (
    CARD,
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
    found_in,
    month,
    signed_text,
    written,
)

ERASE = f"/drivers/{LEAVER.id}/erase"
NOWHERE = set(), set(), set()


def keeping_a_list(version):
    key = "listVersion" if version == "1.6" else "versionNumber"
    held = {key: 0}

    def take(payload):
        held[key] = payload[key]
        return {"status": "Accepted"}

    return {"GetLocalListVersion": lambda _: held, "SendLocalList": take}


async def charge(hub, box, card, wh=0):
    await box.begin(wh, token=card)
    start = box.last
    await hub.clock.sleep(120)
    await box.sample(wh + 300)
    await box.end(wh + 300)
    return start


async def with_a_closed_month(hub, api):
    """Sessions 1 and 2 are the leaver's, and 3 and 4 the stayer's. Sessions 2 and 3 are billed to the other."""
    await enter(hub, LEAVER, STAYER)
    await api.add_prices()
    for number, card in enumerate((CARD, CARD, OTHER_CARD, OTHER_CARD), 1):
        await add_past(hub, number, card, day_in(hub, -1, number), kwh=3.333 * number)
    await api.post("/sessions/1/corrections", reason="She rang about it", energy_kwh="2.5")
    await api.post("/sessions/2/corrections", reason="Testname lent it to Sample Remains", driver_id=STAYER.id)
    await api.post("/sessions/3/corrections", reason="Löschen took the van", driver_id=LEAVER.id)
    await api.post("/sessions/4/corrections", reason="Blocked by LÖSCHEN, Testname (04:a1:b2:c3:d4)", no_idle_fee=True)
    await api.post(f"/months/{month(hub, -1)}/close")
    await api.post("/sessions/1/corrections", reason="And again", energy_kwh="2")
    await hub.restart()


async def shown(api, *chargers):
    paths = ["/sessions", "/tokens", "/refused-tokens", "/audit", "/alarms", "/past-alarms", "/totals"]
    paths += [f"/chargers/{each}{part}" for each in chargers for part in ("", "/frames")]
    return json.dumps([await api.get(path) for path in paths], ensure_ascii=False)


@both_versions
@with_backend
async def test_neither_name_nor_card_is_left_and_every_figure_is(hub, data, version):
    await Hub.start(hub, [{}, {"upstream": {"url": hub.backend.url}}], http=HTTP, authorization={})
    async with api_of(hub) as api:
        await with_a_closed_month(hub, api)
        own, passed = await hub.connect(version, replies=keeping_a_list(version)), await hub.connect(version, "CP002")
        await api.call("PUT", f"/tokens/{CARD.lower()}", status="blocked")
        assert await hub.authorize(own, CARD.lower()) == "Blocked"
        await api.call("PUT", f"/tokens/{CARD}", status="accepted")
        await api.call("PUT", "/tokens/SPARE-1", group=CARD)
        await api.post(
            "/chargers/CP001/operations/reserve",
            token=CARD,
            connector_id=1,
            reservation_id=1,
            expires_at="2099-01-01T00:00",
        )
        starts = [await charge(hub, box, CARD.lower()) for box in (own, passed)]
        stops = own.last, passed.last
        notice = {"type": "TamperDetectionActivated", "timestamp": stops[0][1]["timestamp"], "techInfo": f"by {CARD}"}
        await own.call("SecurityEventNotification", **notice)
        await hub.clock.sleep(3700)
        await own.call("SecurityEventNotification", **notice)
        await hub.clock.sleep(30)
        (data / "store" / "appendonlydir" / "appendonly.aof.1.incr.aof.torn-99").write_text(f"$10\r\n{CARD}")
        assert await written(hub, data) == (set(TERMS),) * 3
        assert found_in(await shown(api, "CP001", "CP002")) == set(TERMS) - {"REF-70431"}
        assert found_in(str(own.payloads("SendLocalList"))) == {CARD}
        assert found_in(str(await api.get("/upstream/CP002/frames"))) == {CARD}
        months = month(hub, -1), month(hub, 0)
        before = [await api.figures(name) for name in months]
        totals = [sorted(it["total"] for it in (await api.get(f"/months/{name}"))["drivers"]) for name in months]
        own.calls.clear()

        answer = await api.post(ERASE)

        assert await written(hub, data) == NOWHERE
        assert (answer["sessions"], answer["statement_lines"], answer["corrections"]) == (4, 4, 5)
        assert answer["remaining"] == ["Backends upstream, and the lists they write, keep their own records."]
        assert not found_in(str(hub.live.store.writer._journal.after((0, 0, False))))
        await hub.clock.sleep(30)
        (sent,) = own.payloads("SendLocalList")
        assert (sent["updateType"], found_in(str(sent), (CARD, OTHER_CARD))) == ("Full", {OTHER_CARD})
        assert own.payloads("ClearCache")
        assert not found_in(await shown(api, "CP001", "CP002") + str(await api.get("/upstream/CP002/frames")))
        assert LEAVER.id not in await shown(api)
        assert (await api.get("/audit"))["items"][0]["path"] == "/api/v1/drivers/erased/erase"

        for restarts in (False, True):
            if restarts:
                await hub.restart()
                own, passed = await hub.connect(version), await hub.connect(version, "CP002")
            for box, start, stop in zip((own, passed), starts, stops, strict=True):
                await box.again(start)
                await box.again(stop)
            await hub.clock.sleep(30)
            assert len(await hub.sessions()) == 6
            assert await written(hub, data) == NOWHERE
            assert not found_in(await shown(api) + str(await api.get("/chargers/CP002")))
        assert [await api.figures(name) for name in months] == before
        assert [
            sorted(it["total"] for it in (await api.get(f"/months/{name}"))["drivers"]) for name in months
        ] == totals
        lines = {it["session_id"]: it for it in (await api.get(f"/months/{months[0]}/lines"))["items"]}
        assert [(lines[n]["driver"], lines[n]["reason"]) for n in (1, 2, 3, 4)] == [
            ("Erased driver", "(erased)"),
            (STAYER.name, "(erased) lent it to Sample Remains"),
            ("Erased driver", "(erased) took the van"),
            (STAYER.name, "Blocked by (erased) ((erased))"),
        ]
        sessions = await hub.sessions()
        assert [each.token for each in sessions] == [None, None, OTHER_CARD, OTHER_CARD, None, None]
        assert {each.erased_holder for each in sessions} == {None, (lines[3]["driver_id"], "Sales")}
        assert [bool(await hub.live.store.entries("signed-readings", n)) for n in (1, 3)] == [False, True]
        assert (await api.send("POST", ERASE)).status_code == 404


@in_hub
async def test_a_card_without_a_driver_is_not_billed_anew_when_its_session_is_written_again(hub, data):
    await Hub.start(hub, http=HTTP)
    await add_past(hub, 1, CARD, day_in(hub, -1))
    async with api_of(hub) as api:
        await api.add_prices()
        await api.post(f"/months/{month(hub, -1)}/close")
        before = [await api.figures(month(hub, count)) for count in (-1, 0)]
        await api.post(f"/tokens/{CARD}/erase")
        await hub.live._book.save(await hub.session())
        assert [await api.figures(month(hub, count)) for count in (-1, 0)] == before
        assert await written(hub, data) == NOWHERE


@in_hub
async def test_a_card_keeps_the_sessions_of_its_other_holders(hub, data):
    await Hub.start(hub, http=HTTP)
    handed_over = day_in(hub, -1, 10)
    first = a_driver(LEAVER.id, LEAVER.name, (CARD, 0, handed_over))
    second = a_driver(STAYER.id, STAYER.name, (CARD, handed_over))
    await enter(hub, first, second)
    for number, day in ((1, 5), (2, 15)):
        await add_past(hub, number, CARD, day_in(hub, -1, day))
    async with api_of(hub) as api:
        await api.call("PUT", f"/tokens/{CARD}", priority=3)
        export = await api.get(f"/drivers/{first.id}/export")
        assert ([it["id"] for it in export["sessions"]], export["tokens"], export["audit"]) == ([1], [], [])
        answer = await api.post(ERASE)
        assert "A card that someone else has or had stays in that person's records." in answer["remaining"]
        assert [each.token for each in await hub.sessions()] == [None, CARD]
        assert hub.live.tokens.get(CARD).priority == 3
        assert f"/api/v1/tokens/{CARD}" in [each["path"] for each in (await api.get("/audit"))["items"]]
        assert await written(hub, data, TERMS[:2]) == NOWHERE
        assert "has a driver" in (await api.send("POST", f"/tokens/{CARD}/erase")).text
        await api.post(f"/drivers/{second.id}/erase")
        assert await written(hub, data) == NOWHERE


@in_hub
async def test_a_card_that_was_given_back_goes_unless_it_has_been_used_since(hub, data):
    await Hub.start(hub, http=HTTP)
    gave_back = day_in(hub, -1, 10)
    await enter(hub, a_driver(LEAVER.id, "Renamed Since", (CARD, 0, gave_back), (OTHER_CARD, 0, gave_back)))
    await hub.live.tokens.put([Token(id=CARD), Token(id=OTHER_CARD)])
    for number, (card, day) in enumerate([(CARD, 5), (OTHER_CARD, 5), (OTHER_CARD, 15)], 1):
        await add_past(hub, number, card, day_in(hub, -1, day))
    added = {"role": "admin", "method": "POST", "path": "/api/v1/drivers", "status": 201}
    hub.live.audit.add(**added, request=json.dumps({"name": LEAVER.name, "cards": [CARD]}))
    hub.live.audit.add(**added | {"status": 400}, request='{"name":"Other"}', result=f"that is {LEAVER.name}'s")
    await hub.live.privacy.erase_driver(LEAVER.id)
    assert ([each.token for each in await hub.sessions()], [*hub.live.tokens.all]) == (
        [None, None, OTHER_CARD],
        [OTHER_CARD],
    )
    assert await written(hub, data) == NOWHERE


@in_hub
async def test_a_short_name_and_card_go_only_from_what_is_about_their_owner(hub):
    await Hub.start(hub, http=HTTP)
    await enter(hub, a_driver(LEAVER.id, "Max", "12", reference="7"), STAYER)
    await add_past(hub, 1, "12", day_in(hub, -1))
    await add_past(hub, 2, OTHER_CARD, day_in(hub, -1, 3))
    async with api_of(hub) as api:
        await api.post("/sessions/1/corrections", reason="Max asked")
        await api.post("/sessions/2/corrections", reason=(others := "max 12 kW for 7 hours"))
        await api.call("PUT", "/tokens/12", priority=12)
        await api.call("PUT", "/tokens/123", priority=12)
        entries = [{"token": "12"}, {"token": "7"}]
        await api.post("/chargers/CP001/operations/send-local-list", version=12, tokens=entries)
        before = (await api.get("/audit"))["items"]
        assert "It stays in texts that may be about others" in (await api.post(ERASE))["remaining"][0]
        listed, of_other_card, of_card, of_other, of_own = (await api.get("/audit"))["items"][1:]
        assert [of_other_card, of_other] == [before[1], before[3]]
        assert json.loads(listed["request"]) == {"version": 12, "tokens": [{"token": "(erased)"}, {"token": "7"}]}
        assert (of_card["path"], of_own["request"]) == ("/api/v1/tokens/erased", "")
        assert [(await api.get(f"/sessions/{n}/bill"))["line"]["reason"] for n in (1, 2)] == ["(erased)", others]


@both_versions
@with_backend
async def test_it_is_refused_while_a_session_runs_or_waits_for_its_backend(hub, data, version):
    await hub.start(http=HTTP)
    box = await hub.connect(version)
    async with api_of(hub) as api:
        path = f"/tokens/{CARD.lower()}/erase"
        await box.begin(token=CARD)
        refusal = await api.send("POST", path)
        assert (refusal.status_code, "is running on CP001" in refusal.text) == (409, True)
        await hub.backend.stop()
        await box.end(0)
        refusal = await api.send("POST", path)
        assert (refusal.status_code, "waits to be passed on" in refusal.text) == (409, True)
        assert ((await hub.session()).token, await ORDERS.read(hub.live.store)) == (CARD, {})
        await hub.backend.start()
        await hub.clock.sleep(600)
        assert (await api.post(path))["sessions"] == 1
        assert await written(hub, data) == NOWHERE


@pytest.mark.parametrize("commits", [2, 6, None])
@in_hub
async def test_an_erasure_that_a_crash_has_cut_short_goes_on(hub, data, monkeypatch, commits):
    """The process ends after so many of the erasure's commits, or just before the store's files are written anew."""
    monkeypatch.setattr(rewriting, "_PER_COMMIT", 2)
    await Hub.start(hub, http=HTTP)
    async with api_of(hub) as api:
        await with_a_closed_month(hub, api)
        months = month(hub, -1), month(hub, 0)
        before = [await api.figures(name) for name in months]
        store, left = hub.live.store, commits

        def commit(*changes):
            nonlocal left
            if asyncio.current_task() is erasing and left is not None and (left := left - 1) < 0:
                raise asyncio.CancelledError
            return store.writer.commit(changes)

        async def crash(*_):
            raise asyncio.CancelledError

        with monkeypatch.context() as patch:
            patch.setattr(store, "commit", commit)
            patch.setattr(erasure, "purge", crash)
            erasing = asyncio.create_task(hub.live.privacy.erase_driver(LEAVER.id))
            await asyncio.wait([erasing])
        assert erasing.cancelled()
        assert (LEAVER.id in hub.live.drivers.all) == (commits is not None)
        assert [await api.figures(name) for name in months] == before
        assert (await written(hub, data))[0] == set(TERMS)
        await hub.restart()
        await hub.clock.sleep(1)
        assert (await written(hub, data), await ORDERS.read(hub.live.store)) == (NOWHERE, {})
        assert [await api.figures(name) for name in months] == before
        assert len((await api.get(f"/months/{months[0]}"))["drivers"]) == 2
        assert len({each.erased_holder for each in await hub.sessions()} - {None}) == 1


@in_hub
async def test_a_failure_raises_an_alarm_until_the_erasure_is_asked_for_again(hub, data, monkeypatch):
    async def full_disk(*_):
        raise UnavailableError("is its disk full?")

    await Hub.start(hub, http=HTTP)
    await enter(hub, LEAVER)
    async with api_of(hub) as api:
        with monkeypatch.context() as patch:
            patch.setattr(erasure, "purge", full_disk)
            assert (await api.send("POST", ERASE)).status_code == 503
            await hub.clock.sleep(61)
            assert "erasure_unfinished" in hub.alarms
        await api.post(ERASE)
        assert await written(hub, data) == NOWHERE
        await hub.clock.sleep(61)
        assert "erasure_unfinished" not in hub.alarms


@in_hub
async def test_a_repeat_that_is_being_looked_up_during_the_erasure_does_not_bring_the_card_back(hub, monkeypatch):
    await Hub.start(hub, http=HTTP)
    await enter(hub, LEAVER)
    start = await charge(hub, await hub.connect(), CARD)
    await hub.restart()
    box, store = await hub.connect(), hub.live.store
    look_up = store.session_by_key

    async def slowly(key):
        stale = await look_up(key)
        await hub.live.privacy.erase_driver(LEAVER.id)
        return stale

    monkeypatch.setattr(store, "session_by_key", slowly)
    await box.again(start)
    assert not found_in(str(await hub.session()))


@in_hub
async def test_a_repeated_stop_does_not_bring_its_signed_reading_back(hub, data):
    await Hub.start(hub, http=HTTP)
    box = await hub.connect()
    await charge(hub, box, CARD)
    action, stop = box.last
    signed = {"value": signed_text(CARD), "format": "SignedData", "context": "Transaction.End"}
    stop |= {"idTag": CARD, "transactionData": [{"timestamp": stop["timestamp"], "sampledValue": [signed]}]}
    await box.again((action, stop))
    assert found_in(str(await hub.live.store.entries("signed-readings", 1))) == {CARD}
    await hub.live.privacy.erase_card(CARD)
    await box.again((action, stop))
    assert await written(hub, data) == NOWHERE


@in_hub
async def test_the_policy_forgets_the_card(hub):
    await Hub.start(hub, http=HTTP, control={"policy": "adaptive"})
    await charge(hub, await hub.connect(), CARD)
    await hub.clock.sleep(900)
    taught, history = [], hub.live.planner._teacher._history
    recall, before = history.recall, hub.live.planner.policy

    async def noted(site):
        taught.append(found := await recall(site))
        return found

    history.recall = noted
    await hub.live.privacy.erase_card(CARD)
    await hub.clock.sleep(30)
    assert hub.live.planner.policy is not before
    assert [past.driver for sessions, _ in taught for past in sessions] == [None]


@in_hub
async def test_what_cannot_be_erased_is_named(hub, data):
    await Hub.start(hub, [{}, {"id": CARD + "0"}], http=HTTP)
    await enter(hub, LEAVER, a_driver(STAYER.id, f"Car of {LEAVER.name}"))
    await hub.live.tokens.put([Token(id=OTHER_CARD)])
    (data / "damaged-2026").mkdir()
    (data / "notes.txt").write_text("x" * 65_530 + " " + LEAVER.name.upper())
    (data / "harmless.txt").write_text(f"{CARD}00")
    await hub.live.store.commit(Put("later-feature", "key", CARD))
    remaining = " ".join((await hub.live.privacy.erase_driver(LEAVER.id)).remaining)
    assert all(each in remaining for each in ("damaged-2026", "notes.txt", "later-feature", "CP001"))
    assert "harmless" not in remaining


@in_hub
async def test_an_export_has_all_of_a_driver_and_nothing_of_others(hub):
    await Hub.start(hub, http=HTTP)
    async with api_of(hub) as api:
        await with_a_closed_month(hub, api)
        await api.call("PUT", f"/tokens/{CARD}", priority=2)
        await api.call("PUT", f"/tokens/{OTHER_CARD}", priority=1)
        response = await api.send("GET", f"/drivers/{LEAVER.id}/export")
        assert not found_in(response.text, ("Sample", "Remains", STAYER.id, STAYER.reference, OTHER_CARD, "Works"))
        export = response.json()
        assert (export["driver"]["name"], [it["priority"] for it in export["tokens"]]) == (LEAVER.name, [2])
        assert [it["id"] for it in export["sessions"]] == [1, 2]
        assert export["sessions"][0]["curve"][0]["at"] == export["sessions"][0]["started_at"]
        assert export["sessions"][0]["signed_readings"][0]["text"] == signed_text(CARD)
        assert [it["id"] for it in export["sessions_with_other_cards"]] == [3]
        assert [(it["session_id"], it["energy_kwh"]) for it in export["statement_lines"]] == [
            (1, "2.500"),
            (3, "9.999"),
        ]
        assert [it["session_id"] for it in export["corrections"]] == [1, 1, 2, 3]
        assert [it.get("path", "-").removeprefix("/api/v1/") for it in export["audit"]] == [
            *(f"sessions/{number}/corrections" for number in (1, 2, 3)),
            *("-", "sessions/1/corrections", f"tokens/{CARD}"),
        ]
        assert (await api.send("GET", "/drivers/nobody/export")).status_code == 404
        assert [it.id async for it in hub.live.store.all_sessions(SessionQuery(token=CARD))] == [2, 1]
