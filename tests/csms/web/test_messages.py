"""Prometheus, MQTT and the webhook."""

import json
import queue
import re
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from paho.mqtt.client import CallbackAPIVersion, Client
from prometheus_client.parser import text_string_to_metric_families

from classcharge.csms.alarms import Alarm
from classcharge.csms.notify import posting
from tests.support.docs import DOCS, example
from tests.support.mqtt import Mosquitto
from tests.support.web import CARD

FAULT = Alarm("charger_fault", "CP001", "CP001 reports a fault: <!channel>\n@all.", "critical")


def alarm(site, *alarms):
    site.do(lambda: site.live.alarms.sync("test", alarms))


@pytest.fixture
def receiver():
    """Answers each post once it is given a status."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            server.posts.put(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(server.statuses.get(timeout=120))
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.posts, server.statuses = queue.Queue(), queue.Queue()
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker


def test_metrics_tell_the_sites_state_and_are_all_in_the_manual(serve):
    site = serve([{"circuit": 'row "1"'}], circuits=[{"id": 'row "1"', "limit_a": 20}])
    site.do(site.charging().sample(100, watts=11_040, amperes=(16, 16, 16)))
    alarm(site, FAULT)
    families = list(text_string_to_metric_families(site.reader.get(f"{site.url}/metrics").text))
    values = {
        (each.name.removeprefix("classcharge_"), *each.labels.values()): each.value
        for family in families
        for each in family.samples
    }
    assert values["cars_power_watts",] == 11_040
    assert values["circuit_load_amperes", 'row "1"', "L2"] == 16
    assert values["connectors", "charging"] == values["alarms", "critical"] == values["store_up",] == 1
    assert values["profiles_total", "accepted"] >= 2
    assert ("broker_up",) not in values
    manual = (DOCS / "api.md").read_text()
    ours = [family.name.removeprefix("classcharge_") for family in families if family.name.startswith("classcharge_")]
    assert not [name for name in ours if not re.search(f"`{name}(_total)?[`{{]", manual)]


def test_alarms_reach_the_webhook_in_order_even_after_a_failure(receiver, serve, monkeypatch):
    monkeypatch.setattr(posting, "_GATHER_S", 0.01)
    site = serve(0, http={"webhook_url": f"http://127.0.0.1:{receiver.server_port}/hush"})
    alarm(site, FAULT)
    first = receiver.posts.get(timeout=120)
    assert first["text"] == "Charging site\nCritical: CP001 reports a fault: \u2039!channel\u203a \uff20all."
    alarm(site)
    receiver.statuses.put(500)
    second = receiver.posts.get(timeout=120)
    assert [(each["id"], each["active"]) for each in second["events"]] == [(FAULT.id, True), (FAULT.id, False)]
    (standing,) = site.get("/alarms")["items"]
    assert standing["message"] == "Alarms do not reach the webhook: it answered 500. They are kept and sent again."
    receiver.statuses.put(200)
    alarm(site, *(Alarm("charger_offline", f"CP{n}", "Offline.") for n in range(200)))
    storm = receiver.posts.get(timeout=120)
    receiver.statuses.put(200)
    assert (len(storm["events"]), storm["text"].splitlines()[-1]) == (200, "and 190 more")
    assert "webhook_failed" not in site.hub.alarms


def test_an_ended_session_reaches_its_webhook_through_failures_and_a_restart(receiver, serve, monkeypatch):
    monkeypatch.setattr(posting, "_GATHER_S", 0.01)
    site = serve(1, http={"session_webhook_url": f"http://127.0.0.1:{receiver.server_port}/hush"})
    site.admin.post("/prices", json={"price_per_kwh": "0.50"}).raise_for_status()
    box = site.charging()
    site.do(box.sample(100))
    site.do(box.say("Available"))
    provisional = receiver.posts.get(timeout=120)
    assert (provisional["provisional"], provisional["session"]["total"]) == (True, "0.05")
    site.do(box.end(200))  # It arrives while the first post is under way.
    receiver.statuses.put(200)
    final = receiver.posts.get(timeout=120)
    assert (final["provisional"], final["session"]["total"]) == (False, "0.10")
    assert final["event_id"] != provisional["event_id"]
    assert CARD not in json.dumps(final)
    documented = json.loads(example("billing.md", "json", 1))
    assert (documented.keys(), documented["session"].keys() - final["session"].keys()) == (final.keys(), set())

    receiver.statuses.put(503)
    assert receiver.posts.get(timeout=120) == final
    assert "webhook_failed" in site.hub.alarms
    site.restart()
    receiver.statuses.put(200)  # To the process that has gone.
    assert receiver.posts.get(timeout=120) == final
    receiver.statuses.put(200)
    site.start_session(box := site.do(site.hub.connect()), CARD)
    site.do(box.end(300))
    assert receiver.posts.get(timeout=120)["session"]["session_id"] == 2
    receiver.statuses.put(200)


def test_state_alarms_and_discovery_are_published(broker, serve):
    heard, client = queue.Queue(), Client(CallbackAPIVersion.VERSION2)
    client.on_message = lambda _, __, message: heard.put((message.topic, message.payload))
    client.on_subscribe = lambda *_: heard.put(None)
    client.connect("127.0.0.1", broker.port)
    client.subscribe("#")
    client.loop_start()
    heard.get(timeout=120)

    def until(topic):
        messages = {}
        while topic not in messages:
            messages.update([heard.get(timeout=120)])
        return messages

    site = serve(mqtt={"url": broker.url}, pv={"peak_kw": 10, "preset": "classcharge"})
    messages = until("classcharge/site/state")
    state = json.loads(messages["classcharge/site/state"])
    assert (state["grid_limit_kw"], state["chargers"], messages["classcharge/site/status"]) == (100, 2, b"online")
    configs = {topic: json.loads(data) for topic, data in messages.items() if topic.endswith("/config") and data}
    assert "homeassistant/sensor/classcharge_site/pv_kw/config" in configs
    assert messages["homeassistant/sensor/classcharge_site/battery_kw/config"] == b""
    assert len({config["unique_id"] for config in configs.values()}) == len(configs) > 9
    for topic, config in configs.items():
        assert re.fullmatch(r"homeassistant/(binary_)?sensor/[\w-]+/[\w-]+/config", topic, re.ASCII)
        assert {config["state_topic"], config["availability_topic"]} <= messages.keys()
        outer, _, inner = re.search(r"value_json\.([\w.]+)", config["value_template"])[1].partition(".")
        assert inner in state[outer] if inner else outer in state
    alarm(site, FAULT)
    event = json.loads(until("classcharge/site/alarm")["classcharge/site/alarm"])
    assert (event["message"], event["active"]) == (FAULT.message, True)
    assert site.live.mqtt.received == 0
    client.loop_stop()
