import json
import shlex
from pathlib import Path

import pytest
from typer.testing import CliRunner

from classcharge.cli.main import build_app
from classcharge.errors import InputError
from tests.support.docs import example
from tests.support.statements import PREMISES, add_drivers, csv_rows, fill_february, picked, sheets
from tests.support.web import ADMIN, READER, Served


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with Served(tmp_path / "data", site=PREMISES) as site:
        monkeypatch.setenv("CLASSCHARGE_URL", site.url)
        monkeypatch.setenv("CLASSCHARGE_API_TOKEN", ADMIN)
        yield fill_february(site)


def months(line):
    result = CliRunner().invoke(build_app("months"), ["months", *shlex.split(line, True)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def words(text):
    return [" ".join(line.split()) for line in text.splitlines()]


def test_the_manuals_recipe(site):
    recipe = example("statements.md", "sh").splitlines()
    listed, shown, closed, *written = (months(line.removeprefix("classcharge months")) for line in recipe)
    assert words(listed)[1:] == ["2030-03 running - -", "2030-02 open - -"]
    assert {"Sales 3 26.345 10.05 1.91 11.96 5.27", "Flagged and not reviewed: 1"} <= set(words(shown))
    assert closed.startswith("2030-02: closed on 2030-03-04 09:00 by ")
    assert written == ["", "", ""]
    assert Path("payroll.csv").read_bytes() == site.admin.get("/months/2030-02/totals.csv").content
    assert picked(sheets(Path("sales.xlsx").read_bytes())["Month"], "state", "total") == [("closed", 11.96)]
    page = Path("0041.html").read_text("utf-8")
    assert [text in page for text in ("Driver One", "<style>", "Driver Two", "Site's cost")] == [
        True,
        True,
        False,
        False,
    ]
    assert json.loads(months("--json")) == {"items": site.get("/months")["items"]}
    assert json.loads(months("2030-02 --json --output t.csv --totals --by tax --semicolon")) == site.get(
        "/months/2030-02"
    )
    assert picked(csv_rows(Path("t.csv").read_bytes(), ";"), "tax") == [("0,00",), ("0,31",), ("1,91",)]


def test_a_mistake_closes_nothing_and_writes_nothing(site, monkeypatch):
    Path("old.csv").write_text("kept")
    add_drivers(site, [("van", "driver one", "", "\u009b2J")])
    assert "\u009b" not in months("2030-02")
    close = "2030-02 --close --total 20.67"
    mistakes = {
        "--close": "name a month",
        "2030-13": "write a month as YYYY-MM",
        "2030-02 --close": "cannot be undone; confirm the total of 2030-02 with --total 21.10",
        "2030-02 --close --total 21,10": "an amount such as",
        "2030-02 --total 21.10": "goes with --close",
        close: "is now 21.10, not 20.67",
        "2030-03 --close": "not over yet",
        "2030-02 --group Sales": "go with --output",
        f"{close} --output old.csv": "that file exists",
        f"{close} --output no/new.csv": "a folder that exists",
        f"{close} --output new.pdf": "end the name in",
        f"{close} --output new.html --totals": "end the name in .csv or .xlsx",
        f"{close} --output new.csv --by group": "goes with --totals",
        f"{close} --output new.xlsx --semicolon": "goes with a .csv",
        f"{close} --output new.csv --group sales": "no such group",
        f"{close} --output new.csv --driver nobody": "no such driver",
        f"{close} --output new.csv --driver 'Driver One'": "one of the ids one and van",
    }
    for line, cause in mistakes.items():
        with pytest.raises(InputError, match=cause):
            months(line)
    monkeypatch.setenv("CLASSCHARGE_API_TOKEN", READER)
    with pytest.raises(InputError, match="reader"):
        months("2030-02 --close --total 21.10 --output new.csv")
    assert site.get("/months/2030-02")["state"] == "open"
    assert ([path.name for path in Path().glob("*.*")], Path("old.csv").read_text()) == (["old.csv"], "kept")
