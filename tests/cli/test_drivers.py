import shlex

import pytest
from typer.testing import CliRunner

from classcharge.cli.import_file import import_file
from classcharge.cli.remote import Remote
from classcharge.errors import InputError
from tests.cli import test_operate
from tests.support.docs import example
from tests.support.drivers import book
from tests.support.web import CARD

site, text, value = test_operate.site, test_operate.text, test_operate.value


def test_the_manuals_recipe(site, tmp_path):
    (tmp_path / "drivers.csv").write_text(example("drivers-and-groups.md", "csv"))
    book(site, CARD)
    commands = [shlex.split(line)[1:] for line in example("drivers-and-groups.md", "sh").splitlines()]
    preview, applied, added, given, sessions = [text(*command) for command in commands]
    assert preview.splitlines()[:-1] == applied.splitlines()[:-1]
    assert f"Adds card {CARD} for Night porter (1042)." in preview
    assert (applied.splitlines()[-1], added.count("15 kWh by 16:00")) == ("2 added, 0 changed, 0 as before.", 5)
    assert (CARD in given, "Night porter" in sessions) == (True, True)
    assert value("sessions", "--search", "day port")["items"] == []
    friday = value("drivers", "show", "night  PORTER")["needs"]["fri"]
    assert friday == {"energy_kwh": 20, "guaranteed_kwh": None, "departure": "05:00:00"}
    changed = value("drivers", "change", "1043", "--need", "tue-sun=", "--chargers", "none", "--group", "")
    assert (list(changed["needs"]), changed["chargers"], changed["group"]) == (["mon"], [], None)
    site.wait(1)
    assert "until" in text("drivers", "take-back", "1043", CARD)
    text("drivers", "remove", "1043")
    assert [line.split()[1] for line in text("drivers", "list").splitlines()] == ["Name", "Night", "Pool"]


def test_the_manuals_recipe_for_guarantees(site):
    commands = [shlex.split(line)[1:] for line in example("drivers-and-groups.md", "sh", 1).splitlines()]
    text(*commands[0])
    assert text(*commands[1]).count("20 kWh (0 guaranteed) by 17:30") == 5
    site.charging()
    session = site.connector()["session"]
    assert (session["need_kwh"], session["guaranteed_kwh"]) == (30, 10)
    assert text(*commands[2]).split()[-1] == "25.00"


def test_commands_overwrite_nothing_unasked_and_show_what_has_expired(site, tmp_path):
    row = text("tokens", "add", "A1", "--label", "Van", "--expires", "2020-06-30").splitlines()[1]
    assert row.split() == ["A1", "expired", "Van", "-", "2020-06-30", "24:00"]
    text("drivers", "add", "Van")
    for arguments, cause in [
        (("tokens", "add", "A1", "--label", "Bus"), "with label Van.*--overwrite"),
        (("drivers", "give", "Van", "A1"), "2 drivers are called 'Van'"),
        (("drivers", "add", "Bus", "--need", "monday"), "--need: write 'monday' as"),
        (("sessions", "--driver", "Bus"), "no driver has"),
    ]:
        with pytest.raises(InputError, match=cause):
            text(*arguments)
    assert value("tokens", "add", "A1", "--label", "Bus", "--overwrite")["label"] == "Bus"
    assert "A1 (expired)" in text("drivers", "list", "bus")
    (tmp_path / "cards.csv").write_text("id,expires\nA1,2199-01-01\n")
    preview_id = text("tokens", "import", "cards.csv", "--preview").split()[-1]
    assert "Makes the expired card A1 of Bus valid again." in text(
        "tokens", "import", "cards.csv", "--expect", preview_id
    )


def test_an_import_that_asks_waits_for_a_yes(site, tmp_path):
    (file := tmp_path / "drivers.csv").write_text("name\nVan\n")

    def answer(word):
        with CliRunner().isolation(input=word):
            import_file(Remote(None, None), "drivers", file, preview=False, expect=None, as_json=False, ask=True)

    with pytest.raises(RuntimeError):  # Typer's Abort
        answer("n\n")
    assert site.get("/drivers")["total"] == 0
    answer("y\n")
    assert site.get("/drivers")["total"] == 1
