"""Roles that may not operate never learn a card's number."""

import base64
import json
import logging
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from classcharge.csms.transactions.tokens import folded
from classcharge.csms.views.card_aliases import CardAliases
from tests.support.backend import Backend
from tests.support.hub import site as site_with
from tests.support.people import every_route, filled, new_key
from tests.support.web import CARD

PARENT, UNLISTED, BLOCKED, FOREIGN, WORD = "9F8E7D6C5B", "A0B1C2D3E4F5A6", "5566778899", "C0FFEE1234", "NIGHTSHIFT"
PHRASE = "VAN (NORTH)"
CARDS = CARD, PARENT, UNLISTED, BLOCKED, FOREIGN, WORD, PHRASE.replace(" ", "")
SIGNED = f'OCMF|{{"IT":"ISO14443","ID":"{CARD}"}}|{{"SD":"00"}}'
ENCODED = base64.b64encode(SIGNED.encode()).decode(), SIGNED.encode().hex()


def plant(site, backend, version):
    """CP001 is the site's own, and CP002 is passed on to a backend."""
    chargers = [{"dialect": {"configuration": {"FreeVendIdTag": PARENT}}}, {"upstream": {"url": backend.url}}]
    site.do(lambda: site.hub.node.reload(site_with(chargers, http=site.hub.site.http)))
    for card, fields in {
        CARD: {"group": PARENT, "label": "Van, card 04:a1:b2:c3:d4"},
        BLOCKED: {"status": "blocked", "label": f"Lost, see {WORD.lower()}"},
        WORD: {"label": "Spare for 04A1 B2C3 D4"},
        PHRASE: {"status": "blocked"},
    }.items():
        site.admin.put(f"/tokens/{card}", json=fields).raise_for_status()
    site.admin.delete(f"/tokens/{UNLISTED}")
    site.admin.post("/driver-links", json={"token": CARD})
    site.admin.post(f"/{CARD}")
    own, passed_on = site.charging(token=UNLISTED, version=version), site.do(site.hub.connect(version, "CP002"))

    def authorize(box, card):
        fields = {"idTag": card} if version == "1.6" else {"idToken": {"idToken": card, "type": "ISO14443"}}
        site.do(box.call("Authorize", **fields))

    site.do(own.end(500))
    site.do(own.begin(500, token=CARD.lower(), name=f"T-{CARD}"))
    site.admin.post("/chargers/CP001/operations/remote-start", json={"token": WORD})
    site.admin.post("/chargers/CP001/operations/data-transfer", json={"vendor_id": "v", "data": ENCODED[0]})
    now = site.get("/status")["now"]
    site.do(
        own.call("SecurityEventNotification", type="TamperDetectionActivated", timestamp=now, techInfo=f"by {FOREIGN}")
    )
    site.do(own.exchange("Authorize", {"idTag": [FOREIGN]}))
    site.do(own.call("DataTransfer", vendorId="v", data=f"{'x' * 4000} {CARD}"))
    if version == "1.6":
        samples = [{"value": value, "format": "SignedData"} for value in (SIGNED, *ENCODED)]
        site.do(own.call("MeterValues", connectorId=1, meterValue=[{"timestamp": now, "sampledValue": samples}]))
        fault = {"status": "Faulted", "errorCode": "ReaderFailure", "info": f"cannot read {WORD}"}
        site.do(own.call("StatusNotification", connectorId=0, **fault))
    else:
        signed = {"signedMeterData": ENCODED[0], "signingMethod": "", "encodingMethod": "OCMF", "publicKey": ""}
        site.do(own.event("Updated", 600, values=[{"value": 600, "signedMeterValue": signed}]))
    authorize(own, PHRASE)
    authorize(own, BLOCKED)
    authorize(passed_on, FOREIGN)
    backend.replies |= dict.fromkeys(("StartTransaction", "TransactionEvent"), f"No{FOREIGN}")
    site.do(passed_on.begin(token=FOREIGN))
    site.do(passed_on.end(100))
    site.wait(30)


def everything(site, client):
    """All pages of every GET route, by URL."""
    found = {}
    for path in sorted(path for method, path in every_route() if method == "GET"):
        for url in {filled(site, path, charger_id=f"CP00{n}", session_id=str(n)) for n in (1, 2)}:
            with client.stream("GET", url) as answer:
                assert answer.status_code < 500
                if path.endswith("/v1/events"):
                    found[url] = "\n".join(iter(answer.iter_lines().__next__, "event: status"))
                else:
                    found[url] = f"{answer.headers}{answer.read().decode(errors='replace')}"
    found["a cursor"] = client.get("/tokens", params={"limit": 1}).json()["next_cursor"]
    return found


def cards_in(text):
    bare = re.sub(r"[\s:.-]", "", text).upper()
    return {card for card in (*CARDS, *(each[:60].upper() for each in ENCODED)) if card in bare}


@pytest.mark.parametrize("version", ["1.6", "2.0.1"])
def test_no_route_shows_a_card_to_a_role_that_may_not_operate_and_nor_does_the_log(site, version, caplog):
    caplog.set_level(logging.INFO, "classcharge")
    backend = site.do(Backend(site.hub.clock).start())
    try:
        plant(site, backend, version)
        seen = everything(site, site.client(new_key(site, "operator")))
        telling = {url.rpartition("/v1/")[2] for url, text in seen.items() if cards_in(text)}
        assert telling >= {
            *("sessions", "sessions/1", "sessions.csv", "totals", "totals.csv", "tokens", "refused-tokens", "a cursor"),
            *("chargers", "chargers/CP001", "chargers/CP001/frames", "events", "alarms", "audit"),
            *("upstream/CP002/frames", "upstream/CP002/queue"),
        }
        for client in site.reader, site.client(new_key(site, "accountant")):
            shown = everything(site, client)
            assert {url: cards_in(text) for url, text in shown.items() if cards_in(text)} == {}
        site.restart()
        site.wait(3700)
        assert cards_in(site.admin.get("/past-alarms").text)
        assert not cards_in(site.reader.get("/past-alarms").text)
    finally:
        site.do(backend.stop())
    logged = "\n".join(record.getMessage() for record in caplog.records if record.name.startswith("classcharge"))
    assert cards_in(logged) <= {WORD}  # In a charger's own words, only the form of a UID is recognised.


def test_an_alias_is_the_same_everywhere_and_for_ever_and_filters_like_the_card(site):
    site.admin.put(f"/tokens/{CARD}", json={"label": "Van 104711"})
    site.charging(token=CARD.lower())
    site.charging("CP002", token=UNLISTED)
    (token,) = site.reader.get("/tokens").json()["items"]
    alias = token["id"]
    assert token["label"] == "Van 104711"
    assert site.reader.get("/chargers/CP001").json()["connectors"][0]["session"]["token"] == alias
    frames = [json.loads(each["text"]) for each in site.reader.get("/chargers/CP001/frames").json()["items"]]
    assert [(each[3]["idTag"], each[3]["meterStart"]) for each in frames if each[2] == "StartTransaction"] == [
        (alias, 0)
    ]
    site.restart()
    for session in site.reader.get("/sessions").json()["items"]:
        for path in "/sessions", "/totals":
            found = site.reader.get(path, params={"token": session["token"]}).json()["items"]
            assert [each["token"] for each in found] == [session["token"]]
    assert site.reader.get("/sessions.csv", params={"token": alias}).text.count(alias) == 1
    assert site.reader.get("/tokens", params={"search": alias[-9:]}).json()["total"] == 1
    assert [each["token"] for each in site.get("/sessions", token=alias)["items"]] == [CARD]
    code = site.reader.get("/driver-codes").json()["items"][0]["url"].partition("#")[2]
    statuses = [site.nobody.post(f"/driver/{code}/pass", json={"card": each}).status_code for each in (alias, CARD)]
    assert statuses == [403, 200]


def test_a_right_guess_is_answered_like_a_wrong_one(site):
    site.admin.put(f"/tokens/{CARD}", json={"group": CARD, "label": f"card {CARD}"})
    site.charging()

    def answers(guess):
        site.reader.put(f"/tokens/{guess}", json={})
        site.reader.delete(f"/chargers/{guess}")
        asked = [(path, {"token": guess}) for path in ("/sessions", "/sessions.csv", "/totals", "/totals.csv")]
        asked += [("/tokens", {"search": part}) for part in (guess, guess[:5])]
        asked += [(f"/chargers/{guess}", {}), ("/tokens", {"cursor": guess})]
        texts = [site.reader.get(path, params=params).text.replace(guess, "?") for path, params in asked]
        return texts, site.reader.get("/audit", params={"limit": 2}).json()["items"]

    assert answers(CARD) == answers("0000000001") == answers("09FFFFFFFF")


def test_without_the_drivers_page_every_role_sees_numbers_and_no_key_is_stored(serve):
    site = serve(http={"driver_page": False})
    site.charging()
    assert [each["token"] for each in site.reader.get("/sessions", params={"token": CARD}).json()["items"]] == [CARD]
    assert site.do(site.live.store.table("alias-keys")) == {}


@settings(derandomize=True, max_examples=200, database=None, deadline=None)
@given(st.text(min_size=1, max_size=36), st.integers(6, 17))
def test_only_the_site_turns_an_alias_back_and_only_a_whole_one(card, place):
    ours, theirs = CardAliases(b"ours"), CardAliases(b"theirs")
    alias = ours.alias_of(card)
    assert ours.card_of(alias.lower()) == folded(card)
    altered = alias[:place] + ("B" if alias[place] == "A" else "A") + alias[place + 1 :]
    assert [theirs.card_of(alias), ours.card_of(alias[:place]), ours.card_of(card)] == [None] * 3
    assert ours.card_of(altered) is None
