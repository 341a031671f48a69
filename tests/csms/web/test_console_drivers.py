"""Drivers, their cards and their sessions in a browser."""

import csv

from playwright.sync_api import expect

from tests.support.docs import example
from tests.support.drivers import DAY_S, book, label
from tests.support.web import CARD, button, enter, visit


def test_from_an_import_to_a_card_that_changes_hands(site, page, tmp_path):
    book(site, CARD)
    (tmp_path / "drivers.csv").write_text(example("drivers-and-groups.md", "csv"))
    enter(page, site)
    visit(page, "drivers")
    with page.expect_file_chooser() as chooser:
        button(page, "Import").click()
    chooser.value.set_files(tmp_path / "drivers.csv")
    expect(page.get_by_role("list", name="Changes")).to_contain_text(f"Adds card {CARD} for Night porter (1042).")
    assert site.get("/drivers")["total"] == 0
    button(page, "Apply").click()
    expect(page.get_by_role("dialog", name="Imported")).to_contain_text("2 drivers added")
    page.keyboard.press("Escape")

    button(page, "Add driver").click()
    page.keyboard.type("Day porter\n")
    button(page, "Give a card").click()
    page.keyboard.type(f"{CARD}\n")
    expect(page.get_by_role("alert")).to_contain_text("Night porter (1042) has the card")
    page.get_by_label("Take it over").check()
    button(page, "Give").click()
    expect(page.get_by_role("table", name="Cards")).to_contain_text(CARD)
    button(page, "Usual needs").click()
    page.get_by_label("Tuesday, kWh").fill("12")
    page.get_by_label("Tuesday, guaranteed").fill("0")
    button(page, "Save").click()
    expect(page.locator("[data-key=Tuesday]")).to_contain_text("12.0 kWh (0.0 kWh guaranteed)")
    button(page, "Edit").click()
    page.get_by_role("dialog", name="Change a driver").get_by_label("Chargers").fill("CP002")
    button(page, "Save").click()
    expect(page.locator("[data-key=Chargers]")).to_contain_text("CP002")
    button(page, f"Take back {CARD}").click()
    page.get_by_label("Block the card too").check()
    button(page, "Take back").click()
    expect(page.get_by_role("table", name="Cards")).to_be_hidden()

    visit(page, "drivers")
    page.get_by_label("Search name").fill("NIGHT")
    expect(page.get_by_role("table", name="Drivers").get_by_role("link")).to_have_count(1)
    page.get_by_role("link", name="Night porter").click()
    expect(page.get_by_role("table", name="Cards")).to_contain_text("Until")
    page.get_by_role("dialog").get_by_role("link", name="Sessions").click()
    expect(page.get_by_role("table", name="Sessions")).to_contain_text("Night porter, Facilities")
    assert site.get("/tokens", search=CARD)["items"][0]["status"] == "blocked"


def test_add_token_replaces_nothing_and_the_export_of_totals_is_the_month_on_screen(site, page):
    label(site, "A1", "Van 1")
    for card, days in ("A1", 0), ("A1", 40), ("B2", 40), ("A1", 80):
        book(site, card, 1 + days * DAY_S)
    enter(page, site)
    visit(page, "tokens")
    button(page, "Add token").click()
    page.keyboard.type("a1")
    page.get_by_role("textbox", name="Label").fill("Van 2")
    button(page, "Save").click()
    expect(page.get_by_role("alert")).to_contain_text("listed already, with label Van 1")
    page.keyboard.press("Escape")

    visit(page, "sessions?view=totals")
    export = page.get_by_role("link", name="Export CSV")
    month = site.get("/totals", cursor=site.get("/totals")["next_cursor"])["items"][0]["month"]
    page.get_by_label("Search name").fill("van")
    button(page, "Earlier month").click()
    page.wait_for_function("([link, day]) => link.href.includes(day)", arg=[export.element_handle(), f"since={month}"])
    with page.expect_download() as download:
        export.click()
    rows = csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines())
    assert [(row["month"], row["label"]) for row in rows] == [(month, "Van 1")]
