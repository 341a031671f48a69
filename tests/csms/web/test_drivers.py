"""Drivers through the API: whose sessions are whose, and what becomes of their cards."""

import asyncio
import csv
from concurrent.futures import ThreadPoolExecutor

import pytest

from classcharge.clock import utc_text
from classcharge.csms.transactions.tokens import Token
from classcharge.errors import UnavailableError
from tests.support.drivers import DAY_S, add, book, give, label, shown


def ago(site, seconds):
    return utc_text(site.hub.clock.now() - seconds)


def test_a_card_that_changes_hands_or_is_removed_leaves_its_past_alone(site):
    book(site, "A1", 300)
    label(site, "a1", "Van 1")
    label(site, "A1", "Van 2")
    site.wait(10)
    book(site, "A1", 5)
    book(site, "A1", 200)  # It arrives late.
    site.admin.delete("/tokens/A1").raise_for_status()
    site.wait(10)
    book(site, "A1", 5)
    site.restart()
    assert shown(site) == ["Van 1", "Van 2", "Van 1", ""]
    ids = shown(site, "driver_id")
    totals = [(each["label"], each["driver_id"], each["sessions"]) for each in site.get("/totals")["items"]]
    assert totals == [("", None, 1), ("Van 2", ids[1], 1), ("Van 1", ids[0], 2)]
    site.admin.patch(f"/drivers/{ids[0]}", json={"group": "Fleet"}).raise_for_status()
    for path in "/sessions.csv", "/totals.csv":
        header, *_, oldest = csv.reader(site.admin.get(path).text.splitlines())
        assert (header[-2:], oldest[-2:]) == (["driver_id", "group"], [ids[0], "Fleet"])
        assert oldest[header.index("label")] == "Van 1"
    label(site, "A1", "Van 2")
    assert (shown(site, "driver_id"), site.get("/drivers")["total"]) == (ids, 2)


def test_a_name_is_corrected_on_all_cards_and_sessions(site):
    van = add(site, "van  1", "A1", "B2")
    book(site, "B2")
    assert label(site, "A1", "Van 1")["label"] == "Van 1"
    assert [shown(site), shown(site, "driver_id")] == [["Van 1"], [van]]
    site.admin.patch(f"/drivers/{van}", json={"name": "Café van"}).raise_for_status()
    assert [each["label"] for each in site.get("/tokens")["items"]] + shown(site) == ["Café van"] * 3
    label(site, "C3", "Café van")
    assert site.get("/drivers")["total"] == 2


def test_the_past_changes_only_by_since(site):
    for days in 5, 3, 1:
        book(site, "A1", days * DAY_S)
    first = add(site, "Van 1", "A1", group="Fleet", since=ago(site, 4 * DAY_S))
    second = add(site, "Van 2", group="Pool")
    give(site, second, "A1")
    site.admin.patch(f"/drivers/{first}", json={"group": "Sales"}).raise_for_status()
    assert (shown(site), shown(site, "group")) == (["", "Van 1", "Van 1"], [None, "Fleet", "Fleet"])
    site.admin.patch(f"/drivers/{first}", json={"group": "Sales", "since": ago(site, 2 * DAY_S)}).raise_for_status()
    assert shown(site, "group") == [None, "Fleet", "Sales"]
    assert site.get("/groups")["items"] == [
        {"name": name, "drivers": count} for name, count in [("Fleet", 0), ("Pool", 1), ("Sales", 1)]
    ]
    give(site, second, "A1", since=ago(site, 2 * DAY_S))
    assert shown(site) == ["", "Van 1", "Van 2"]
    site.admin.delete(f"/drivers/{second}/cards/a1", params={"since": "ever"}).raise_for_status()
    assert (shown(site), site.get("/tokens")["items"][0]["label"]) == (["", "Van 1", ""], "")
    assert site.admin.delete(f"/drivers/{first}").status_code == 409
    moved = give(site, second, "A1", since="ever")
    assert moved["cards"] == [{"card": "A1", "since": None, "until": None, "status": "accepted"}]
    assert shown(site) == ["Van 2"] * 3
    assert site.admin.delete(f"/drivers/{first}").status_code == 204
    assert site.admin.get(f"/drivers/{first}").status_code == 404


def test_a_wrong_request_changes_nothing(site):
    van, other = add(site, "Van 1", "A1", reference="7"), add(site, "Van 2")
    before = site.get("/drivers"), site.get("/tokens")
    for method, path, body, status, cause in [
        ("POST", "", {"name": "X", "cards": ["NEW", "a1"]}, 409, "Van 1 (7) has the card"),
        ("POST", "", {"name": "X", "reference": "7"}, 400, "is that of Van 1"),
        ("POST", "", {"name": " "}, 400, "name: "),
        ("POST", "", {"name": "X", "cards": ["NEW"], "chargers": ["CP9"]}, 400, "no charger 'CP9'"),
        ("POST", f"/{other}/cards", {"card": "A1"}, 409, "Van 1 (7) has the card"),
        ("POST", f"/{other}/cards", {"card": "B2", "since": "2199-01-01"}, 400, "future"),
        ("DELETE", f"/{van}/cards/A1?since=yesterday", None, 400, "since: write ever, or a date"),
        ("PATCH", f"/{van}", {"name": "X", "since": "ever"}, 400, "only a group"),
        ("PATCH", f"/{van}", {"needs": {"mon": {"departure": "17:00Z"}}}, 400, "offset"),
        ("DELETE", f"/{other}/cards/A1", None, 404, "does not have"),
    ]:
        answer = site.admin.request(method, f"/drivers{path}", json=body)
        assert (answer.status_code, cause in answer.json()["detail"]) == (status, True), answer.text
    assert (site.get("/drivers"), site.get("/tokens")) == before


def test_a_removed_driver_takes_along_the_cards_that_are_not_refused(site):
    site.admin.put("/tokens/LOST", json={"status": "blocked"})
    site.admin.delete(f"/drivers/{add(site, 'Van 1', '04:AA:BB', 'LOST')}").raise_for_status()
    assert [(each["id"], each["label"]) for each in site.get("/tokens")["items"]] == [("LOST", "")]


def test_drivers_and_their_sessions_are_found_by_a_part_of_a_name_card_or_charger(site):
    book(site, "04AABB", 100)
    book(site, "UNLISTED9", 50, charger_id="Yard-1")
    cafe = add(site, "Café Søndag", "04AABB", reference="R17", group="Fleet")
    give(site, add(site, "Bus"), "04AABB")
    site.wait(10)
    book(site, "04AABB")

    def names(**query):
        return [each["name"] for each in site.get("/drivers", **query)["items"]]

    assert names(search="SONDAG cafe") == names(search="r17") == names(group="Fleet") == ["Café Søndag"]
    assert (names(search="aa:bb"), names(group="")) == (["Bus", "Café Søndag"], ["Bus"])
    assert names(limit=1, cursor=site.get("/drivers", limit=1)["next_cursor"]) == ["Café Søndag"]
    found = {text: shown(site, "id", search=text) for text in ("cafe", "bus", "aab", "listed", "yARD", "a", "*", " ")}
    everything = [1, 2, 3]
    assert list(found.values()) == [[1], [3], [1, 3], [2], [2], everything, [], everything]
    assert shown(site, "id", driver_id=cafe) == shown(site, "id", driver_id=cafe, search="aab") == [1]
    assert [each["label"] for each in site.get("/totals", search="bus")["items"]] == ["Bus"]
    for path in "/sessions.csv", "/totals.csv":
        assert len(site.admin.get(path, params={"driver_id": cafe}).text.splitlines()) == 2
    assert site.admin.get("/sessions", params={"search": "a", "cursor": "x"}).status_code == 400


def test_requests_at_once_lose_nothing_and_give_a_card_one_holder(site):
    ids = [add(site, f"Van {number}") for number in range(6)]
    changes = {"priority": 3, "energy_kwh": 20, "group": "G", "status": "blocked"}
    requests = [("POST", f"/drivers/{each}/cards", {"card": "WANTED"}) for each in ids]
    requests += [("PUT", "/tokens/B2", {key: value}) for key, value in changes.items()]
    requests += [("POST", f"/drivers/{ids[0]}/cards", {"card": f"OWN{number}"}) for number in range(4)]
    with ThreadPoolExecutor(len(requests)) as pool:
        statuses = list(pool.map(lambda it: site.admin.request(it[0], it[1], json=it[2]).status_code, requests))
    site.restart()
    assert sorted(statuses[:6]) == [200, *[409] * 5]
    assert (site.get("/drivers", search="wanted")["total"], site.get("/tokens", search="van")["total"]) == (1, 5)
    (token,) = site.get("/tokens", search="B2")["items"]
    assert token == token | changes


def test_a_commit_that_was_applied_but_reported_as_failed_leaves_no_second_holder(site, monkeypatch):
    label(site, "A1", "Van 1")
    commit = site.live.store.commit

    async def unconfirmed(*changes):
        await commit(*changes)
        raise UnavailableError("the reply was lost")

    async def hand_over():
        with monkeypatch.context() as patch, pytest.raises(UnavailableError):
            patch.setattr(site.live.store, "commit", lambda *changes: asyncio.ensure_future(unconfirmed(*changes)))
            await site.live.tokens.put([Token(id="A1", label="Van 2")])

    site.do(hand_over())
    label(site, "A1", "Van 3")
    site.restart()
    assert [each.name for each in site.live.drivers.all.values() if each.held_cards] == ["Van 3"]


def test_adding_replaces_nothing_unasked(site):
    def add_token(**fields):
        return site.admin.put("/tokens/a1?overwrite=false", json=fields)

    assert [add_token(label="Van 1").status_code, add_token(label="Van 1", priority=2).status_code] == [200, 200]
    refusal = add_token(label="Van 2", priority=3, energy_kwh=5)
    assert (refusal.status_code, refusal.json()["detail"]) == (
        409,
        "the token a1 is listed already, with label Van 1, priority 2; nothing was changed",
    )
    site.admin.put("/tokens/A1", json={"status": "blocked"})
    assert (add_token(status="accepted").status_code, add_token().json()["status"]) == (409, "blocked")


def test_a_date_counts_until_its_end_everywhere_and_then_the_card_shows_as_expired(serve):
    site = serve(site={"timezone": "Europe/Rome"}, authorization={"accept_any_token": False})
    site.admin.put("/tokens/A1", json={"label": "Van 1", "expires_at": "2020-03-29"})
    site.admin.post("/tokens/import", content="id,expires\nB2,2020-03-29\n")
    site.admin.post("/drivers/import", content="name,card,valid until\nVan 3,C3,29.03.2020\n")
    site.admin.put("/tokens/D4", json={"expires_at": "2020-03-30T00:00"})
    tokens = site.get("/tokens")["items"]
    standing = [(each["expires_at"], each["status"], each["expired"]) for each in tokens]
    assert standing == [("2020-03-29T22:00:00Z", "accepted", True)] * 4
    assert [each["cards"][0]["status"] for each in site.get("/drivers")["items"]] == ["expired"] * 2
    assert not site.get("/setup")["has_token"]
    as_it_came = {key: value for key, value in tokens[0].items() if key != "id"}
    assert site.admin.put("/tokens/A1", json=as_it_came).json() == tokens[0]
    box = site.do(site.hub.connect())
    listed = {"version": 9, "tokens": [{"token": "E5", "expires_at": "2020-03-29"}]}
    site.admin.post("/chargers/CP001/operations/send-local-list", json=listed).raise_for_status()
    (entry,) = box.payloads("SendLocalList")[-1]["localAuthorizationList"]
    assert entry["idTagInfo"]["expiryDate"].startswith("2020-03-29T22:00:00")
