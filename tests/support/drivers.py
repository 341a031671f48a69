"""Drivers and their sessions on a `Served` site."""

from classcharge.csms.store.changes import SaveSession
from tests.support.stores import a_session

DAY_S = 86_400


def add(site, name, *cards, **fields):
    answer = site.admin.post("/drivers", json={"name": name, "cards": cards, **fields})
    assert answer.status_code == 201, answer.text
    return answer.json()["id"]


def give(site, driver_id, card, **fields):
    body = {"card": card, "take_over": True, **fields}
    return site.admin.post(f"/drivers/{driver_id}/cards", json=body).raise_for_status().json()


def label(site, card, text):
    return site.admin.put(f"/tokens/{card}", json={"label": text}).raise_for_status().json()


def book(site, card, ago_s=1, **fields):
    """An ended session, as if its messages had just arrived."""

    async def save():
        started_at, number = site.hub.clock.now() - ago_s, await site.live.store.last_session_id() + 1
        known = {"token": card, "started_at": started_at, "ended_at": started_at + 1, "energy_kwh": 10.0}
        await site.live.store.commit(SaveSession(a_session(number, **known | fields)))

    site.do(save())


def shown(site, key="label", **query):
    """Of each session, in the order in which they were booked."""
    return [each[key] for each in sorted(site.get("/sessions", **query)["items"], key=lambda each: each["id"])]
