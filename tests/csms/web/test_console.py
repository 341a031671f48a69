"""The console in a browser, with scripted chargers."""

import pytest
from playwright.sync_api import expect
from websockets.exceptions import InvalidStatus

from classcharge.csms.alarms import Alarm
from tests.support.web import ADMIN, CARD, READER, button, enter, visit

MARKUP = "<img src=x><b>hi</b>"
PAGES = ("overview", "chargers", "circuits", "sessions", "drivers", "tokens", "alarms", "audit", "codes")


def test_markup_from_a_charger_or_a_token_stays_text(site, page):
    box = site.do(site.hub.connect(boot=False))
    site.do(box.boot(MARKUP, MARKUP, MARKUP))
    site.start_session(box, MARKUP)
    site.admin.post("/tokens/import", content=f"id,label\n{MARKUP},{MARKUP}\n").raise_for_status()
    site.admin.put("/tokens/OTHER", json={"label": MARKUP})
    site.do(lambda: site.live.alarms.sync("test", [Alarm("charger_fault", "CP001", MARKUP)]))
    enter(page, site)
    places = {
        "overview": ".health",
        "chargers/CP001": ".drawer-heading",
        "chargers/CP001?tab=configuration": "#drawer .facts",
        "sessions": "table[aria-label=Sessions]",
        "sessions/1": "#drawer .facts",
        "sessions?view=totals": "table[aria-label^=Totals]",
        "drivers": "table[aria-label=Drivers]",
        "tokens": "table[aria-label=Tokens]",
        "audit": "table[aria-label^=Audit]",
        "chargers/CP001?tab=frames": ".frames",
    }
    for path, place in places.items():
        visit(page, path)
        expect(page.locator(place).first).to_contain_text(MARKUP, ignore_case=True)
        assert page.locator("img[src=x], b").count() == 0


def test_it_works_by_keyboard_while_it_updates(site, page):
    site.charging("CP002")
    page.goto(site.url)
    expect(page.get_by_label("Token")).to_be_focused()
    page.keyboard.type("not the token\n")
    expect(page.get_by_role("alert")).to_have_text("That is not a token of this site.")
    page.keyboard.press("ControlOrMeta+a")
    page.keyboard.type(f"{ADMIN}\n")

    def tab_to(target):
        expect(target).to_be_visible()
        for _ in range(25):
            if target.evaluate("element => element === document.activeElement"):
                return
            page.keyboard.press("Tab")
        raise AssertionError(f"the Tab key does not reach {target}")

    tab_to(page.locator("#timeline"))
    page.keyboard.press("ArrowRight")
    expect(page.locator(".legend")).to_contain_text("Grid limit100 kW")
    tab_to(page.get_by_role("link", name="Chargers"))
    page.keyboard.press("Enter")
    tab_to(page.get_by_role("link", name="CP001 Offline"))
    page.keyboard.press("ArrowRight")
    page.keyboard.press("Enter")
    tab_to(button(page, "Pause"))
    page.keyboard.press("Space")
    expect(button(page, "Pause")).to_have_attribute("aria-pressed", "true")
    site.wait(30)
    expect(page.locator(".reason")).to_have_text("Paused by an operator.")
    expect(button(page, "Pause")).to_be_focused()
    page.keyboard.press("Escape")
    expect(page.get_by_role("link", name="CP002 Paused")).to_be_focused()


def test_refused_connections_are_shown_as_text_and_dismissed(site, page):
    site.knock(b"\x16\x03\x01")
    site.knock(b"POST /ocpp/%3Cimg%20src=x%3E HTTP/1.1\r\n\r\n")
    enter(page, site)
    visit(page, "chargers")
    rows = page.locator(".strangers li")
    expect(rows).to_contain_text(["<img src=x>Cause: it sent an HTTP POST", "No id givenCause: it speaks TLS"])
    assert page.locator("img[src=x]").count() == button(page, "Adopt").count() == 0
    button(rows.last, "Dismiss").click()
    expect(rows).to_contain_text(["<img src=x>"])
    expect(rows).to_have_count(1)


def test_an_operator_adopts_operates_and_imports(site, page, tmp_path):
    with pytest.raises(InvalidStatus):
        site.do(site.hub.connect(charger_id="NEW"))
    enter(page, site)
    page.get_by_role("link", name="Adopt 1 unknown charger").click()
    button(page, "Adopt").click()
    button(page.get_by_role("dialog"), "Adopt").click()
    password = page.get_by_role("dialog", name="NEW is added").get_by_label("Password").input_value()
    box = site.do(site.hub.connect(charger_id="NEW", password=password))
    page.keyboard.press("Escape")

    page.get_by_role("link", name="NEW Free").click()
    button(page, "Operations").click()
    page.get_by_role("button", name="Unlock").click()
    button(page, "Send").click()
    expect(page.locator(".toast")).to_be_visible()
    assert box.payloads("UnlockConnector") == [{"connectorId": 1}]
    box.replies["GetConfiguration"] = {"configurationKey": [{"key": "Colour", "value": "red", "readonly": False}]}
    button(page, "Configuration").click()
    button(page, "Read from charger").click()
    button(page, "Change Colour").click()
    page.get_by_label("Value").fill("green")
    button(page, "Send").click()
    expect(page.get_by_role("dialog", name="Colour")).to_be_hidden()
    assert box.payloads("ChangeConfiguration")[-1] == {"key": "Colour", "value": "green"}

    visit(page, "tokens")
    (tmp_path / "cards.csv").write_text("id;label\nA1;Van\n")
    with page.expect_file_chooser() as chooser:
        button(page, "Import").click()
    chooser.value.set_files(tmp_path / "cards.csv")
    button(page, "Apply").click()
    expect(page.get_by_role("dialog", name="Imported")).to_contain_text("1 token added")
    page.keyboard.press("Escape")
    button(page, "Add token").click()
    page.keyboard.type("B2\n")
    button(page, "Block B2").click()
    expect(button(page, "Unblock B2")).to_be_visible()
    assert [(each["id"], each["status"]) for each in site.get("/tokens")["items"]] == [
        ("A1", "accepted"),
        ("B2", "blocked"),
    ]


def test_a_reader_sees_no_controls_and_a_restart_needs_no_reload(site, page):
    site.charging()
    enter(page, site, READER)
    assert READER not in page.url
    visit(page, "chargers/CP001")
    expect(page.locator(".reason")).to_have_text(site.connector()["reason"]["text"])
    assert page.locator("#drawer button").all_inner_texts() == ["", "Now", "Configuration", "Frames"]
    site.do(site.hub.stop())
    expect(page.locator("#drawer").get_by_role("alert")).to_contain_text("The connection is lost")
    site.restart()
    expect(page.locator(".reason")).to_contain_text("The charger is offline.")
    expect(page.get_by_role("alert")).to_have_count(0)
    page.keyboard.press("Escape")
    button(page, "Log out").click()
    expect(page.get_by_label("Token")).to_be_visible()


@pytest.mark.parametrize("chargers", [0, 3])
def test_every_page_fits_a_phone(serve, page, chargers):
    site = serve([{"id": f"A-CHARGER-WITH-A-LONG-NAME-{number}"} for number in range(chargers)])
    if chargers:
        site.charging("A-CHARGER-WITH-A-LONG-NAME-1")
        site.admin.put(f"/tokens/{CARD}", json={"label": "A label of some length"})
    page.set_viewport_size({"width": 340, "height": 700})
    enter(page, site)
    for name in PAGES:
        visit(page, name)
        expect(page.locator(f"main[data-key={name}]:not(:has(.loading))")).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") == 340, name
