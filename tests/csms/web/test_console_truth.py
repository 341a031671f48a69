"""In a browser: the console shows only what is so, and does only what was meant."""

import re

from playwright.sync_api import expect

from tests.support.web import CARD, button, enter, visit

UNKNOWN = "\N{EN DASH}"


def test_a_double_click_counts_once(site, page):
    site.charging()
    site.admin.put(f"/tokens/{CARD}", json={})
    enter(page, site)
    visit(page, "tokens")
    box = button(page, f"Block {CARD}").bounding_box()
    page.mouse.click(box["x"] + box["width"] - 10, box["y"] + 10)
    expect(button(page, f"Unblock {CARD}")).to_be_visible()
    changes = []
    page.on("request", lambda asked: asked.method != "GET" and changes.append(asked.post_data_json))
    page.mouse.down(click_count=2)
    page.mouse.up(click_count=2)
    visit(page, "chargers/CP001")
    button(page, "Charge now").dblclick()
    expect(button(page, "Charge now")).to_have_attribute("aria-pressed", "true")
    assert changes == [{"mode": "now", "session_id": 1}]


def test_a_form_that_was_left_open_does_not_change_the_next_session(site, page):
    box = site.charging()
    enter(page, site)
    visit(page, "chargers/CP001")
    button(page, "Priority and need").click()
    page.get_by_label("More energy needed").fill("5")
    site.do(box.end(0))
    site.start_session(box, "NEXT")
    expect(page.locator("#drawer .facts")).to_contain_text("NEXT")
    button(page, "Save").click()
    expect(page.get_by_role("alert")).to_contain_text("session 1 has ended", ignore_case=True)
    assert site.connector()["session"]["need_kwh"] is None


def test_a_car_without_readings_and_a_charger_without_a_link_are_not_shown_as_fine(serve, page):
    site = serve(1)
    box = site.charging()
    enter(page, site)
    visit(page, "chargers/CP001")
    readings = page.locator(".readings dd")
    expect(readings).to_have_text([UNKNOWN, "32 A", re.compile("^≈")])
    site.do(box.sample(100, watts=11_000, amperes=(16, 16, 16)))
    site.wait(2)
    expect(readings).to_have_text(["16 A", "18 A", "11.0 kW"])
    site.do(box.cut())
    site.wait(2)
    visit(page, "overview")
    expect(page.locator(".health")).to_contain_text("1 charger not connected")
    site.wait(120)
    expect(page.locator(".gauge.cars .reading")).to_have_text(UNKNOWN)
    visit(page, "chargers/CP001")
    expect(page.get_by_text("Its power is unknown. The last reading is 2 min old.")).to_be_visible()
    button(page, "Pause").click()
    site.wait(2)
    expect(page.get_by_text("Waiting: the charger has not confirmed")).to_be_visible()


def test_operations_are_asked_and_answered_in_words(site, page):
    box = site.charging()
    schedule = {"chargingRateUnit": "A", "chargingSchedulePeriod": [{"startPeriod": 0, "limit": 16}]}
    box.replies["GetCompositeSchedule"] = {"status": "Accepted", "chargingSchedule": schedule}
    enter(page, site)
    visit(page, "chargers/CP001?tab=operations")
    page.get_by_role("button", name="Remote stop").click()
    expect(page.get_by_label("Session").locator("option")).to_have_text(["1, on connector 1"])
    button(page, "Send").click()
    expect(page.locator(".toast")).to_have_text("The charger has accepted it.")
    assert box.payloads("RemoteStopTransaction") == [{"transactionId": box.transaction}]
    page.get_by_role("button", name="Get composite schedule").click()
    button(page, "Send").click()
    answer = page.get_by_role("dialog", name="The charger's answer")
    expect(answer).to_contain_text("16")
    assert not re.search(r'[{}\[\]"]', answer.inner_text())


def test_an_import_limit_above_the_contract_is_not_taken(site, page):
    enter(page, site)
    button(page, "Limit import").click()
    page.get_by_label("Limit, in kW").fill("12000")
    button(page, "Set the limit").click()
    expect(page.locator("input:invalid")).to_be_focused()
    page.get_by_label("Limit, in kW").fill("12")
    button(page, "Set the limit").click()
    expect(page.locator(".toast")).to_have_text("The limit is set.")
    assert [each["limit_kw"] for each in site.get("/status")["import_limits"]] == [12]
    visit(page, "audit")
    expect(page.get_by_role("row").filter(has_text="The admin token limited the import to 12 kW.")).to_be_visible()


def test_an_alarm_says_what_to_do_and_is_acknowledged_and_listed_when_it_has_ended(serve, page):
    site = serve(1)
    box = site.charging()
    site.do(box.say("Faulted"))
    site.wait(5)
    (alarm,) = site.get("/alarms")["items"]
    enter(page, site)
    visit(page, "alarms")
    expect(page.locator(".alarm")).to_contain_text(alarm["advice"].replace("`", ""))
    button(page, "Acknowledge").click()
    site.wait(2)
    expect(page.locator(".alarm")).to_contain_text("acknowledged at")
    site.do(box.say("Charging"))
    site.wait(5)
    expect(page.get_by_role("table", name="Past alarms")).to_contain_text(alarm["message"])


def test_a_charger_of_the_site_file_is_edited_disabled_enabled_and_removed(site, page):
    def settle_with(name):
        button(page.get_by_role("dialog").last, name).click()
        expect(page.locator("dialog.modal")).to_have_count(0)

    enter(page, site)
    visit(page, "chargers/CP002")
    button(page, "Edit").click()
    page.get_by_label("Maximum current").fill("16")
    settle_with("Save")
    assert site.get("/chargers/CP002")["changed_here"] == ["max_current_a"]
    button(page, "Disable").click()
    settle_with("Disable")
    button(page, "Enable CP002").click()
    page.get_by_role("link", name="CP002 Offline").click()
    button(page, "Remove").click()
    settle_with("Remove")
    assert [charger["id"] for charger in site.get("/chargers")["items"]] == ["CP001"]
