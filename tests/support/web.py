"""A hub in a thread of its own, for clients that block: HTTP, commands and a browser."""

import asyncio
import json
import socket
import threading
from concurrent.futures import Future
from contextlib import contextmanager

import httpx

from tests.support.hub import Hub
from tests.support.ocpp_rig import START
from tests.support.programs import require

ADMIN = "an-administrator-for-tests-only"
READER = "a-reader-for-tests-only-0123456"
CARD = "04A1B2C3D4"


class Served:
    """A context manager. Its clock stands still, except during `do`."""

    def __init__(self, folder, chargers=2, http=None, start=START, **sections):
        self.hub = Hub(folder, start)
        http = {"listen": "127.0.0.1:0", "admin_token": ADMIN, "reader_token": READER} | (http or {})
        self._settings = {"chargers": chargers, "http": http} | sections
        self._clients = []

    def __enter__(self):
        ready = Future()
        self._thread = threading.Thread(target=lambda: self.hub.clock.run(self._work(ready)), daemon=True)
        self._thread.start()
        self._post = ready.result(60)
        self.do(self.hub.start(**self._settings))
        self.admin, self.reader, self.nobody = self.client(ADMIN), self.client(READER), self.client()
        return self

    def __exit__(self, *_):
        for client in self._clients:
            client.close()
        self.do(self.hub.stop())
        self._post(None)
        self._thread.join(60)

    @property
    def live(self):
        return self.hub.live

    @property
    def url(self):
        return f"http://127.0.0.1:{self.hub.node.http_port}"

    def client(self, token=None, **headers):
        headers |= {"Authorization": f"Bearer {token}"} if token else {}
        # No certificates are needed, and loading them is most of what a client costs.
        client = httpx.Client(
            base_url=f"{self.url}/api/v1", headers=headers, timeout=120, trust_env=False, verify=False
        )
        self._clients.append(client)
        return client

    def do(self, work):
        """Runs a coroutine, or calls a function, on the hub's loop."""
        done = Future()
        self._post((work, done))
        return done.result()

    def wait(self, seconds):
        self.do(self.hub.clock.sleep(seconds))

    def restart(self, **changes):
        """On the same port, with changes to `[http]`."""
        self._settings["http"] |= {"listen": f"127.0.0.1:{self.hub.node.http_port}"} | changes
        self.do(self.hub.start(**self._settings))

    def charging(self, charger_id="CP001", token=CARD, version="1.6", **options):
        """A scripted charger with a running session."""
        box = self.do(self.hub.connect(version, charger_id, **options))
        self.start_session(box, token)
        return box

    def start_session(self, box, token, wh=0):
        self.do(box.begin(wh, token=token))
        self.do(box.say("Charging"))
        self.wait(60)

    def knock(self, data):
        """Sends something to the chargers' port that is refused."""
        with socket.create_connection(("127.0.0.1", self.hub.node.gateway.port)) as connection:
            connection.sendall(data)
            connection.recv(1)
        self.wait(1)

    def get(self, path, **params):
        return self.admin.get(path, params=params).raise_for_status().json()

    def connector(self, charger_id="CP001"):
        return self.get(f"/chargers/{charger_id}")["connectors"][0]

    async def _work(self, ready):
        loop, jobs = asyncio.get_running_loop(), asyncio.Queue()
        ready.set_result(lambda job: loop.call_soon_threadsafe(jobs.put_nowait, job))
        while True:
            with self.hub.clock.hold():
                job = await jobs.get()
            if job is None:
                return
            work, done = job
            try:
                done.set_result(await work if asyncio.iscoroutine(work) else work())
            except Exception as error:
                done.set_exception(error)


def events_of(response):
    """The names and values of a stream's server-sent events."""
    name = None
    for line in response.iter_lines():
        field, _, value = line.partition(": ")
        if field == "event":
            name = value
        elif field == "data":
            yield name, json.loads(value)


@contextmanager
def chromium():
    from playwright.sync_api import expect, sync_playwright

    path = require("chromium")
    expect.set_options(timeout=90_000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=["--no-proxy-server"])
        yield browser
        browser.close()


@contextmanager
def browser_page(browser, **options):
    """Fails on a script's error, on a breach of the content security policy, and on a request to another host."""
    context, faults = browser.new_context(**options), []
    context.set_default_timeout(90_000)
    context.on("weberror", lambda failure: faults.append(failure.error))
    context.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
    context.on(
        "request", lambda asked: asked.url.startswith(("http://127.0.0.1:", "data:")) or faults.append(asked.url)
    )
    try:
        yield context.new_page()
    finally:
        context.close()
    assert not faults


def enter(page, site, token=ADMIN):
    page.goto(f"{site.url}/#token={token}")
    page.get_by_role("heading", name="Overview").wait_for()


def visit(page, path):
    page.evaluate("path => { location.hash = path }", f"#/{path}")


def button(scope, name):
    return scope.get_by_role("button", name=name, exact=True)
