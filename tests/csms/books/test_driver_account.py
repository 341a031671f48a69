"""Drivers see their own price and sessions, and nobody else's."""

from playwright.sync_api import expect

from tests.support.web import browser_page, chromium


def link_of(site, **subject):
    return site.post("/driver-links", **subject)["url"]


def account(site, link, **parameters):
    headers = {"X-Driver-Pass": link.partition("#")[2].partition(".")[2]}
    return site.nobody.get("/driver/account", headers=headers, params=parameters).raise_for_status().json()


def test_an_account_holds_only_the_sessions_of_the_driver_who_has_the_card(office):
    site = office("2030-05-01T08:00+02:00")
    site.driver("First holder", "CARD01", "Sales")
    site.post("/prices", price_per_kwh="0.50")
    site.post("/prices", group="Sales", price_per_kwh="0.30")
    first = link_of(site, token="CARD01")
    site.charge("2030-05-02T09:00+02:00", "CARD01", (10, 12))
    shown = account(site, first)
    assert (shown["price"]["price_per_kwh"], [each["total"] for each in shown["sessions"]]) == ("0.30", ["0.60"])
    assert "site_cost" not in shown["sessions"][0]

    site.admin.put("/tokens/CARD01", json={"label": "Second holder"}).raise_for_status()
    site.charge("2030-05-03T09:00+02:00", "CARD01", (10, 6))
    for held in (first, "#.", "#.made-up"):
        assert [account(site, held)[key] for key in ("price", "sessions")] == [None, []]
    assert [each["total"] for each in account(site, link_of(site, token="CARD01"))["sessions"]] == ["0.50"]

    borrower = site.driver("Borrower", "CARD02")
    site.post("/sessions/2/corrections", driver_id=borrower, reason="Lent")
    for card, total in ("CARD01", None), ("CARD02", "0.50"):
        assert [each["total"] for each in account(site, link_of(site, token=card))["sessions"]] == [total]

    site.charge("2030-05-04T09:00+02:00", "CARD01", stop=False)
    once = link_of(site, session_id=3)
    shown = account(site, once, code=once.partition("#")[2].partition(".")[0])
    assert (shown["price"]["price_per_kwh"], shown["sessions"]) == ("0.50", [])


def test_a_phone_shows_the_price_and_past_sessions_in_its_language(office):
    site = office("2030-05-01T08:00+02:00")
    site.driver("A driver", "CARD01")
    night = {"days": "Sat, Sun", "start": "22:00", "end": "06:00", "price_per_kwh": "0.2"}
    site.post("/prices", price_per_kwh="0.3490", periods=[night], idle_fee_per_hour=2, tax_percent=19)
    box = site.do(site.hub.connect())
    for number in range(21):
        site.do(box.begin(100 * number, token="CARD01"))
        site.wait(30)
        site.do(box.end(100 * number + 100))
    with chromium() as browser, browser_page(browser, locale="de-DE") as page:
        page.goto(link_of(site, token="CARD01"))
        for line in ("0,3490 EUR pro kWh", "Sa, So 22:00\N{EN DASH}06:00: 0,20 EUR pro kWh", "Zuzüglich 19 % Steuer"):
            expect(page.get_by_text(line)).to_be_visible()
        expect(page.get_by_text("0,04 EUR")).to_have_count(20)
        page.get_by_role("button", name="Ältere anzeigen").click()
        expect(page.get_by_text("0,04 EUR")).to_have_count(21)
        expect(page.get_by_role("button", name="Ältere anzeigen")).to_have_count(0)
