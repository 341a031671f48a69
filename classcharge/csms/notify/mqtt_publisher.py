"""Publishes the site's state and its alarms over MQTT."""

import asyncio

import orjson

from classcharge.csms.alarms import Alarm, Alarms
from classcharge.csms.chargers.registry import ChargerRegistry
from classcharge.csms.mqtt.client import MqttClient
from classcharge.csms.notify.home_assistant import discovery
from classcharge.csms.views.site import SiteViews

_EVERY_S = 10
"""Real seconds."""


class Publisher:
    def __init__(self, registry: ChargerRegistry, views: SiteViews, alarms: Alarms, mqtt: MqttClient) -> None:
        self._registry, self._views, self._mqtt = registry, views, mqtt
        self._retained: dict[str, bytes] = {}
        alarms.subscribe(self._hear)

    async def run(self) -> None:
        mqtt = self._mqtt
        while True:
            site, status = self._registry.site, self._views.status()
            alarms = {"items": [alarm.model_dump(mode="json") for alarm in self._views.alarms()]}
            for topic, payload in (discovery(site, status, mqtt) | {f"{mqtt.prefix}/alarms": alarms}).items():
                data = b"" if payload is None else orjson.dumps(payload)
                if self._retained.get(topic) != data:
                    self._retained[topic] = data
                    mqtt.publish(topic, data, retain=True)
            mqtt.publish(f"{mqtt.prefix}/state", status.model_dump_json(), retain=True)
            await asyncio.sleep(_EVERY_S)

    def _hear(self, alarm: Alarm, active: bool) -> None:
        self._mqtt.publish(f"{self._mqtt.prefix}/alarm", self._views.alarm_event(alarm, active).model_dump_json())
