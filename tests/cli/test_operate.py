import json

import pytest
from typer.testing import CliRunner
from websockets.exceptions import InvalidStatus

from classcharge.cli.main import build_app
from classcharge.errors import ClassChargeError, InputError, UnavailableError
from tests.support.programs import classcharge, free_port
from tests.support.serving import site_settings, toml_of
from tests.support.web import ADMIN, CARD, READER, Served


@pytest.fixture
def site(tmp_path, monkeypatch):
    """Commands find it through the site file in the current folder."""
    monkeypatch.chdir(tmp_path)
    for name in ("CLASSCHARGE_API_TOKEN", "CLASSCHARGE_URL"):
        monkeypatch.delenv(name, raising=False)
    with Served(tmp_path / "data", [{}, {"connectors": 2}]) as site:
        http = {"listen": site.url.removeprefix("http://"), "admin_token": ADMIN}
        (tmp_path / "site.toml").write_text(toml_of(site_settings(http=http)))
        yield site


def text(*arguments):
    result = CliRunner().invoke(build_app(arguments[0]), arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def value(*arguments):
    return json.loads(text(*arguments, "--json"))


def test_status_chargers_and_sessions(site):
    site.do(site.charging(token="\x1b[2J").sample(150, watts=11_000))
    assert "1 of 2 connected" in text("status")
    assert value("status")["cars_kw"] == 11
    assert site.connector()["reason"]["text"] in text("chargers").splitlines()[1]
    assert value("chargers")["items"] == site.get("/chargers")["items"]
    assert value("sessions", "--running")["items"] == site.get("/sessions")["items"]
    assert value("sessions", "--to", "2001-01-01")["items"] == []
    assert "0.15" in text("sessions", "--totals")
    assert "CP001/1" in text("sessions")
    assert "\x1b" not in text("sessions") + text("frames", "CP001")
    assert text("sessions", "--csv").splitlines()[1].startswith("1,CP001,1,")


def test_chargers_that_were_turned_away_are_listed_once_with_the_cause(site):
    for charger_id, password in ("CP001", "wrong"), ("NEW", "any"):
        with pytest.raises(InvalidStatus):
            site.do(site.hub.connect(charger_id=charger_id, password=password))
    site.wait(1)
    listed = value("chargers", "--unknown")
    assert [[each["id"] for each in listed[name]] for name in ("items", "refusals")] == [["NEW"], ["NEW", "CP001"]]
    _, unknown, refused = text("chargers", "--unknown").splitlines()
    assert (unknown.split()[0], refused.split()[0]) == ("NEW", "CP001")
    assert "the password is wrong" in refused


def test_charge_and_limit(site):
    site.charging()
    session = value("charge", "CP001", "now", "--priority", "2", "--energy-kwh", "20", "--leaves", "07:30")["session"]
    assert (session["mode"], session["priority"], session["need_kwh"], session["leaves_at"][11:16]) == (
        "now",
        2,
        20,
        "07:30",
    )
    assert "paused" in text("charge", "CP001/1", "pause")
    with pytest.raises(InputError, match="write CP002/1"):
        text("charge", "CP002", "now")
    assert value("limit", "40", "--minutes", "5")["grid_limit_kw"] == 40
    assert "operator" in text("limit")
    assert value("limit", "--lift")["grid_limit_kw"] == 100


def test_tokens(site, tmp_path):
    assert "Van" in text("tokens", "add", "..", "--label", "Van", "--departure", "17:30")
    assert value("tokens", "block", "..")["label"] == "Van"
    (tmp_path / "cards.csv").write_text(f"id\n{CARD}\n")
    assert value("tokens", "import", "cards.csv")["added"] == 1
    assert [(each["id"], each["status"]) for each in value("tokens", "list")["items"]] == [
        ("..", "blocked"),
        (CARD, "accepted"),
    ]
    text("tokens", "remove", "..")
    assert site.get("/tokens")["total"] == 1


def test_adopt_and_send(site):
    password = value("adopt", "NEW", "max_current_a=16", "phases:=1")["password"]
    box = site.do(site.hub.connect(charger_id="NEW", password=password))
    assert value("send", "NEW", "reset", "hard=true")["outcome"] == "accepted"
    assert box.payloads("Reset") == [{"type": "Hard"}]
    assert "unlock" in text("send", "NEW")
    with pytest.raises(ClassChargeError, match="not sent: the charger is not connected"):
        text("send", "CP001", "reset")
    with pytest.raises(InputError, match="connector_id: Field required"):
        text("send", "NEW", "unlock")


def test_the_site_files_token_goes_to_no_other_address_unasked(site, monkeypatch):
    with pytest.raises(InputError, match="there is no token"):
        text("status", "--url", site.url)
    monkeypatch.setenv("CLASSCHARGE_API_TOKEN", READER)
    with pytest.raises(UnavailableError, match="is `serve` running there"):
        text("status", "--url", f"http://127.0.0.1:{free_port()}")
    refused = classcharge("limit", "5", "--url", site.url)
    assert (refused.returncode, refused.stderr) == (2, "classcharge: a reader may change nothing\n")
