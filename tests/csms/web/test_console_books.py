"""Prices, months and the printable statements in a browser."""

import re
from dataclasses import replace

import pytest
from playwright.sync_api import expect

from tests.support.statements import (
    FEBRUARY,
    PREMISES,
    add_drivers,
    archive,
    csv_rows,
    ended,
    fill_february,
    picked,
    save,
    sheets,
)
from tests.support.web import READER, button, enter, visit

MARKUP = "<img src=x><b>hi</b>"


@pytest.fixture
def site(serve):
    return fill_february(serve(site=PREMISES))


def dialog(page):
    return page.locator("dialog.modal")


def fill(scope, values):
    for label, value in values.items():
        scope.get_by_label(label).last.fill(value)


def send(page, name="Save"):
    button(dialog(page), name).click()
    expect(dialog(page)).to_have_count(0)


def lines(page):
    return page.get_by_role("table", name="Lines").locator("tbody tr")


def downloaded(page, link):
    with page.expect_download() as download:
        page.get_by_role("link", name=link, exact=True).click()
    return download.value.suggested_filename, download.value.path().read_bytes()


def opened(page, link):
    with page.context.expect_page() as tab:
        page.get_by_role("link", name=link, exact=True).click()
    tab.value.wait_for_load_state()
    return tab.value


def printed_pages(page):
    return len(re.findall(rb"/Type\s*/Page\b", page.pdf(prefer_css_page_size=True)))


def test_from_importing_drivers_to_a_closed_month_and_its_statements(serve, page, tmp_path):
    site = serve(site=PREMISES)
    staff = tmp_path / "staff.csv"
    staff.write_text("name,reference,group,cards\nDriver One,0041,Sales,04AA01\nDriver Two,0042,Sales,04AA02\n")
    enter(page, site)
    visit(page, "drivers")
    with page.expect_file_chooser() as chooser:
        button(page, "Import").first.click()
    chooser.value.set_files(staff)
    button(page, "Apply").click()
    expect(dialog(page)).to_contain_text("2 drivers added")
    send(page, "Close")

    page.get_by_role("link", name="Prices").click()
    button(page, "New price").click()
    fill(dialog(page), {"Valid from": "2030-02-01T00:00", "Price per kWh": "0,305", "Fee per session": "0.50"})
    fill(dialog(page), {"Tax, %": "19"})
    dialog(page).get_by_role("combobox", name="Group").fill("Sales")
    send(page)
    expect(page.get_by_role("table", name="Prices: Sales")).to_contain_text("In force€0.305 per kWh")

    # The chargers were offline over the month's end, and now send what they have stored.
    february = site.hub.clock.now() - 5 * 86_400
    old, new = site.do(site.hub.connect("1.6", "CP001")), site.do(site.hub.connect("2.0.1", "CP002"))
    site.do(old.begin(100_000, token="04AA01", at=february))
    site.do(old.end(110_000, at=february + 7200))
    site.do(new.begin(500_000, token="04AA02", at=february))
    site.do(new.end(20_000, at=february + 7200))

    page.get_by_role("link", name="Months").click()
    expect(page.get_by_label("Month", exact=True)).to_have_value("2030-02")
    expect(lines(page)).to_contain_text([re.compile("Driver Two.*The meter ran backwards"), "Driver One"])
    button(lines(page).first, "Correct").click()
    fill(dialog(page), {"Energy to bill": "12.345", "Reason": "Read from the car"})
    send(page)
    # 10 kWh: 3.05 + 0.50, and 0.67 tax. 12.345 kWh: 3.77 + 0.50, and 0.81 tax.
    expect(lines(page).filter(has_text="Driver Two")).to_contain_text(re.compile("Read from the car.*12.345€5.08"))
    expect(page.get_by_label("Sums")).to_contain_text("Total€9.30Tax€1.48Net€7.82")
    button(page, "Close month").click()
    expect(dialog(page)).to_contain_text("Total€9.30Sessions2Flagged, not reviewed0Without a price0Still running0")
    send(page, "Close the month")
    expect(page.locator(".heading")).to_contain_text("Closed on 4 Mar 2030")

    button(page, "Statements").click()
    name, content = downloaded(page, "Lines as CSV")
    assert name == "statement-2030-02.csv"
    assert picked(csv_rows(content), "state", "driver", "start_register_kwh", "net", "tax", "total", "reason") == [
        ("closed", "Driver One", "100.000", "3.55", "0.67", "4.22", ""),
        ("closed", "Driver Two", "500.000", "4.27", "0.81", "5.08", "Read from the car"),
    ]
    payroll = sheets(downloaded(page, "Totals by driver as xlsx")[1])["Drivers"]
    assert picked(payroll, "reference", "total") == [("0041", 4.22), ("0042", 5.08)]
    expect(opened(page, "By driver").locator(".sums tr:last-child .total")).to_have_text(["4.22", "5.08"])


def test_each_kind_of_price_is_entered_changed_and_removed(site, page):
    def newest():
        return site.get("/prices")["items"][0]

    site.admin.post("/prices", json={"group": "Mistyped", "price_per_kwh": "1"}).raise_for_status()
    enter(page, site)
    visit(page, "prices")
    sales, works = (page.locator("section", has_text=name) for name in ("Sales", "Works"))
    expect(works).to_contain_text("The site's cost + 10 %")
    expect(page.locator("section", has_text="No driver is in this group").locator("h2")).to_have_text("Mistyped")
    for group, section in (("Sales", sales), ("Works", works)):
        button(section, "Change").click()
        send(page)
        new, old = (each for each in site.get("/prices")["items"] if each["group"] == group)
        assert {key for key in old if old[key] != new[key]} == {"id", "valid_from", "in_force"}

    button(sales, "Change").click()
    button(dialog(page), "Add hours").click()
    hours = dialog(page).locator(".period").last
    fill(hours, {"Days": "Caturday", "Months": "Nov-Feb", "From": "10:15", "Per kWh": "0,1"})
    fill(dialog(page), {"Valid from": "2030-04-01T00:00"})
    button(dialog(page), "Save").click()
    expect(dialog(page).get_by_role("alert")).to_contain_text("'caturday' is not one of Mon")
    fill(hours, {"Days": "Mon-Wed, Sat"})
    send(page)
    expect(sales.locator("tbody tr")).to_contain_text(["Planned", "In force", "Replaced"])
    expect(sales).to_contain_text("€0.10 Jan-Feb, Nov-Dec Mon-Wed, Sat 10:15-18:00".replace("-", "\N{EN DASH}"))
    assert newest()["valid_from"] == "2030-03-31T22:00:00Z"
    button(sales, "Remove").first.click()
    send(page, "Remove")
    expect(sales.locator("tbody tr")).to_have_count(2)

    button(sales, "Change").click()
    dialog(page).get_by_label("Energy").select_option("cost")
    fill(dialog(page), {"Margin per kWh": "0.02", "Valid from": "2030-05-01T00:00"})
    send(page)
    assert picked([newest()], "plus_site_cost", "price_per_kwh", "periods") == [(True, "0.02", [])]


def test_a_review_keeps_earlier_corrections_and_closes_only_the_total_that_was_seen(site, page):
    enter(page, site)
    visit(page, "months")
    button(lines(page).first, "Accept").click()
    line = lines(page).filter(has_text="6 Feb")
    expect(line).to_contain_text("Accepted as reported")
    button(line, "Correct").click()
    fill(dialog(page), {"Bill to": "driver", "Reason": "Lent card"})
    button(dialog(page), "Save").click()
    expect(dialog(page).get_by_role("alert")).to_contain_text("Several drivers fit")
    fill(dialog(page), {"Bill to": "van"})
    send(page)
    expect(line).to_contain_text("€7.74")
    button(line, "Correct").click()
    expect(dialog(page).locator(".lines li")).to_contain_text(["Accepted as reported", "Lent card"])
    fill(dialog(page), {"Energy to bill": "10", "Reason": "Half of it"})
    send(page)
    expect(line).to_contain_text(re.compile("Van 7.*€4.17"))
    expect(page.get_by_label("Sums")).to_contain_text("Total€20.13")

    button(page, "Close month").click()
    save(site, [replace(FEBRUARY[3], energy_kwh=9), ended(6, "2030-02-28 09:00", "one", 1, ended_at=None)])
    button(dialog(page), "Close the month").click()
    expect(dialog(page).get_by_role("alert")).to_contain_text("is now 20.63, not 20.13")
    send(page, "Cancel")
    expect(page.get_by_label("Sums")).to_contain_text("Total€20.63")
    button(page, "Close month").click()
    expect(dialog(page)).to_contain_text("Still running1")
    send(page, "Close the month")

    button(line, "Correct").click()
    dialog(page).get_by_label("Free of charge").check()
    fill(dialog(page), {"Reason": "Goodwill"})
    send(page)
    page.get_by_label("Month", exact=True).select_option("2030-03")
    expect(lines(page)).to_contain_text(
        [re.compile("Reverses February 2030.*\u2212€4.17"), re.compile("Goodwill.*€0.00")]
    )

    archive(site, "2030-02")
    page.get_by_label("Month", exact=True).select_option("2030-02")
    expect(page.locator("main")).to_contain_text("Its lines are gone")
    expect(page.get_by_role("table", name="Groups")).to_contain_text("Sales")


def test_a_reader_looks_and_prints_and_markup_stays_text(site, page):
    add_drivers(site, [("odd", MARKUP, MARKUP, MARKUP)])
    site.admin.post("/prices", json={"group": MARKUP, "price_per_kwh": "1"}).raise_for_status()
    save(site, [ended(6, "2030-02-10 09:00", "odd", 1, serial=MARKUP, flags=["no_price"])])
    site.admin.post("/sessions/6/corrections", json={"reason": MARKUP}).raise_for_status()
    enter(page, site, READER)
    for path in ("prices", "months?tab=groups", "months?tab=drivers"):
        visit(page, path)
        expect(page.locator("main").get_by_text(MARKUP).first).to_be_visible()
        expect(page.get_by_role("button", name=re.compile("New price|Change|Remove|Close month"))).to_have_count(0)
    page.get_by_role("link", name="No driver").click()
    expect(lines(page)).to_contain_text(["7 Feb"])
    expect(lines(page)).to_have_count(1)
    button(page, "Show all").click()
    button(lines(page).filter(has_text="10 Feb"), "Details").click()
    expect(dialog(page).locator(".lines")).to_contain_text(MARKUP)
    assert page.locator("img[src=x], b, form").count() == button(page, "Accept").count() == 0
    send(page, "Close")

    button(page, "Statements").click()
    everyone = opened(page, "By driver")
    expect(everyone.locator("h1")).to_have_text([MARKUP, "Driver One", "Driver Two", "Van 7", "No driver"])
    expect(everyone.locator("header")).to_contain_text([re.compile("Depot.*not an invoice.*Provisional")] * 5)
    expect(everyone.locator("section").nth(1).locator(".sums tr")).to_have_text(
        [f"{title}22.3456.231.001.508.731.6610.394.47" for title in ("At 19 % tax", "Total of 2 sessions")]
    )
    expect(everyone.locator("section").nth(2)).to_contain_text("register jumped: The meter jumped")
    assert everyone.locator("img, b").count() == 0
    assert (printed_pages(everyone), printed_pages(opened(page, "By group"))) == (5, 4)
    send(page, "Close")

    button(page, "Drivers").click()
    button(page, "Statement for Van 7").click()
    handed = opened(page, "By driver")
    expect(handed.locator("h1")).to_have_text("Van 7")
    expect(handed.locator("body")).not_to_contain_text("Site's cost")
