from datetime import time
from zoneinfo import ZoneInfo

import pytest

from classcharge.csms.drivers.driver import UsualNeed
from classcharge.csms.transactions.card_draft import CardDraft
from classcharge.csms.web.change_words import changes_in_words
from classcharge.csms.web.driver_import import enter_drivers
from classcharge.errors import InputError
from tests.csms.web.test_tokens import workbook
from tests.support.drivers import add, book, label, shown

ROME = ZoneInfo("Europe/Rome")


def imported(*files):
    """The draft of the last, after the others have been imported."""
    draft = CardDraft({}, {}, 1e9)
    for data in files:
        draft = CardDraft(draft.tokens, draft.drivers, draft.now + 100)
        enter_drivers(data.encode() if isinstance(data, str) else data, "staff.csv", draft, ["CP1", "CP2", "CP3"], ROME)
    return draft


def people(draft):
    return [(each.title, *each.held_cards) for each in draft.drivers.values()]


@pytest.mark.parametrize(
    "data",
    [
        "name,reference,group,cards,chargers,mon energy_kwh,mon departure\n"
        'Café van,0042,Fleet,"04AABBCC, 04DDEEFF","CP1,CP2",12.5,17:30\n',
        "Liste\r\n\r\nVorname;Name;Personalnummer;Abteilung;Karte 1;Karte 2;Ladepunkte;kWh Montag;Abfahrt Mo\r\n"
        "Café;van;0042;Fleet;04:AA:BB:CC;04ddeeff;cp2 cp1;12,5;17:30\r\n".encode("cp1252"),
        "ID\tFirst name\tSurname\tDepartment\tCard(s)\tChargers\tMonday kWh\tLeaves on Monday\n"
        "0042\tCafé\tvan\tFleet\t04AABBCC 04DDEEFF\tCP1; CP2\t12.5 kWh\t5:30 PM\n".encode("utf-16"),
        workbook(
            ["Staff no.", "Driver", "Group", "RFID", "Chargers", "Mon kWh", "Mon departure"],
            ["0042", "Café van", "Fleet", "04AABBCC", "CP1, CP2", 12.5, time(17, 30)],
            ["0042", "Café van", "-", "04DDEEFF"],
        ),
    ],
    ids=["plain", "german", "american", "xlsx with a row for each card"],
)
def test_a_sheet_reads_the_same_however_it_was_saved_and_changes_nothing_the_second_time(data):
    (driver,) = imported(data).drivers.values()
    assert (driver.title, driver.group, driver.held_cards) == ("Café van (0042)", "Fleet", ["04AABBCC", "04DDEEFF"])
    assert driver.chargers == ("CP1", "CP2")
    assert driver.needs == {"mon": UsualNeed(energy_kwh=12.5, departure=time(17, 30))}
    assert changes_in_words(imported(data, data), ROME) == []


def test_two_people_of_one_name_stay_two():
    first = "name,card\nVan,A1\nVan,B2\n"
    assert people(imported(first, first)) == [("Van", "A1"), ("Van", "B2")]
    assert people(imported(first, "name,ref,card\nvan,2,B2\nVan,3,\n")) == [
        ("Van", "A1"),
        ("van (2)", "B2"),
        ("Van (3)",),
    ]
    assert people(imported("name,ref,card\nVan,1,A1\n", "name,ref,card\nVan,2,A1\n")) == [
        ("Van (1)",),
        ("Van (2)", "A1"),
    ]
    with pytest.raises(InputError, match="line 2: 'Van' may be several people"):
        imported(first, "name,group\nVan,Fleet\n")


@pytest.mark.parametrize("reference", ["1042.0", "1,042", "1.042,00", "1 042"])
def test_a_staff_list_finds_its_people_and_unblocks_no_lost_card(reference):
    before = "name,ref,group,card,status\nVan,1042,Fleet,A1,lost\n"
    assert changes_in_words(imported(before, f"name;ref;group;active\nVan;{reference};fleet.;yes\n"), ROME) == []


def test_each_change_is_put_in_words():
    before = "name,ref,group,card,active,kWh\nVan,1,Fleet,A1,no,10\nBus,2,Pool,B2,yes,\nCab,3,Pool,C3,yes,\n"
    after = "name,ref,group,card,active,sat kWh,chargers\nVan,1,pool,A1;B2,yes,0,CP1\nTaxi,3,,,no,,\nCart,,,D4,,5,\n"
    assert changes_in_words(imported(before, after), ROME) == [
        "Unblocks card A1 of Van (1).",
        "Moves card B2 from Bus (2) to Van (1).",
        "Blocks card C3 of Taxi (3).",
        "Changes the group of Van (1) from Fleet to Pool.",
        "Changes the chargers of Van (1) from all to CP1.",
        "Changes the usual need of Van (1) from 10 kWh every day to 10 kWh on Mon, Tue, Wed, Thu, Fri, Sun.",
        "Renames Cab (3) to Taxi.",
        "Adds the driver Cart: usual need 5 kWh on Sat.",
        "Adds card D4 for Cart.",
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("card\nA1\n", "no column is titled name"),
        ("name\n", "no driver under the header"),
        ("id,name\nA1,Van\n", "may be a card or a reference"),
        ("name,card no,rfid\nVan,1,A1\n", "could each be the card"),
        ("name,left\nVan,yes\n", "may say who can charge"),
        ("name,card,contract expiry\nVan,A1,2031-01-01\n", "may be the token's expiry"),
        ("name,card\n,A1\n", "line 2: the name is empty"),
        ("name,card\nVan,A1\nBus,a1\n", "line 3: the driver of 'A1' differs from line 2"),
        ("name,ref\nVan,1\nBus,1\n", "line 3: the name of 'Van' differs from line 2"),
        ("name,ref\nOld van,42\n", "line 2: '42' is the reference of Old van .0042. but for its zeros"),
        ('name,card\nVan,"1,234,567"\n', "line 2: .* is written as an amount"),
        ("name,card\nVan,1.23457E+15\n", "line 2: a spreadsheet has rounded"),
        (f"name,card\nVan,{'A' * 37}\n", "line 2: id"),
        (f"name,group\nVan,{'G' * 101}\n", "line 2: group"),
        ("name,chargers\nVan,CP9\n", "line 2: there is no charger 'CP9'"),
        ("name,kWh\nVan,5000\n", "line 2: .*energy_kwh"),
        ("name\n" + "A\n" * 20_001, "more than 20,000 rows"),
    ],
    ids=lambda text: text[:24],
)
def test_a_wrong_sheet_is_refused_with_its_line_and_cause(text, cause):
    with pytest.raises(InputError, match=f"staff.csv.*{cause}"):
        imported("name,ref\nOld van,0042\n", text)


@pytest.mark.parametrize("path", ["/tokens/import", "/drivers/import"])
def test_an_import_does_what_its_preview_showed_or_nothing(site, path):
    def send(**query):
        return site.admin.post(path, params=query, content="card,name,status\nA1,Van 2,accepted\n")

    label(site, "A1", "Van 1")
    book(site, "A1")
    before, preview = site.get("/drivers"), send(preview=True).json()
    assert preview["changes"] == ["Moves card A1 from Van 1 to Van 2.", "Adds the driver Van 2."]
    assert site.get("/drivers") == before
    site.admin.put("/tokens/A1", json={"status": "blocked"})
    assert send(expect=preview["preview_id"]).status_code == 409
    assert site.get("/drivers")["total"] == 1
    preview = send(preview=True).json()
    add(site, "Someone else", "B2")
    assert send(expect=preview["preview_id"]).json() == preview
    assert preview["changes"][0] == "Unblocks card A1 of Van 2."
    assert (shown(site), site.get("/tokens")["items"][0]["label"]) == (["Van 1"], "Van 2")
