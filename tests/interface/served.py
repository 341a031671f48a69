"""The interfaces of a running site, as seen from outside: HTTP, metrics and MQTT.

This also has to run on earlier releases, so it imports nothing from the package.
"""

import asyncio
import json
import subprocess
import time
from contextlib import contextmanager, suppress
from types import SimpleNamespace

import aiomqtt
from prometheus_client.parser import text_string_to_metric_families

from tests.interface.schemas import from_openapi, from_sample
from tests.support.programs import free_port, require
from tests.support.serving import Serve, site_settings
from tests.support.waiting import eventually, wait_for_port

_PREFIX = "classcharge/site"
_OUTSIDE_OPENAPI = ("/", "/drive", "/healthz", "/readyz", "/metrics", "/api/v1/openapi.json")
_OPEN_LABELS = ("circuit", "kind", "severity")
"""Their values depend on the site, or on the alarms that happen to stand."""
_SPEED = 20
"""A silent device raises its alarm only after half a minute."""
_TIMEOUT_S = 90

_READINGS = {
    "meter": {"power_kw": 41.5, "current_a": [60, 61, 59]},
    "meter/garage": {"current_a": [16, 0, 8]},
    "pv": {"power_kw": 12},
    "battery": {"power_kw": -5, "soc_pct": 25},
    "limit/set": {"limit_kw": 80, "duration_s": 86_400},
}
_EFFECTS = {
    "meter.power_kw": lambda status, _: status["grid_kw"] == 41.5,
    "meter/garage.current_a": lambda _, garage: [phase["load_a"] for phase in garage["phases"]] == [16, 0, 8],
    "pv.power_kw": lambda status, _: status["pv_kw"] == 12,
    "battery.power_kw": lambda status, _: status["battery_kw"] == -5,
    "battery.soc_pct": lambda status, _: status["battery_soc_pct"] == 25,
    "limit/set.limit_kw": lambda status, _: status["grid_limit_kw"] == 80,
    "limit/set.duration_s": lambda status, _: any(limit["until"] for limit in status["import_limits"]),
}
"""How the API shows that each field of `_READINGS` has been understood."""
_LATE_MESSAGES = ("alarm", "alarms.items.[]", "state.import_limits.[]", "battery/set")


def served(folder):
    """Starts a broker and a site, and returns the three interfaces by name."""
    with _broker(folder) as (port, log):
        return asyncio.run(_observe(folder, port, log))


async def _observe(folder, port, log):
    own = {"preset": "classcharge", "max_age_s": 86_400}
    settings = site_settings(
        [{"circuit": "garage"}],
        circuits=[{"id": "garage", "limit_a": 63}, {"id": "silent", "limit_a": 63}],
        meter=[own, own | {"circuit": "garage"}, own | {"circuit": "silent"}],
        pv=own | {"peak_kw": 20},
        battery=own | {"capacity_kwh": 40, "max_power_kw": 20},
        mqtt={"url": f"mqtt://127.0.0.1:{port}"},
    )
    clock = SimpleNamespace(start=time.time(), speed=_SPEED, anchor=time.time())
    async with aiomqtt.Client("127.0.0.1", port, keepalive=600) as client:
        await client.subscribe("#")
        with Serve(folder / "site", settings, clock) as site:
            mqtt = await _exchange(site, client) | await _retained(client) | _subscriptions(log)
            with suppress(AssertionError):
                await eventually(lambda: "classcharge_plan_duration_seconds" in _metrics(site))
            return {"http": _http(site), "metrics": _metrics(site), "mqtt": mqtt}


async def _exchange(site, client):
    """Sends readings until they have acted and the site has told of an alarm. What never happens is left out."""
    items, deadline = {}, time.monotonic() + _TIMEOUT_S
    awaited = {f"subscribes {_PREFIX}/{field}" for field in _EFFECTS}
    awaited |= {f"publishes {_PREFIX}/{name}" for name in _LATE_MESSAGES}
    while not awaited <= items.keys() and time.monotonic() < deadline:
        for topic, payload in _READINGS.items():
            await client.publish(f"{_PREFIX}/{topic}", json.dumps(payload))
        with suppress(TimeoutError):
            async with asyncio.timeout(0.5):
                async for message in client.messages:
                    for name, traits in _published(message).items():
                        items[name] = items.get(name, {}) | traits
        status, garage = site.http.get("/api/v1/status").json(), site.items("circuits")[0]
        items |= {f"subscribes {_PREFIX}/{field}": {} for field, shows in _EFFECTS.items() if shows(status, garage)}
    return items


def _published(message):
    name, text = f"publishes {message.topic.value}", message.payload.decode()
    if message.topic.value.removeprefix(f"{_PREFIX}/") in _READINGS or not text:
        return {}
    try:
        return from_sample(name, json.loads(text))
    except ValueError:
        return {name: {"text": text}}


async def _retained(client):
    """A broker sends the retained messages again at each subscription, before anything that is published later."""
    await client.subscribe("#")
    await client.publish("end")
    items = {}
    async for message in client.messages:
        if message.topic.value == "end":
            break
        items |= {f"retains {message.topic.value}": {}} if message.retain else {}
    return items


def _subscriptions(log):
    """The site also listens to its own status, which is no promise to anyone."""
    topics = {line.split()[-1] for line in log.read_text().splitlines()}
    return {f"subscribes {topic}": {} for topic in topics - {"#", f"{_PREFIX}/status"}}


def _http(site):
    document = site.http.get("/api/v1/openapi.json").json()
    items = from_openapi(document)
    for path in _OUTSIDE_OPENAPI:
        response = site.http.get(path)
        items[f"GET {path} {response.status_code} {response.headers['content-type'].partition(';')[0]}"] = {}
        if site.http.get(path, headers={"Authorization": ""}).is_success:
            items[f"GET {path}"] = {"needs_token": False}
    for path in ("/healthz", "/readyz"):
        items |= from_sample(f"GET {path} 200", site.http.get(path).json())
    for path in document["paths"]:
        if path.endswith(".csv"):
            columns = site.http.get(path).content.decode("utf-8-sig").splitlines()[0].split(",")
            items |= {f"GET {path} 200 column:{name}": {"position": at} for at, name in enumerate(columns, 1)}
    with site.http.stream("GET", "/api/v1/events") as response:
        for line in response.iter_lines():
            if line.startswith("event: "):
                event = line.removeprefix("event: ")
            elif line.startswith("data: "):
                items |= from_sample(f"GET /api/v1/events event:{event}", json.loads(line.removeprefix("data: ")), 1)
                if event == "status":  # it ends each round
                    break
    return items


def _metrics(site):
    items = {}
    for family in text_string_to_metric_families(site.http.get("/metrics").text):
        for sample in family.samples if family.name.startswith("classcharge_") else ():
            items[sample.name] = {"kind": family.type}
            for label, value in sample.labels.items():
                traits = items.setdefault(f"{sample.name} {label}", {})
                if label not in _OPEN_LABELS:
                    traits["choices"] = sorted({value, *traits.get("choices", ())})
    return items


@contextmanager
def _broker(folder):
    """Mosquitto, which logs each subscription."""
    port, config, log = free_port(), folder / "mosquitto.conf", folder / "subscriptions.log"
    config.write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\nlog_type subscribe\n")
    with log.open("w") as stderr, subprocess.Popen([require("mosquitto"), "-c", config], stderr=stderr) as process:
        try:
            wait_for_port(port, process)
            yield port, log
        finally:
            process.kill()
