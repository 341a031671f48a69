"""The `hil` command in real time, by the manual's recipes. A simulator in this process is the real charger."""

import asyncio
import json
import re
import shlex
import signal
import socket
import subprocess
from contextlib import contextmanager

import httpx
import pytest

from classcharge.cli.hil.hub import scenario_hub
from classcharge.clock import Clock
from classcharge.importers.site_file import load_site
from classcharge.simulator.live.cars import Car
from classcharge.simulator.scenario.files import load_scenario
from tests.support.docs import example
from tests.support.hil import REAL, stand_in
from tests.support.programs import CLASSCHARGE, classcharge, free_port
from tests.support.waiting import eventually

PAGE = "hardware-in-the-loop.md"


@contextmanager
def recipe(index, folder, port, *more):
    """The running command, and what it has told so far. It listens on loopback, whatever the recipe says."""
    _, *arguments = shlex.split(example(PAGE, "sh", index))
    command, log = [*CLASSCHARGE, *arguments, f"--ocpp-listen=127.0.0.1:{port}", *more], folder / "told"
    with (
        log.open("w") as told,
        subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, stderr=told, text=True) as process,
    ):
        try:
            yield process, log.read_text
        finally:
            process.kill()


def with_outside_addresses(text, port):
    """Everything that a site can reach out to, at one port."""
    url = f"http://127.0.0.1:{port}/"
    text = text.replace(":1883", f":{port}").replace("[pv]", f'[pv]\nforecast = {{ url = "{url}" }}')
    return f'{text}[store]\nurl = "redis://127.0.0.1:{port}"\n[tariff]\nurl = "{url}"\n[http]\nwebhook_url = "{url}"\n'


async def test_a_site_is_rehearsed_around_a_real_charger_and_nothing_of_the_site_is_contacted(tmp_path):
    port, site_file = free_port(), tmp_path / "site.toml"
    with socket.create_server(("127.0.0.1", 0)) as outside:
        site_file.write_text(with_outside_addresses(example(PAGE, "toml"), outside.getsockname()[1]))
        with recipe(1, tmp_path, port, "--json") as (process, told):
            url, token = (await eventually(lambda: re.search(r"console is at (\S+)#token=(\S+)", told()), 120)).groups()
            headers = {"Authorization": f"Bearer {token}"}
            async with (
                stand_in(load_site(site_file), Clock(), port, "2.0.1") as real,
                httpx.AsyncClient(base_url=url, headers=headers, trust_env=False, timeout=60) as http,
            ):
                real.connector(REAL).plug(Car(), "ANY-CARD")

                async def is_running():
                    site = (await http.get("api/v1/status")).raise_for_status().json()
                    (connector,) = (await http.get(f"api/v1/chargers/{REAL}")).json()["connectors"]
                    is_read = None not in (site["grid_kw"], site["pv_kw"], site["battery_kw"])
                    return is_read and connector["current_a"] == [10, 10, 10]

                await eventually(is_running, 120)
                process.send_signal(signal.SIGINT)
                report = json.loads((await asyncio.to_thread(process.communicate, timeout=120))[0])
                assert (process.returncode, real.connector(REAL).limit_a) == (0, 0), told()
                share = report["real_chargers"][REAL]
                assert (share["peak_current_a"], share["left_at_zero"]) == (10, True)
                assert share["energy_booked_kwh"] == pytest.approx(real.live().energy_delivered_kwh, abs=0.002)
                assert report["energy_delivered_kwh"] >= 0.99 * share["energy_delivered_kwh"] > 0
                assert f"CP001 connects to ws://127.0.0.1:{port}/ocpp/CP001, and gets at most 10 A" in told()
        outside.setblocking(False)
        with pytest.raises(BlockingIOError):
            outside.accept()


async def test_a_newcomers_charger_gets_in_with_the_printed_password(tmp_path):
    port = free_port()
    with recipe(0, tmp_path, port) as (process, told):
        await eventually(lambda: "Every card is accepted" in told(), 120)
        site = scenario_hub(load_scenario("december-office"), 1, [REAL], re.search(r"password (\S+)", told())[1])
        async with stand_in(site, Clock(), port, "1.6"):
            process.send_signal(signal.SIGTERM)
            lines = (await asyncio.to_thread(process.communicate, timeout=120))[0].splitlines()
    assert (process.returncode, "on 10 chargers" in lines[0]) == (0, True), told()
    assert "It is left at 0 A" in lines[-1]


def test_a_charger_that_never_comes_fails_the_run():
    run = classcharge("hil", "--real=BOX", "--chargers=1", "--hours=0.0001", "--ocpp-listen=127.0.0.1:0")
    assert (run.returncode, run.stdout.splitlines()[-1]) == (1, "BOX never connected."), run.stderr


def test_a_real_charger_needs_its_password_in_the_site_file(tmp_path):
    (tmp_path / "site.toml").write_text('chargers = [{ id = "A" }]\n[site]\ntimezone = "UTC"\ngrid_limit_kw = 50\n')
    run = classcharge("hil", "--site=site.toml", "--real=A", "--ocpp-listen=127.0.0.1:0", cwd=tmp_path, timeout=120)
    assert (run.returncode, "site.toml: chargers[A]: needs a password" in run.stderr) == (2, True), run.stderr
