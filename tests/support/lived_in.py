"""A store that has something of everything in it, and what its users see of that.

python -m tests.support.lived_in FOLDER     writes one with this release, as a fixture for later ones
"""

import json
import shutil
import sys
import tempfile
from contextlib import asynccontextmanager
from pathlib import Path

import httpx

from classcharge.clock import SimulatedClock
from classcharge.config import Site
from classcharge.csms.contract.events import SignedValue
from classcharge.csms.node import Node
from classcharge.csms.planning.inputs import StoredHistory
from classcharge.csms.signed_readings.log import SIGNED_READINGS
from classcharge.csms.store.backup import back_up
from classcharge.csms.store.changes import SaveSession
from tests.support.full_load import BusyHub, hub_settings
from tests.support.people import PASSWORD
from tests.support.serving import API_TOKEN
from tests.support.stores import START, a_session
from tests.support.waiting import eventually

SETTINGS = hub_settings(4, http={"listen": "127.0.0.1:0", "admin_token": API_TOKEN})
SITE = Site.model_validate(SETTINGS)
LATER = START + 3600
"""When it is opened again."""
_BOOKS = ("/drivers", "/users", "/keys", "/prices", "/sessions/900", "/sessions/900/bill", "/months/2026-04/lines")


@asynccontextmanager
async def opened(data_dir, clock):
    async with Node(SITE, data_dir, clock) as node:
        address, headers = f"http://127.0.0.1:{node.http_port}/api/v1", {"Authorization": f"Bearer {API_TOKEN}"}
        async with httpx.AsyncClient(base_url=address, headers=headers, timeout=60, trust_env=False) as api:
            yield node, api


async def live_in(node, api, clock):
    """Twenty minutes with an operator. Some sessions have ended by then, and some still run."""
    async with BusyHub(SETTINGS, clock, f"ws://127.0.0.1:{node.gateway.port}/ocpp", stay_s=600) as hub:
        await hub.at_full_load()
        for method, path, body in [
            ("POST", "/login", {"token": API_TOKEN}),
            ("PUT", "/tokens/T0", {"label": "Van 1", "group": "fleet", "energy_kwh": 30, "departure": "17:30"}),
            ("PUT", "/tokens/LOST", {"status": "blocked"}),
            ("POST", "/chargers", {"id": "ADOPTED", "max_current_a": 10}),
            ("POST", "/chargers/CP001/rotate-password", None),
            ("PATCH", "/chargers/CP002/connectors/1/session", {"mode": "now", "energy_kwh": 20}),
            ("PUT", "/import-limit", {"limit_kw": 40}),
            ("GET", "/driver-codes", None),
        ]:
            with clock.hold():
                (await api.request(method, path, json=body)).raise_for_status()
        with clock.hold():
            await _keep_books(node, api)
        await clock.sleep(1200)


async def _keep_books(node, api):
    """April is closed with one session, which is corrected afterwards."""
    at = START - 40 * 86_400
    session = a_session(900, token="T0", started_at=at, ended_at=at + 3600, stopped=True, energy_kwh=9.5, signed=True)
    reading = SignedValue(at=at, text='OCMF|{"RD":[]}|{"SD":"00"}', place="end")
    await node.store.commit(SaveSession(session), SIGNED_READINGS.append(session.id, at, reading))
    night = {"start": "22:00", "end": "06:00", "price_per_kwh": "0.2"}
    price = {"price_per_kwh": "0.35", "periods": [night], "tax_percent": 19, "valid_from": "2026-04-01"}
    needs = {"mon": {"energy_kwh": 9, "guaranteed_kwh": 4}}
    driver = {"name": "Van 2", "group": "Works", "cards": ["GONE"], "needs": needs}
    for method, path, body in [
        ("POST", "/drivers", driver),
        ("DELETE", "/tokens/GONE", None),
        ("POST", "/users", {"name": "accounts", "role": "accountant", "password": PASSWORD}),
        ("POST", "/keys", {"name": "payroll", "role": "reader"}),
        ("POST", "/prices", price),
        ("POST", "/months/2026-04/close", None),
        ("POST", "/sessions/900/corrections", {"energy_kwh": 9, "reason": "Read at the charger"}),
    ]:
        (await api.request(method, path, json=body)).raise_for_status()


async def seen(node, api):
    """What the API shows of the past, and what a policy learns from."""

    async def get(path):
        return (await api.get(path)).raise_for_status()

    live = node.live
    with live.clock.hold():
        sessions, _ = await StoredHistory(node.store, live.accounts, live.clock).recall(SITE)
        return {
            "export": (await get("/sessions.csv")).text.splitlines(),
            "curve": (await get("/sessions/1")).json()["curve"],
            "tokens": (await get("/tokens")).json()["items"],
            "chargers": [[each["id"], each["model"]] for each in (await get("/chargers")).json()["items"]],
            "driver codes": [each["url"].partition("#")[2] for each in (await get("/driver-codes")).json()["items"]],
            "audit": (await get("/audit")).json()["items"],
            "import limit": (await get("/status")).json()["grid_limit_kw"],
            "rotated password": live.registry.admission("CP001").password_hashes[0],
            "learned stays": [[each.arrived_at, each.left_at, each.energy_kwh] for each in sessions],
            "books": {path: (await get(path)).json() for path in _BOOKS if (await api.get(path)).is_success},
            "quarter hours": [list(entry) for entry in await node.store.entries("site", "quarters")],
        }


async def compact(client, clock):
    async def done():
        info = await client.info()
        return info["aof_rewrite_in_progress"] == info["aof_rewrite_scheduled"] == "0"

    with clock.hold():
        await client.call("BGREWRITEAOF")
        await eventually(done)


async def _write(folder, scratch, clock):
    async with opened(scratch, clock) as (node, api):
        await live_in(node, api, clock)
        await compact(node.store.client, clock)
        await clock.sleep(120)
    shutil.copytree(scratch / "store" / "appendonlydir", folder / "store" / "appendonlydir")
    await back_up(SITE, scratch, folder / "backup.jsonl.gz", clock)
    await clock.sleep_until(LATER)
    async with opened(scratch, clock) as (node, api):
        (folder / "seen.json").write_text(json.dumps(await seen(node, api), indent=1) + "\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        simulated = SimulatedClock(START)
        simulated.run(_write(Path(sys.argv[1]), Path(temporary), simulated))
