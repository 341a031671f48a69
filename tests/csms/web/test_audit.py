"""The audit log says who did or tried what."""

import json
import logging

import aiomqtt

from classcharge.csms.store.changes import Append
from tests.support.backend import Backend
from tests.support.hub import site as site_with
from tests.support.mqtt import Mosquitto
from tests.support.people import PASSWORD, add_user, audited, log_in, new_key, new_user
from tests.support.waiting import eventually
from tests.support.web import ADMIN, CARD


def test_requests_read_as_sentences_with_who_made_them(site):
    site.charging()
    duty, script = new_user(site, "operator", "duty"), site.client(new_key(site, "accountant", "books"))
    duty.put("/import-limit", json={"limit_kw": 12, "duration_s": 600})
    duty.post("/chargers/CP002/operations/reset")
    duty.delete("/tokens/NONE")
    duty.get("/users")
    script.put("/import-limit", json={"limit_kw": 1})
    script.get("/status")
    log_in(site.nobody, "DUTY", "a guess")
    site.client("yesterday's key").get("/status")
    code = site.get("/driver-codes")["items"][0]["url"].partition("#")[2]
    site.nobody.post(f"/driver/{code}/pass", json={"card": "0123456789"})
    held = {"X-Driver-Pass": site.nobody.post(f"/driver/{code}/pass", json={"card": CARD}).json()["driver_pass"]}
    site.nobody.patch(f"/driver/{code}/session", json={"charge_now": True}, headers=held)
    site.admin.patch("/users/duty", json={"enabled": False, "role": "reader"})
    assert audited(site) == [
        "The admin token added a user named duty as operator.",
        "duty logged in.",
        "The admin token made an API key named books as accountant.",
        "duty limited the import to 12 kW for 600 s.",
        "duty tried to restart CP002, but it was not sent.",
        "duty tried to remove the token NONE, but it failed.",
        "duty tried to list the users, but was not allowed.",
        "The API key books tried to limit the import, but was not allowed.",
        "An unknown caller tried to log in as duty, but the credentials were wrong.",
        "An unknown caller tried to send a request to /api/v1/status, but the credentials were wrong.",
        "An unknown caller tried to open a session on the driver's page with a card's number, but was not allowed.",
        "A driver changed the session on CP001/1.",
        "The admin token changed the user duty: role reader, disabled.",
    ]
    shown = [entry["text"] for entry in reversed(site.reader.get("/audit").json()["items"])]
    assert shown == [text.replace("NONE", "***") for text in audited(site)]
    stored = site.do(site.live.store.entries("audit", "commands"))
    assert {type(value) for entry in stored for value in entry.value.values()} == {str, int}


def test_entries_of_the_first_release_read_well(site):
    old = {"role": "admin", "address": "192.0.2.1", "method": "PUT", "status": 204, "result": ""}
    for path, request in ("import-limit", '{"limit_kw":40}'), ("tokens/T0", '{"label":"cut sh'), ("gone", ""):
        entry = Append("audit", "commands", site.hub.clock.now(), old | {"path": f"/api/v1/{path}", "request": request})
        site.do(lambda entry=entry: site.live.store.commit(entry))
    assert audited(site) == [
        "The admin token limited the import to 40 kW.",
        "The admin token saved the token T0.",
        "The admin token sent a request to /api/v1/gone.",
    ]


def test_no_password_or_key_is_recorded_even_in_the_wrong_place(site, caplog):
    caplog.set_level(logging.INFO, "classcharge")
    duty, key = new_user(site, "reader", "duty"), new_key(site, "reader")
    log_in(site.nobody, PASSWORD, "duty")
    site.nobody.post("/login", json={"token": PASSWORD})
    site.client().post("/login", json={"token": key})
    site.admin.post("/users", json={"name": "new", "role": "reader", "pw": PASSWORD})
    site.admin.patch("/users/duty", json=PASSWORD)
    site.admin.delete(f"/keys/{key}")
    duty.put("/login/password", json={"old": PASSWORD, "new": PASSWORD})
    site.admin.patch("/users/duty", json={"password": PASSWORD})
    site.admin.put(f"/tokens/{CARD}", json={"label": "Van of the night shift"})
    stored = site.do(site.live.store.entries("audit", "commands"))
    logged = "\n".join(record.getMessage() for record in caplog.records if record.name.startswith("classcharge"))
    assert len(stored) == logged.count("answered with") == 12
    assert not [secret for secret in (PASSWORD, key[10:40], ADMIN) if secret in f"{stored}{logged}"]
    assert not [private for private in (CARD, "night shift") if private in logged]


def test_refusals_are_bounded_and_crowd_out_no_change(serve):
    site = serve(http={"trusted_proxies": ["127.0.0.1"]})
    for number in range(70):
        site.client(f"guess {number}", **{"X-Forwarded-For": f"192.0.2.{number // 2}"}).get("/status")
        log_in(site.nobody, f"name{number}", address=f"192.0.2.{number}")
        site.reader.delete("/import-limit")
    add_user(site, "duty")
    texts = audited(site)
    assert len(texts) == (20 + 1) + (20 + 1) + (60 + 1) + 1
    assert "The audit log leaves out further failed logins for up to an hour, after 20 of them." in texts
    site.wait(3600)
    log_in(site.nobody, "duty", "a guess")
    assert audited(site)[-1].startswith("An unknown caller tried to log in as duty")


def test_what_comes_over_mqtt(serve, tmp_path):
    async def publish(topic, payload):
        mqtt, heard = site.live.mqtt, []
        with site.hub.clock.hold():
            mqtt.subscribe("echo", lambda *_: heard.append(True))
            await mqtt.flush()
            async with aiomqtt.Client("127.0.0.1", broker.port) as client:
                await client.publish(topic, json.dumps(payload), qos=1)
                await client.publish("echo", "", qos=1)
            await eventually(lambda: heard)

    with Mosquitto(tmp_path) as broker:
        site = serve(mqtt={"url": broker.url, "prefix": "hub"}, grid_operator={"topic": "contact"})
        start = site.get("/status")["now"][:10] + "T23:00:00Z"
        ahead = {"limit_kw": 5, "starts_at": start, "duration_s": 900}
        for payload in 20, 20, {"limit_kw": -1}, {"limit_kw": None}, ahead, ahead, ahead | {"limit_kw": None}:
            site.do(publish("hub/limit/set", payload))
        site.do(publish("contact", True))
        site.wait(2)
        assert audited(site) == [
            "MQTT limited the import to 20 kW.",
            "MQTT tried to limit the import, but it failed.",
            "MQTT lifted its import limit.",
            f"MQTT announced an import limit of 5 kW from {start} for 900 s.",
            f"MQTT withdrew the import limit announced for {start}.",
            "The grid operator dimmed the site.",
        ]
        site.do(site.hub.stop())


def test_a_reload_and_the_commands_of_a_backend(site):
    backend = site.do(Backend(site.hub.clock).start())
    site.do(lambda: site.hub.node.reload(site_with(2, upstream={"url": backend.url})))
    site.charging()
    site.do(backend.call("GetConfiguration"))
    site.do(backend.call("Reset", type="Soft"))
    site.do(backend.stop())
    assert audited(site) == [
        "The server reloaded the site file, and took on changes to upstream; a restart is needed for http.",
        "The backend sent CP001 the call Reset.",
    ]
