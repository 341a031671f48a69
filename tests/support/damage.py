"""A data folder with a known history, and ways to look at it after damage."""

import asyncio

from classcharge.clock import Clock
from classcharge.csms.store import SessionQuery, open_store
from classcharge.csms.store.changes import Put, SaveSession
from tests.support.stores import START, a_session, site_with

_RECORD = {"pieces": [], "wiring": [[0], 16], "traits": {}, "clock_offset_s": 0, "writes": [0, 0], "visit": None}
LIMIT = {"CP1/1": _RECORD | {"ignores_limits": False, "released": False}}


def log_file(data_dir, kind="incr"):
    return max((data_dir / "store/appendonlydir").glob(f"*.{kind}.aof"))


def manifest(data_dir):
    return data_dir / "store/appendonlydir/appendonly.aof.manifest"


def ended(number):
    return a_session(number, ended_at=START + 99, energy_kwh=number / 4)


async def book(store, numbers):
    """One commit for each session, with the limit."""
    for number in numbers:
        await store.commit(SaveSession(ended(number)), Put("connectors", "CP1/1", LIMIT["CP1/1"]))


async def booked(data_dir, numbers, site=None):
    async with open_store(site or site_with(), data_dir, Clock()) as store:
        await book(store, numbers)


async def rewrite(store):
    """Moves all that is stored into a new base file."""
    await store.client.call("BGREWRITEAOF")
    while (info := await store.client.info())["aof_rewrite_in_progress"] != "0" or info["aof_rewrite_scheduled"] != "0":  # noqa: ASYNC110
        await asyncio.sleep(0.02)


async def ids_in(store):
    """Of the sessions that are listed, after checking that each is as it was booked."""
    sessions = [session async for session in store.all_sessions(SessionQuery())][::-1]
    assert sessions == [ended(session.id) for session in sessions]
    return [session.id for session in sessions]


async def reopened(data_dir, site=None, clock=None):
    """The sessions' ids, the last id, the limits that are trusted, and the losses."""
    async with open_store(site or site_with(), data_dir, clock or Clock()) as store:
        return await ids_in(store), await store.last_session_id(), await store.table("connectors"), store.losses


def overwrite(path, offset, content):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(content)


def contents_of(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.suffix != ".lock"}
