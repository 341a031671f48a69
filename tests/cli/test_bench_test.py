import json
import re
import signal
import subprocess

import pytest
from typer.testing import CliRunner

from classcharge.cli.bench.command import app
from classcharge.errors import InputError
from classcharge.testing import Fleet, Personality
from tests.support.programs import CLASSCHARGE

SITE = '[site]\ntimezone = "UTC"\ngrid_limit_kw = 50\n[[chargers]]\nid = "CP1"\npassword = "a-long-random-secret"\n'


def test_ctrl_c_saves_the_steps_so_far_without_the_password(tmp_path):
    command = [*CLASSCHARGE, "bench-test", "CP1", "--listen", "127.0.0.1:0", "--json"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, cwd=tmp_path, text=True, **pipes) as process:
        try:
            password = process.stderr.readline().split()[-1]
            url = re.search(r"ws://\S+/ocpp", process.stderr.readline())[0]
            hostile = {"CP1": Personality(vendor="Acme\x1b[2J")}
            with Fleet(url, chargers=["CP1"], password=password, personalities=hostile) as fleet:
                said = [process.stderr.readline() for _ in range(3)]
                process.send_signal(signal.SIGINT)
                printed = json.loads(process.stdout.read())
                assert fleet.connector("CP1").limit_a == 0
            assert process.wait() == 1
        finally:
            process.kill()
    assert re.match(r"PASS +connect +OCPP 1.6: Acme\\x1b\[2J", said[0])
    assert "Plug in the car" in said[2]
    assert (printed["result"], printed["left_at_zero"]) == ("incomplete", True)
    assert [step["verdict"] for step in printed["steps"][:3]] == ["pass", "pass", "unknown"]
    text = (tmp_path / printed["report"]).read_text()
    saved = json.loads(text)
    assert saved["steps"] == printed["steps"] and password not in text
    assert saved["configuration"]["ChargingScheduleMaxPeriods"] == "48"
    assert any("SetChargingProfile" in frame["text"] for frame in saved["frames"])


def test_it_fails_when_no_charger_calls(tmp_path):
    (tmp_path / "site.toml").write_text(SITE + 'dialect = { unit = "W", configuration = { "A.B" = "6" } }')
    page = tmp_path / "report.html"
    options = ["--site", str(tmp_path / "site.toml"), "--report", str(tmp_path / "report.json")]
    result = CliRunner().invoke(app, ["CP1", "--listen", "127.0.0.1:0", "--wait", "1", *options, "--html", str(page)])
    assert result.exit_code == 1
    assert "did not connect in 1 s: nothing called" in result.stdout
    assert 'dialect = { unit = "W", configuration = { "A.B" = "6" } }' in result.stdout
    assert json.loads((tmp_path / "report.json").read_text())["result"] == "fail"
    assert "did not connect" in page.read_text() and "<pre>[[chargers]]" in page.read_text()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["a/b"], "is not an id"),
        (["CP2", "--site", "site.toml"], "has no charger 'CP2'"),
        (["CP1", "--site", "site.toml", "--connector", "2"], "has only 1"),
        (["CP1", "--listen", "9000"], "--listen: '9000' is not an address"),
        (["CP1", "--skip", "connect"], "--skip 'connect': choose from"),
        (["CP1", "--measure", "ask", "--unattended"], "needs somebody to ask"),
        (["CP1", "--hook", "./absent"], "no such program"),
        (["CP1", "--token", "x" * 21], "1 to 20 characters"),
        (["CP1", "--report", "absent/report.json"], "No such file"),
        (["CP1", "--report", "site.toml"], "File exists"),
        ([], "give the charger's id, or --rehearse"),
        (["CP1", "--junit", "absent/out.xml"], "--junit absent/out.xml: name a file in a folder that exists"),
        (["CP1", "--site", "site.toml", "--html", "site.toml"], "--html site.toml: that would overwrite an input"),
        (["CP1", "--junit", "out", "--html", "out"], "--html out: --junit names the same file"),
        (["CP1", "--report", "out", "--record", "out"], "--record out: --report names the same file"),
        (["CP1", "--html", "x" * 300], "--html x+: "),
        (["CP1", "--mask-cards"], "needs --record"),
        (["CP1", "--steps", "site.toml"], "site.toml: site: unknown key"),
        (["CP1", "--total-current", "32"], "needs --all-connectors"),
        (["CP1", "--all-connectors", "--connector", "2"], "either --connector or --all-connectors"),
        (["CP1", "--all-connectors", "--current", "12"], "two cars at once need 16 A"),
        (["CP1", "--all-connectors", "--current", "32", "--total-current", "20"], "less than the 32 A"),
        (["CP1", "--personality", "spikes"], "--personality needs --rehearse"),
        (["--rehearse", "--personality", "odd"], "'odd' is not a personality"),
        (["--rehearse", "--personality", "starts-on-current", "--ocpp-version", "1.6"], "speaks only OCPP 2.0.1"),
        (["--rehearse", "--listen", "127.0.0.1:0"], "--listen is for a real charger"),
    ],
)
def test_bad_options_are_named_before_anything_starts(tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "site.toml").write_text(SITE)
    with pytest.raises(InputError, match=cause):
        CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert [path.name for path in tmp_path.iterdir()] == ["site.toml"]
