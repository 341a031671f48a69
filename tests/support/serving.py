"""The real `serve` as a process of its own, on free loopback ports."""

import asyncio
import json
import os
import signal
import subprocess
import time

import httpx

from tests.support.programs import CLASSCHARGE, free_port
from tests.support.waiting import eventually

API_TOKEN = "a-token-for-tests-only-0123456789"
PASSWORD = "a-password-for-tests-only"


def toml_of(settings):
    def spelled(value):
        if isinstance(value, dict):
            return "{" + ", ".join(f"{json.dumps(key)} = {spelled(each)}" for key, each in value.items()) + "}"
        if isinstance(value, list | tuple):
            return "[" + ", ".join(map(spelled, value)) + "]"
        return json.dumps(value)

    return "".join(f"{key} = {spelled(value)}\n" for key, value in settings.items())


def site_settings(chargers=1, site=None, **sections):
    """`chargers` is a count, or the settings of each. They are CP001 on, and share PASSWORD."""
    chargers = [{}] * chargers if isinstance(chargers, int) else chargers
    return {
        "site": {"timezone": "UTC", "grid_limit_kw": 100} | (site or {}),
        "chargers": [{"id": f"CP{index:03d}", "password": PASSWORD} | each for index, each in enumerate(chargers, 1)],
        "ocpp": {"listen": "127.0.0.1:0"},
        "http": {"listen": "127.0.0.1:0"},
        "control": {"policy": "fifs"},
        "tariff": {"price_per_kwh": 0.2},
        "authorization": {"accept_any_token": True},
    } | sections


class Serve:
    """A context manager. It can be killed and started again on the same ports. `clock` is a ScaledClock."""

    def __init__(self, folder, settings=None, clock=None, command=CLASSCHARGE, cwd=None, host="127.0.0.1"):
        folder.mkdir(parents=True, exist_ok=True)
        self.site_file, self.data_dir, self.log_file = folder / "site.toml", folder / "data", folder / "serve.log"
        self.write(settings or site_settings())
        self.ocpp_port, self.http_port = free_port(), free_port()
        self.ocpp_url, self.http_url = f"ws://{host}:{self.ocpp_port}/ocpp", f"http://{host}:{self.http_port}"
        headers = {"Authorization": f"Bearer {API_TOKEN}"}
        self.http = httpx.Client(base_url=self.http_url, headers=headers, timeout=60, trust_env=False)
        self.process = None
        self._command = [*command, "serve", "--site", self.site_file, "--data", self.data_dir]
        self._command += [f"--ocpp-listen={host}:{self.ocpp_port}", f"--http-listen={host}:{self.http_port}"]
        self._clock, self.cwd = clock, cwd

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.stop()
        self.http.close()

    def write(self, settings):
        self.site_file.write_text(toml_of(settings))

    async def reload(self, settings):
        """Returns once the process has taken the settings on, or refused them."""

        def answers():
            return self.log.count(" reloaded ") + self.log.count("keeps its settings")

        before = answers()
        self.write(settings)
        self.process.send_signal(signal.SIGHUP)
        await eventually(lambda: answers() > before)

    def start(self, timeout_s=120):
        with self.log_file.open("a") as log:
            environment = os.environ | {"CLASSCHARGE_API_TOKEN": API_TOKEN}
            clock = self._clock
            command = self._command + ([f"--clock={clock.start},{clock.speed},{clock.anchor}"] if clock else [])
            self.process = subprocess.Popen(command, cwd=self.cwd, stderr=log, env=environment, start_new_session=True)
        deadline = time.monotonic() + timeout_s
        while self.process.poll() is None and time.monotonic() < deadline:
            try:
                self.http.get("/healthz", timeout=1).raise_for_status()
            except httpx.HTTPError:
                time.sleep(0.05)
            else:
                return self
        self.stop(signal.SIGKILL)
        raise AssertionError(f"serve did not start:\n{self.log}")

    def stop(self, how=signal.SIGTERM):
        """Returns its exit status."""
        if self.process.poll() is None:
            self.process.send_signal(how)
            self.process.send_signal(signal.SIGCONT)
        try:
            return self.process.wait(60)
        finally:
            self.process.kill()

    @property
    def log(self):
        return self.log_file.read_text()

    def items(self, name):
        """Everything under /api/v1/NAME, page by page."""
        items, cursor = [], {}
        while True:
            page = self.http.get(f"/api/v1/{name}", params=cursor).raise_for_status().json()
            items += page["items"]
            if not page.get("next_cursor"):
                return items
            cursor = {"cursor": page["next_cursor"]}

    async def sessions(self):
        return await asyncio.to_thread(self.items, "sessions")
