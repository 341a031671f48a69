"""A site with drivers and a closed month, and a search of everything that it has written."""

import gzip
import shutil
from contextlib import asynccontextmanager

import httpx

from classcharge.csms.contract.calendar import month_after, month_at, start_of
from classcharge.csms.drivers.driver import Driver, Holding, Membership
from classcharge.csms.store.backup import back_up
from classcharge.csms.store.changes import Append, SaveSession
from classcharge.csms.transactions.tokens import Token
from tests.support.ocpp_rig import START
from tests.support.stores import a_session
from tests.support.web import ADMIN

HTTP = {"listen": "127.0.0.1:0", "admin_token": ADMIN}
DAY_S = 86_400
CARD, OTHER_CARD = "04A1B2C3D4", "04FFEE9988"


def a_driver(driver_id, name, *cards, reference="", group=None):
    """A card is its number, or that with the instants between which they had it."""
    spans = (each if isinstance(each, tuple) else (each,) for each in cards)
    holdings = tuple(Holding(**dict(zip(("card", "since", "until"), span, strict=False))) for span in spans)
    groups = (Membership(group=group),) if group else ()
    return Driver(id=driver_id, name=name, reference=reference, cards=holdings, groups=groups)


LEAVER = a_driver("a1b2c3d4e5f6", "Testname Löschen", CARD, reference="REF-70431", group="Sales")
STAYER = a_driver("0f9e8d7c6b5a", "Sample Remains", OTHER_CARD, reference="REF-11111", group="Works")
TERMS = ("Testname", "Löschen", "REF-70431", CARD)


def month(hub, count):
    """That many after the one in which the hub's clock began."""
    return month_after(month_at(START, hub.site.zone), count)


def day_in(hub, count, day=2):
    return start_of(month(hub, count), hub.site.zone) + day * DAY_S


async def enter(hub, *drivers):
    await hub.live.drivers.change({driver.id: driver for driver in drivers})
    held = ((driver, each) for driver in drivers for each in driver.cards if each.until is None)
    await hub.live.tokens.put([Token(id=each.card, label=driver.name) for driver, each in held])


async def add_past(hub, number, card, at, kwh=10.0):
    """An ended session with a curve and a signed reading. Restart the hub before a charger starts one."""
    key = f"CP001/started/1/{number}.0/{at:.3f}/{card.lower()}"
    fields = {"key": key, "charger_id": "CP001", "started_at": at, "ended_at": at + 3600, "stopped": True}
    fields["signed"] = True
    session = a_session(number, token=card, energy_kwh=kwh, cost=kwh / 5, **fields)
    reading = {"at": at, "text": signed_text(card), "charset": "utf-8", "place": "end"}
    logs = Append("samples", number, at, [11.0, kwh, 16.0, kwh]), Append("signed-readings", number, at, reading)
    await hub.live.store.commit(SaveSession(session), *logs)


def signed_text(card):
    return f'OCMF|{{"ID" : "{card}",\r\n"TT":"€\\t"}}|{{"SD":"00"}}'


class Api:
    def __init__(self, hub, client):
        self._hub, self._client = hub, client

    async def send(self, method, path, **body):
        url = f"http://127.0.0.1:{self._hub.node.http_port}/api/v1{path}"
        with self._hub.clock.hold():
            return await self._client.request(method, url, json=body or None)

    async def call(self, method, path, **body):
        response = await self.send(method, path, **body)
        assert response.is_success, response.text
        return response.json() if response.content else None

    async def get(self, path):
        return await self.call("GET", path)

    async def post(self, path, **body):
        return await self.call("POST", path, **body)

    async def add_prices(self):
        for group, price in ((None, "0.40"), ("Sales", "0.31"), ("Works", "0.27")):
            terms = {"price_per_kwh": price, "tax_percent": "19", "session_fee": "0.50"}
            await self.post("/prices", group=group, valid_from="2001-01-01T00:00", **terms)

    async def figures(self, name):
        """All of a month that is not about who a driver is."""
        found, lines = await self.get(f"/months/{name}"), (await self.get(f"/months/{name}/lines"))["items"]
        personal = ("driver_id", "driver", "reference")
        lines = [{key: it for key, it in line.items() if key not in personal} for line in lines]
        return found["sums"], found["groups"], [line | {"reason": bool(line["reason"])} for line in lines]


@asynccontextmanager
async def api_of(hub):
    headers = {"Authorization": f"Bearer {ADMIN}"}
    async with httpx.AsyncClient(headers=headers, timeout=120, trust_env=False, verify=False) as client:
        yield Api(hub, client)


def found_in(content, terms=TERMS):
    text = (content if isinstance(content, str) else content.decode(errors="replace")).casefold()
    return {term for term in terms if term.casefold() in text}


def in_folder(folder, terms=TERMS):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {term for path in files for term in found_in(str(path.name).encode() + path.read_bytes(), terms)}


async def backup_text(hub, folder, path):
    with hub.clock.hold():
        await back_up(hub.site, folder, path, hub.clock, overwrite=True)
    return gzip.decompress(path.read_bytes())


async def written(hub, folder, terms=TERMS):
    """The terms in the data folder's bytes, in a new backup, and in a server that has loaded a copy of its files."""
    copy, backup = folder.with_name("copy"), folder.with_name("backup.gz")
    in_backup = found_in(await backup_text(hub, folder, backup), terms)
    shutil.rmtree(copy, ignore_errors=True)
    shutil.copytree(folder / "store" / "appendonlydir", copy / "store" / "appendonlydir")
    names = b" ".join(await hub.live.store.client.call("KEYS", "*"))
    return in_folder(folder, terms), in_backup, found_in(names + await backup_text(hub, copy, backup), terms)
