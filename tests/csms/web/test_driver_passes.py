"""A pass stands for a driver, and ends when its card changes hands."""

import hmac
from base64 import urlsafe_b64encode

import pytest

from classcharge.csms.store.changes import Put
from classcharge.csms.store.format_2 import migrate
from classcharge.csms.web.auth.driver_passes import DriverPasses
from tests.csms.web.test_driver import follow, next_driver, scan
from tests.support.drivers import add, give, label
from tests.support.web import CARD

SECOND = "99FFEE1122"


def phone_of(site, card):
    phone = follow(site, token=card)
    phone.code = scan(site).code
    return phone


def state(site, phone):
    return site.nobody.get("/driver/pass", headers={"X-Driver-Pass": phone.passes}).json()["state"]


def name_behind(site, phone):
    live = site.live
    passes = DriverPasses(live.registry, live.tokens, live.drivers, live.store, live.clock)
    site.do(passes.load())
    driver = passes.driver_of(["", phone.passes], site.hub.clock.now())
    return driver and driver.name


def phone_of_the_first_release(site, **fields):
    """With its token as that release stored it, and the pass that it made."""

    async def migrated():
        rows = migrate(["row", "tokens", CARD, {"id": CARD, **fields}]) if fields else ()
        await site.live.store.commit(*(Put(*row[1:]) for row in rows))
        return (await site.live.store.table("driver_keys"))["passes"]

    digest = hmac.digest(site.do(migrated()).encode(), f"token {CARD}".encode(), "sha256")
    site.restart()
    phone = scan(site)
    phone.passes = urlsafe_b64encode(digest[:18]).decode()
    return phone


def remove(site):
    site.admin.put(f"/tokens/{CARD}", json={"status": "blocked"}).raise_for_status()
    site.admin.delete(f"/tokens/{CARD}").raise_for_status()


def test_a_pass_opens_its_drivers_sessions_with_any_of_their_cards(serve):
    site = serve(http={"shared_tokens": ["FREE2GO"]})
    van = add(site, "Van 1", CARD, SECOND, "FREE2GO")
    phone, shared, _ = phone_of(site, CARD), phone_of(site, "FREE2GO"), site.charging(token=SECOND)
    assert (phone.ask(charge_now=True).status_code, name_behind(site, phone)) == (200, "Van 1")
    assert (shared.look()["session"], name_behind(site, shared)) == (None, None)
    assert name_behind(site, follow(site, session_id=1)) is None
    site.admin.patch(f"/drivers/{van}", json={"name": "Café van", "group": "Fleet"})
    site.admin.delete(f"/tokens/{SECOND}")
    assert (phone.look()["session"] is not None, state(site, phone)) == (True, "card")
    site.admin.put(f"/tokens/{CARD}", json={"expires_at": "2001-01-01"})
    assert (phone.look()["session"], name_behind(site, phone), state(site, phone)) == (None, None, "blocked")


def test_neither_holder_of_a_card_reaches_the_others_sessions(site):
    van = add(site, "Van 1", CARD)
    box, earlier = site.charging(), scan(site)
    answer = earlier.claim(CARD).json()
    earlier.passes = f"{answer['driver_pass']}.{answer['seal']}"
    label(site, CARD, "Van 2")
    later = phone_of(site, CARD)
    assert later.look()["session"] is earlier.look()["session"] is None
    assert (scan(site).claim(CARD).status_code, state(site, earlier)) == (403, "revoked")
    site.do(box.end(1000))
    assert later.look()["ended"] is None
    site.start_session(box, CARD, 1000)
    assert (earlier.ask(charge_now=True).status_code, later.ask(charge_now=True).status_code) == (403, 200)
    give(site, van, CARD)
    next_driver(site, box, CARD)
    assert earlier.look()["session"] is later.look()["session"] is name_behind(site, earlier) is None


@pytest.mark.parametrize("stored", [{"label": "Van 1"}, {"label": ""}, {}], ids=["labelled", "listed", "unlisted"])
def test_a_pass_of_the_first_release_works_until_its_card_is_removed_and_never_again(site, stored):
    phone = phone_of_the_first_release(site, **stored)
    box = site.charging()
    assert (phone.look()["session"] is not None, name_behind(site, phone)) == (True, stored.get("label") or None)
    remove(site)
    next_driver(site, box, CARD)
    site.restart()
    meanwhile = phone_of(site, CARD)
    assert (phone.look()["session"], meanwhile.look()["session"] is not None) == (None, True)
    site.admin.put(f"/tokens/{CARD}", json={})
    assert phone.look()["session"] is meanwhile.look()["session"] is None


def test_a_pass_stays_ended_when_its_driver_is_gone_without_a_trace(site):
    phone = phone_of_the_first_release(site, label="Van 1")
    site.do(site.live.drivers.change(dict.fromkeys(site.live.drivers.all)))
    label(site, CARD, "Van 2")
    site.charging()
    assert phone.look()["session"] is name_behind(site, phone) is None
    assert phone.claim(CARD).status_code == 200
    remove(site)
    assert CARD not in str(site.do(site.live.store.table("removed-token-salts")))
