"""Publishes the site's state and its alarms over MQTT."""

import asyncio

import orjson

from classcharge.csms.alarms import Alarm
from classcharge.csms.live.site import LiveSite
from classcharge.csms.mqtt.client import MqttClient
from classcharge.csms.notify.home_assistant import discovery
from classcharge.csms.views.site import AlarmEvent, alarm_views, site_status

_EVERY_S = 10
"""Real seconds."""


class Publisher:
    def __init__(self, live: LiveSite, mqtt: MqttClient) -> None:
        self._live, self._mqtt = live, mqtt
        self._retained: dict[str, bytes] = {}
        live.alarms.listeners.append(self._hear)

    async def run(self) -> None:
        live, mqtt = self._live, self._mqtt
        while True:
            status = site_status(live)
            alarms = {"items": [alarm.model_dump(mode="json") for alarm in alarm_views(live)]}
            for topic, payload in (discovery(live.site, status, mqtt) | {f"{mqtt.prefix}/alarms": alarms}).items():
                data = b"" if payload is None else orjson.dumps(payload)
                if self._retained.get(topic) != data:
                    self._retained[topic] = data
                    mqtt.publish(topic, data, retain=True)
            mqtt.publish(f"{mqtt.prefix}/state", status.model_dump_json(), retain=True)
            await asyncio.sleep(_EVERY_S)

    def _hear(self, alarm: Alarm, active: bool) -> None:
        self._mqtt.publish(f"{self._mqtt.prefix}/alarm", AlarmEvent.now(self._live, alarm, active).model_dump_json())
