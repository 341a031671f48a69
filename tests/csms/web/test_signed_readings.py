"""Signed readings in the API, the export, the console and the manual's recipe."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path
from xml.etree import ElementTree

from playwright.sync_api import expect

from classcharge.csms.signed_readings.files import read_signed_file
from tests.support.docs import example
from tests.support.signing import Meter, sampled, send, tampered
from tests.support.web import ADMIN, button, enter, visit


def stop(site, box, *records, **options):
    site.do(send(box, *(sampled(box.version, each, **options) for each in records), stop_wh=0))


def test_the_recipe(serve, tmp_path):
    (charger,) = tomllib.loads(example("signed-readings.md", "toml"))["chargers"]
    site, meter = serve([charger]), Meter()
    records = [meter.sign(("B", 1)), meter.sign(("E", 1))]
    stop(site, site.charging(password=charger["password"]), *records)
    readings = site.get("/sessions/1")["signed_readings"]
    assert [(each["ocmf"].encode(), each["verdict"]) for each in readings] == [(each, "valid") for each in records]
    script = example("signed-readings.md", "sh").replace("http://127.0.0.1:8080", site.url)
    script = f'classcharge() {{ "{sys.executable}" -m classcharge "$@"; }}\n{script}'
    own = {"CLASSCHARGE_API_TOKEN": ADMIN, "no_proxy": "*", "PYTHONPATH": str(Path(__file__).parents[3])}
    done = subprocess.run(["sh", "-ec", script], cwd=tmp_path, env=os.environ | own, capture_output=True, text=True)
    assert (done.returncode, done.stdout.count("meter M1: key_unconfirmed")) == (0, 2), done.stderr


def test_the_export_keeps_every_byte_and_gives_each_id_one_begin_and_one_end(site, tmp_path):
    meter = Meter()
    site.admin.patch("/chargers/CP001", json={"meter_key": meter.key[-128:]}).raise_for_status()
    first = [meter.sign(("B", 1)), meter.sign(("B", 1), text=b"\x01"), meter.sign(("C", 1), text=b"\xfc")]
    first.append(meter.sign(("E", 1), text="\x85\u2028".encode()))
    second = [meter.sign(("C", 1)), meter.sign(("B", 1), ("E", 1))]
    box = site.charging(version="2.0.1")
    stop(site, box, *first)
    site.start_session(box, "NEXT")
    site.do(send(box, {"value": 0, "signedMeterValue": {"signedMeterData": "AP;<0>"}}))
    stop(site, box, *second)
    site.charging("CP002")
    response = site.admin.get("/signed-readings.xml")
    assert response.headers["content-type"] == "application/xml"
    (path := tmp_path / "all.xml").write_bytes(response.content)
    assert [each.data for each in read_signed_file(path)] == [b"AP;<0>", *second, *first]
    values = ElementTree.fromstring(response.content)
    assert [(each.get("transactionId"), each.get("context")) for each in values] == [
        *[(None, None), (None, None), ("2", "Transaction.End")],
        *[("1", "Transaction.Begin"), ("1", None), ("1", None), ("1", "Transaction.End")],
    ]
    assert [each.findtext("publicKey") for each in values[1:]] == [meter.key] * 6
    for path, count in {"/sessions/1/": 4, "/sessions/3/": 0}.items():
        assert len(ElementTree.fromstring(site.admin.get(f"{path}signed-readings.xml").content)) == count
    assert len(ElementTree.fromstring(site.admin.get("/signed-readings.xml?token=NEXT").content)) == 3
    assert site.admin.get("/sessions/9/signed-readings.xml").status_code == 404
    assert site.nobody.get("/signed-readings.xml").status_code == 401


def test_in_the_console_a_key_is_entered_and_the_readings_are_downloaded(site, page):
    meter = Meter()
    records = [meter.sign(("B", 1)), tampered(meter.sign(("E", 1)))]
    stop(site, site.charging(), *records, key=meter.key)
    enter(page, site)
    visit(page, "chargers/CP001")
    button(page, "Edit").click()
    page.get_by_label("Public key of its meter").fill(meter.der.hex(" ", 2))
    button(page, "Save").click()
    expect(page.get_by_text("Saved.")).to_be_visible()
    visit(page, "sessions/1")
    expect(page.locator("#drawer .badge")).to_have_text(["Valid", "Invalid"])
    expect(page.locator("#drawer")).to_contain_text("It was altered")
    with page.expect_download() as download:
        page.get_by_role("link", name="Download for the transparency software").click()
    assert [each.data for each in read_signed_file(download.value.path())] == records
