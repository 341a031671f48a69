"""A site whose February 2030 has been worked out on paper, and readers for its statements."""

import csv
import io
from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

import openpyxl

from classcharge.csms.books.months import CLOSED, LINES
from classcharge.csms.drivers.driver import Driver, Holding, Membership
from classcharge.csms.store.changes import SaveSession
from tests.support.stores import a_session

PREMISES = {"timezone": "Europe/Berlin", "name": "Depot"}
DRIVERS = [
    ("one", "Driver One", "0041", "Sales"),
    ("two", "Driver Two", "0042", "Works"),
    ("van", "Van 7", "", "Sales"),
]
PRICES = [
    {"price_per_kwh": "0.50"},
    {
        **{"group": "Sales", "price_per_kwh": "0.30", "session_fee": "0.50", "tax_percent": "19"},
        **{"idle_fee_per_hour": "3", "idle_grace_min": 30},
        "periods": [{"start": "22:00", "end": "06:00", "price_per_kwh": "0.205"}],
    },
    {"group": "Works", "plus_site_cost": True, "margin_percent": "10", "tax_percent": "7", "tax_included": True},
]


def at(text):
    return datetime.fromisoformat(text).replace(tzinfo=ZoneInfo(PREMISES["timezone"])).timestamp()


def card_of(driver_id):
    return f"04CA5D{driver_id.upper()}"


def ended(number, started, driver_id, energy_kwh, hours=2, **fields):
    """Its energy flows evenly, and costs the site 0.20 a kWh."""
    start, end = at(started), at(started) + 3600 * hours
    usual = {"started_at": start, "ended_at": end, "stopped": True, "token": card_of(driver_id), "serial": "SN-0007"}
    usual |= {"energy_kwh": energy_kwh, "cost": 0.2 * energy_kwh}
    usual |= {"start_register_kwh": 1000.0 * number, "stop_register_kwh": 1000.0 * number + energy_kwh}
    usual |= {"quarters_kwh": dict.fromkeys(range(int(start // 900), int(end // 900)), energy_kwh / (4 * hours))}
    return a_session(number, **(usual | fields))


FEBRUARY = [
    # 5 kWh at 0.30 and 5 at 0.205 are 2.525, so 2.53. With the fee: 3.03 net, 0.58 tax, 3.61.
    ended(1, "2030-02-04 21:00", "one", 10),
    # 3.70, the fee, and 30 idle minutes at 3 an hour: 5.70 net, 1.08 tax, 6.78.
    ended(2, "2030-02-05 09:00", "one", 12.345, full=True, drew_until=at("2030-02-05 10:00")),
    # The site's 4.00, 10 % margin and 7 % tax are 4.708, so 4.71, of which 0.31 is tax.
    ended(3, "2030-02-06 09:00", "two", 20, flags=["register_jumped"]),
    # No driver has this card: 4.00 without tax.
    ended(4, "2030-02-07 09:00", "guest", 8),
    # It ends in March. 4 kWh at 0.205 and the fee: 1.32 net, 0.25 tax, 1.57.
    ended(5, "2030-02-28 23:00", "van", 4),
]


def save(site, sessions):
    async def commit():
        for first in range(0, len(sessions), 500):
            some = sessions[first : first + 500]
            marks = [change for session in some for change in site.live.ledger.on_save(session)]
            await site.live.store.commit(*map(SaveSession, some), *marks)

    site.do(commit())


def add_drivers(site, rows):
    drivers = {
        key: Driver(
            id=key, name=name, reference=reference, cards=[Holding(card=card_of(key))], groups=[Membership(group=group)]
        )
        for key, name, reference, group in rows
    }
    site.do(site.live.drivers.change(drivers))


def fill_february(site):
    add_drivers(site, DRIVERS)
    for price in PRICES:
        site.admin.post("/prices", json=price | {"valid_from": "2030-01-01T00:00"}).raise_for_status()
    save(site, FEBRUARY)
    return site


def archive(site, month):
    async def remove_lines():
        closed = (await CLOSED.read(site.live.store))[month]
        await site.live.store.commit(CLOSED.put(month, replace(closed, archived=True)), LINES.remove(month))

    site.do(remove_lines())


def csv_rows(content, delimiter=","):
    assert content.startswith(b"\xef\xbb\xbf")
    return list(csv.DictReader(io.StringIO(content.decode("utf-8-sig"), newline=""), delimiter=delimiter))


def sheets(content):
    """By each sheet's name its rows, which hold cells by their titles."""
    found = {}
    for sheet in openpyxl.load_workbook(io.BytesIO(content)):
        titles, *rows = sheet.iter_rows()
        found[sheet.title] = [{title.value: cell for title, cell in zip(titles, row, strict=True)} for row in rows]
    return found


def picked(rows, *columns):
    return [tuple(getattr(row[column], "value", row[column]) for column in columns) for row in rows]
