"""Publishes the site's state and its alarms over MQTT."""

import asyncio

import orjson

from classcharge.csms.alarms import Alarm
from classcharge.csms.live.site import LiveSite
from classcharge.csms.mqtt.client import Bus
from classcharge.csms.notify.home_assistant import discovery
from classcharge.csms.views.site import AlarmEvent, alarm_views, site_status

_EVERY_S = 10
"""Real seconds."""


class Publisher:
    def __init__(self, live: LiveSite, bus: Bus) -> None:
        self._live, self._bus = live, bus
        self._retained: dict[str, bytes] = {}
        live.alarms.listeners.append(self._hear)

    async def run(self) -> None:
        live, bus = self._live, self._bus
        while True:
            status = site_status(live)
            alarms = {"items": [alarm.model_dump(mode="json") for alarm in alarm_views(live)]}
            for topic, payload in (discovery(live.site, status, bus) | {f"{bus.prefix}/alarms": alarms}).items():
                data = b"" if payload is None else orjson.dumps(payload)
                if self._retained.get(topic) != data:
                    self._retained[topic] = data
                    bus.publish(topic, data, retain=True)
            bus.publish(f"{bus.prefix}/state", status.model_dump_json(), retain=True)
            await asyncio.sleep(_EVERY_S)

    def _hear(self, alarm: Alarm, active: bool) -> None:
        self._bus.publish(f"{self._bus.prefix}/alarm", AlarmEvent.now(self._live, alarm, active).model_dump_json())
