"""The manual's commands against `serve`, on the embedded store and on two nodes; and the console's buttons."""

import asyncio
import base64
import json
import os
import shlex

from websockets.asyncio.client import connect

from classcharge.clock import Clock
from classcharge.config import Site
from classcharge.csms.drivers.directory import Drivers
from classcharge.csms.store import open_store
from tests.support.docs import example
from tests.support.hub import Wallbox
from tests.support.ocpp_rig import basic
from tests.support.privacy import CARD, LEAVER, OTHER_CARD, TERMS, a_driver, enter, found_in, in_folder
from tests.support.programs import classcharge
from tests.support.serving import API_TOKEN, PASSWORD, Serve, site_settings
from tests.support.stores import RedisServer
from tests.support.waiting import eventually
from tests.support.web import Served, browser_page, button, chromium
from tests.support.web import enter as log_in

DRIVER = a_driver(LEAVER.id, LEAVER.name, OTHER_CARD)
_, USER, *RULES = example("operations.md", "acl").split()


async def list_driver(settings, data_dir):
    async with open_store(Site.model_validate(settings), data_dir, Clock()) as store:
        await Drivers(store).change({DRIVER.id: DRIVER})


async def charge(node, *cards):
    options = {"additional_headers": basic("CP001", PASSWORD), "subprotocols": ["ocpp1.6"], "proxy": None}
    async with connect(f"{node.ocpp_url}/CP001", **options) as socket:
        box = Wallbox(socket, "1.6", {}, Clock())
        await box.boot()
        for number, card in enumerate(cards):
            await box.begin(number, token=card.lower())
            await box.end(number)
            signed = f'OCMF|{{"ID":"{card}"}}'.encode()
            await box.call("DataTransfer", vendorId="Acme", data=f"{signed.hex()} {base64.b64encode(signed).decode()}")


def run(node, *arguments):
    environment = {"CLASSCHARGE_URL": node.http_url, "CLASSCHARGE_API_TOKEN": API_TOKEN}
    return asyncio.to_thread(classcharge, *arguments, cwd=node.site_file.parent, env=os.environ | environment, input="")


async def test_the_manuals_commands_leave_nothing_in_the_data_folder_or_its_recording(tmp_path):
    node = Serve(tmp_path)
    await list_driver(site_settings(), node.data_dir)
    recording = node.data_dir / "frames.jsonl"
    node._command += ["--record", recording]
    with node:
        await charge(node, CARD, OTHER_CARD, "0477665544")
        await eventually(lambda: b'"disconnect"' in recording.read_bytes())
        size = recording.stat().st_size
        assert in_folder(node.data_dir, (CARD, OTHER_CARD, "Testname")) == {CARD, OTHER_CARD, "Testname"}
        unasked = await run(node, "privacy", "erase", DRIVER.id)
        assert (unasked.returncode, "give --yes" in unasked.stderr) == (2, True)
        for line in example("privacy.md", "sh").replace("DRIVER_ID", DRIVER.id).splitlines():
            done = await run(node, *shlex.split(line)[1:], "--json")
            assert json.loads(done.stdout)["sessions"] == 1, done.stderr
        assert json.loads((node.site_file.parent / "driver.json").read_text())["driver"]["name"] == DRIVER.name
        assert not in_folder(node.data_dir, (*TERMS, OTHER_CARD))
        assert not found_in(node.log, (*TERMS, OTHER_CARD))
    frames = [
        json.loads(each["text"]) for each in map(json.loads, recording.read_text().splitlines()) if "text" in each
    ]
    sent = [frame[3]["data"].split() for frame in frames if frame[2] == "DataTransfer"]
    decoded = [
        found_in(bytes.fromhex(one) + base64.b64decode(other), (CARD, OTHER_CARD, "0477665544")) for one, other in sent
    ]
    assert (decoded, recording.stat().st_size) == ([set(), set(), {"0477665544"}], size)


async def test_two_nodes_erase_with_the_least_rights_and_say_what_is_left(tmp_path):
    with RedisServer(tmp_path / "redis", "--rdbcompression", "no", "--save", "3600 100000") as server:
        server.client.execute_command("ACL", "SETUSER", USER, "reset", *RULES)
        settings = site_settings(store={"url": f"redis://{USER}:PASSWORD@127.0.0.1:{server.port}", "lease_s": 12})
        await list_driver(settings, tmp_path / "setup")
        with Serve(tmp_path / "a", settings), Serve(tmp_path / "b", settings) as follower:

            def remaining(path):
                return str(follower.http.post(f"/api/v1/{path}/erase").raise_for_status().json()["remaining"])

            await charge(follower, OTHER_CARD)
            server.client.save()
            assert found_in(str(follower.items("chargers/CP001/frames")), [OTHER_CARD])
            left = remaining(f"drivers/{DRIVER.id}")
            assert not found_in(str(follower.items("chargers/CP001/frames")), [OTHER_CARD])
            held = b"".join(key + (server.client.dump(key) or b"") for key in server.client.scan_iter())
            assert not found_in(held, (*TERMS, OTHER_CARD))
            assert ("Run BGREWRITEAOF" in left, "Run BGSAVE" in left) == (True, True)
            assert in_folder(tmp_path / "redis", ["Testname", OTHER_CARD]) == {"Testname", OTHER_CARD}
            server.client.execute_command("ACL", "SETUSER", USER, "+bgrewriteaof", "+bgsave")
            assert "Run BG" not in remaining(f"tokens/{OTHER_CARD}")
            assert not in_folder(tmp_path / "redis", (*TERMS, OTHER_CARD))


def test_the_consoles_buttons_export_and_ask_before_they_erase(data):
    with Served(data) as site, chromium() as browser, browser_page(browser) as page:
        site.do(enter(site.hub, DRIVER))
        log_in(page, site)
        page.goto(f"{site.url}/#/drivers/{DRIVER.id}")
        with page.expect_download() as download:
            page.get_by_role("link", name=f"Export {DRIVER.name}").click()
        assert json.loads(download.value.path().read_text())["driver"]["id"] == DRIVER.id
        button(page, f"Erase {DRIVER.name}").click()
        button(page, "Erase for good").wait_for()
        assert DRIVER.id in site.live.drivers.all
        button(page, "Erase for good").click()
        page.get_by_text("The driver is gone from 0 sessions").wait_for()
        assert (site.live.drivers.all, page.locator("#buttons").count()) == ({}, 0)
