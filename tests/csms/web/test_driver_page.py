"""The driver's page in a browser, with scripted chargers."""

import re

from playwright.sync_api import expect

from tests.csms.web.test_guarantees import need_of, waiting_car
from tests.support.web import CARD, browser_page, button


def test_a_link_leaves_its_pass_on_the_phone_and_not_in_the_address(site, page):
    site.charging()
    page.goto(site.admin.post("/driver-links", json={"token": CARD}).json()["url"])
    expect(page.get_by_role("heading", name="This phone is ready")).to_be_visible()
    assert page.url == f"{site.url}/drive#"
    page.goto("about:blank")
    page.goto(site.get("/driver-codes")["items"][0]["url"])
    button(page, "Charge now").click()
    expect(button(page, "Back to smart charging")).to_be_visible()
    assert site.connector()["session"]["mode"] == "now"


def link(site, **wanted):
    return site.admin.post("/driver-links", json=wanted or {"session_id": 1}).json()["url"]


def refresh(page):
    """As when the driver comes back to the page, which then does not wait for its next poll."""
    page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")


def test_the_need_outlasts_a_reload_and_the_page_ends_with_the_energy(site, page):
    box = site.charging()
    site.do(box.sample(100, watts=10_000))
    page.goto(link(site))
    page.get_by_label("More energy").fill("20")
    page.get_by_label("Leaving at").fill("07:15")
    expect(page.get_by_label("Day")).to_have_value("2030-03-05")
    page.get_by_label("Day").select_option(label="Today")
    button(page, "Save").click()
    expect(page.get_by_role("alert")).to_contain_text("That time has already passed.")
    page.get_by_label("Leaving at").fill("09:15")
    expect(page.get_by_role("alert")).to_have_count(0)
    button(page, "Save").click()
    expect(page.locator(".is-warning")).to_have_text("Charging will not be finished when you leave.")

    page.reload()
    expect(page.get_by_label("More energy")).to_have_value("20")
    expect(page.get_by_label("Leaving at")).to_have_value("09:15")
    expect(page.get_by_label("Day")).to_have_value("2030-03-04")
    site.wait(60)
    site.do(box.sample(300, watts=10_000))
    page.get_by_label("Leaving at").fill("17:00")
    button(page, "Save").click()
    expect(page.get_by_role("status")).to_have_text("Saved.")
    assert site.connector()["session"]["need_kwh"] == 20.1

    site.do(box.end(700))
    refresh(page)
    expect(page.get_by_role("heading", name="Your session has ended")).to_be_visible()
    expect(page.locator("dd")).to_have_text("0.7 kWh")


def test_it_asks_both_energies_shows_whose_saving_it_is_and_remembers_the_answer(serve, page):
    site, box = waiting_car(serve)
    site.admin.post("/prices", json={"price_per_kwh": "0.30", "valid_from": "2030-03-04T00:00"}).raise_for_status()
    page.goto(link(site))
    page.get_by_label("must have").fill("15")
    page.get_by_label("would like").fill("20")
    page.get_by_label("Leaving at").fill("17:00")
    button(page, "Save").click()
    expect(page.locator("main")).to_contain_text("Of that, you must have 15.1 kWh.")
    assert need_of(site) == (20.1, 15.1)
    site.wait(5)
    refresh(page)
    expect(page.locator(".saving")).to_contain_text("% cheaper for the site. You pay the same for it.")
    site.admin.post("/prices", json={"plus_site_cost": True, "valid_from": "2030-03-04T00:00"}).raise_for_status()
    refresh(page)
    expect(page.locator(".saving")).to_have_text(re.compile(r"Waiting may save you about \d\.\d\d\sEUR"))

    site.do(box.end(700))
    site.start_session(box, CARD, wh=700)
    page.goto(link(site, session_id=2))
    expect(page.locator("form")).to_contain_text("Filled in as last time.")
    for label, value in ("must have", "15"), ("would like", "20"), ("Leaving at", "17:00"):
        expect(page.get_by_label(label)).to_have_value(value)
    assert need_of(site) == (None, None)
    button(page, "Save").click()
    expect(page.get_by_role("status")).to_have_text("Saved.")
    assert need_of(site) == (20, 15)
    page.get_by_label("must have").fill("")
    button(page, "Save").click()
    expect(page.locator("main")).to_contain_text("None of that is a must")
    assert need_of(site) == (20, 0)


def test_the_message_of_an_outage_ends_with_it(site, page):
    site.charging()
    page.goto(link(site))
    expect(button(page, "Charge now")).to_be_visible()
    page.context.set_offline(True)
    button(page, "Charge now").click()
    expect(page.locator("main")).to_contain_text("The site cannot be reached. This is how it stood at 8:01")
    page.context.set_offline(False)
    refresh(page)
    expect(page.locator("main")).not_to_contain_text("cannot be reached")
    expect(page.get_by_role("alert")).to_have_text("That was not confirmed. Please try again.")
    button(page, "Charge now").click()
    expect(page.locator(".notice")).to_have_count(0)


def test_a_revoked_link_says_so(site, page):
    site.charging()
    links = {link(site, token=CARD): "Your link is no longer valid", link(site): "The operator has revoked"}
    site.admin.delete("/driver-links").raise_for_status()
    for url, words in links.items():
        page.goto(url)
        expect(page.locator("main")).to_contain_text(words)


def test_a_wait_is_said_in_minutes_and_ends(site, page):
    for _ in range(10):
        site.nobody.post(f"/driver/{site.get('/driver-codes')['items'][0]['url'][-16:]}/pass", json={"card": CARD})
    page.clock.install()
    page.goto(site.get("/driver-codes")["items"][0]["url"])
    page.get_by_label("Card number").fill(CARD)
    button(page, "Continue").click()
    expect(page.get_by_role("alert")).to_have_text(re.compile(r"Too many tries. Try again in 1\d minutes."))
    page.clock.fast_forward("15:00")
    expect(page.get_by_role("alert")).to_have_count(0)


def test_it_speaks_the_phones_language_and_fits_a_small_one(site, browser):
    box = site.charging()
    site.do(box.sample(100, watts=10_500))
    wish = {"energy_kwh": 21, "leaves_at": "2030-03-05T17:30"}
    site.admin.patch("/chargers/CP001/connectors/1/session", json=wish).raise_for_status()
    spoken = {
        "de-DE": ("de", "Lädt mit 10,5 kW", "Di., 5. März, 17:30", "schon vorbei"),
        "fr-FR": ("fr", "En charge à 10,5 kW", "mar. 5 mars, 17:30", "déjà passée"),
        "nl-BE": ("nl", "Laadt met 10,5 kW", "di 5 mrt, 17:30", "al voorbij"),
        "it-IT": ("it", "In carica a 10,5 kW", "mar 5 mar, 17:30", "già passato"),
        "pl-PL": ("en", "Charging at 10.5 kW", "5 Mar, 17:30", "already passed"),
    }
    for locale, (language, power, departure, refusal) in spoken.items():
        with browser_page(browser, locale=locale, viewport={"width": 320, "height": 700}) as page:
            page.goto(link(site))
            expect(page.locator(".state h2")).to_have_text(power)
            expect(page.locator("form")).to_contain_text(departure)
            page.locator("select").select_option("2030-03-04")
            page.locator("[name=time]").fill("06:00")
            page.locator("button.primary").click()
            expect(page.get_by_role("alert")).to_contain_text(refusal)
            assert page.evaluate("[document.documentElement.lang, document.documentElement.scrollWidth]") == [
                language,
                320,
            ]


def test_every_language_has_every_text_with_the_same_values(site, page):
    page.goto(f"{site.url}/drive")
    texts = page.evaluate("import('./static/drive/language.js').then((module) => module.TEXTS)")
    values = {
        language: {key: sorted(re.findall(r"\{\w+\}", text)) for key, text in table.items() if text}
        for language, table in texts.items()
    }
    assert values == dict.fromkeys(["en", "de", "fr", "nl", "it"], values["en"])
    for language in texts.keys() - {"en"}:
        assert not texts[language].items() & texts["en"].items()
    scripts = "".join(
        site.nobody.get(f"{site.url}/static/drive/{name}.js").text for name in ("drive", "account", "wording")
    )
    assert set(re.findall(r'say\("(\w+)"', scripts)) <= texts["en"].keys() <= set(re.findall(r'"(\w+)"', scripts))
