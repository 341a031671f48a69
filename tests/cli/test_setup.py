import json
import re
import stat

import pytest
from typer.testing import CliRunner

from classcharge.cli.setup import app
from classcharge.csms.ocpp.transport.password_hashes import verify
from classcharge.errors import InputError
from classcharge.importers.site_file import load_site
from tests.support.programs import classcharge


def run(*arguments, **options):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False, **options)


@pytest.fixture
def site(tmp_path):
    run("init", tmp_path / "site.toml")
    return tmp_path / "site.toml"


def test_init_writes_a_private_file_that_is_ready_to_serve(tmp_path):
    assert classcharge("init", cwd=tmp_path).returncode == 0
    assert stat.S_IMODE((tmp_path / "site.toml").stat().st_mode) == 0o600
    checked = classcharge("check", "site.toml", "--serve", "--json", cwd=tmp_path)
    assert (checked.returncode, checked.stderr) == (0, "")
    assert json.loads(checked.stdout).items() >= {"valid": True, "ready_to_serve": True, "chargers": 1}.items()


def test_init_takes_options_and_makes_every_secret_anew(tmp_path, site):
    run("init", tmp_path / "other.toml", "--chargers", 3, "--timezone", "Europe/Oslo", "--grid-limit-kw", 43.5)
    other = load_site(tmp_path / "other.toml")
    assert (other.premises.timezone, other.premises.grid_limit_kw) == ("Europe/Oslo", 43.5)
    assert len({charger.password for charger in other.chargers + load_site(site).chargers}) == 4
    assert other.http.admin_token != load_site(site).http.admin_token


def test_every_commented_setting_of_a_new_file_is_valid(site):
    (site.parent / "chargers.csv").write_text("id,password\nCP002,another-long-password\n")
    site.write_text(re.sub(r"^# (?=\[|\w+ = )", "", site.read_text(), flags=re.MULTILINE))
    report = json.loads(run("check", site, "--serve", "--json").stdout)
    assert (report["chargers"], report["circuits"], report["fallback_kw"]) == (2, 1, 8.3)


def test_init_never_overwrites(site):
    before = site.read_text()
    for target in (site, site.parent):
        with pytest.raises(InputError, match="exists already"):
            run("init", target)
    assert site.read_text() == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent/site.toml"], "cannot be written"),
        (["--timezone", "Europe/Roma"], "did you mean Europe/Rome?"),
        (["--grid-limit-kw", "nan"], "must be a number above 0"),
    ],
)
def test_init_refuses_bad_options(tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=re.escape(message)):
        run("init", *arguments)
    assert list(tmp_path.iterdir()) == []


def test_a_wrong_file_exits_with_2_and_one_line(site):
    site.write_text(site.read_text().replace("price_per_kwh", "prise_per_kwh"))
    checked = classcharge("check", site, "--json")
    assert (checked.returncode, checked.stdout) == (2, "")
    assert checked.stderr == f"classcharge: {site}: tariff.prise_per_kwh: unknown key; did you mean price_per_kwh?\n"


def test_a_site_for_replays_is_valid_but_not_ready_to_serve(site):
    site.write_text('[site]\ntimezone = "UTC"\ngrid_limit_kw = 50\n[[chargers]]\nid = "A"\n')
    assert "warning: not ready to serve: chargers[A]: needs a password" in run("check", site).stderr
    with pytest.raises(InputError, match="needs a password"):
        run("check", site, "--serve")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\npassword =", "\npassword_hash =", "chargers[CP001].password_hash: is not what"),
        ("# phases = 3", 'dialect = { unit = "kW" }', "chargers[CP001].dialect.unit"),
        ("price_per_kwh = 0.25", 'file = "prices.csv"', "prices.csv"),
        ("[control]", '[ocpp.tls]\ncertificate = "cert.pem"\nkey = "key.pem"\n[control]', "cert.pem"),
        ("[control]", '[mqtt]\nurl = "mqtts://127.0.0.1"\nca_file = "ca.pem"\n[control]', "ca.pem"),
    ],
)
def test_check_finds_what_would_only_fail_later(site, old, new, message):
    site.write_text(site.read_text().replace(old, new))
    with pytest.raises(InputError, match=re.escape(message)):
        run("check", site)


@pytest.mark.parametrize("typed", ["pass wörd", "pass wörd\n", "\ufeffpass wörd\r\n"])
def test_a_password_from_standard_input_is_hashed(typed):
    assert verify("pass wörd", run("hash-password", input=typed).stdout.strip())


def test_a_generated_password_matches_its_hash():
    made = json.loads(run("hash-password", "--generate", "--json").stdout)
    assert verify(made["password"], made["password_hash"])


@pytest.mark.parametrize("typed", [b"", b"\n", b"two\nlines", b"\xff\xfe", b"x" * 10_000])
def test_an_unusable_password_is_refused(typed):
    with pytest.raises(InputError, match="one line"):
        run("hash-password", input=typed)


def test_check_warns_of_a_price_file_that_has_run_out(site):
    (site.parent / "prices.csv").write_text("start,EUR/MWh\n2020-01-01T00:00Z,1\n2020-01-01T01:00Z,2\n")
    site.write_text(site.read_text().replace("price_per_kwh = 0.25", 'file = "prices.csv"'))
    warning = "Market prices are missing, so plans use the prices of the latest known day."
    assert warning in json.loads(run("check", site, "--json").stdout)["warnings"]


def test_check_reads_the_history_file(site):
    (site.parent / "log.csv").write_text("start,end,energy\n2025-06-14T08:00Z,2025-06-14T12:00Z,12\n")
    site.write_text(site.read_text().replace("[control]", '[control]\nhistory_file = "log.csv"'))
    with pytest.raises(InputError, match="Wh or kWh"):
        run("check", site)


def test_check_says_what_it_assumed_about_each_file(site):
    (site.parent / "log.csv").write_text("start,end,kWh\n2025-06-14 08:00,2025-06-14 12:00,12\n")
    (site.parent / "prices.csv").write_text("start,EUR/MWh\n2020-01-01 00:00,1\n2020-01-01 01:00,2\n")
    text = site.read_text().replace("[control]", '[control]\nhistory_file = "log.csv"')
    site.write_text(text.replace("price_per_kwh = 0.25", 'file = "prices.csv"'))
    remarks = json.loads(run("check", site, "--json").stdout)["remarks"]
    assert [remark.partition(": times without a zone were read in the site's")[0] for remark in remarks] == [
        str(site.parent / name) for name in ("log.csv", "prices.csv")
    ]
    assert run("check", site).stderr.splitlines()[:2] == remarks
