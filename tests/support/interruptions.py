"""Plays the same hours on a site undisturbed, and with each kind of interruption."""

import asyncio
import json
import shutil
from unittest import mock

import pytest

from classcharge.csms import node
from tests.simulation.host import Broker
from tests.support.hub import Hub, site
from tests.support.ocpp_rig import START

INTERRUPTIONS = ("restart", "takeover", "reload", "adoption")
MQTT = {"mqtt": {"url": "mqtt://127.0.0.1"}}
METER = MQTT | {"meter": {"preset": "classcharge", "topic": "grid"}}
PV = MQTT | {"pv": {"preset": "classcharge", "topic": "pv", "peak_kw": 30}}
BATTERY = MQTT | {
    "battery": {"preset": "classcharge", "topic": "battery", "capacity_kwh": 10, "max_power_kw": 12, "read_only": True}
}


def minute(number):
    return START + 60 * number


class _Connection(Broker):
    status_topic = f"{Broker.prefix}/status"

    def __init__(self, devices):
        super().__init__()
        self._devices = devices

    async def __aenter__(self):
        self._reporting = asyncio.create_task(self._devices())
        return self

    async def __aexit__(self, *_):
        self._reporting.cancel()
        self.callbacks.clear()


class InterruptedHub(Hub):
    """Its devices report the powers that are set here every five seconds, through a broker in memory."""

    def __init__(self, folder, how):
        super().__init__(folder)
        self.how = how
        self.pv_kw = self.battery_kw = self.building_kw = self.cars_kw = 0.0
        self.broker, self.box = _Connection(self._report), None

    def play(self, story):
        async def main():
            try:
                result = await story(self)
                assert self.alarms.isdisjoint({"internal_error", "policy_fallback", "store_lost_data"}), self.alarms
                return result
            finally:
                await self.stop()

        with mock.patch.object(node, "MqttClient", lambda *_, **__: self.broker):
            return self.clock.run(main())

    async def until(self, number):
        await self.clock.sleep_until(minute(number))

    async def plug_in(self, wh=0, **more):
        self.box = self.box or await self.connect()
        await self.box.begin(wh, **more)
        await self.box.say("Charging")

    async def interrupt(self, for_s=20):
        """Takes that long, and five seconds more. After a takeover only what was committed before it is left."""
        until = self.clock.now() + for_s
        if self.how == "takeover":
            await self.live.store.writer.settled()
            self.live.store.writer.refuse_commits()
        if self.how in ("restart", "takeover"):
            await self.stop()
            if self.how == "takeover":
                shutil.rmtree(self._folder / "cache", ignore_errors=True)
            await self.clock.sleep_until(until)
            await self.restart()
            if old := self.box:
                self.box = await self.connect(old.version, boot=False)
                self.box.transaction, self.box.sequence, self.box.connector = old.transaction, old.sequence, 1
        elif self.how == "reload":
            self.node.reload(self.site.model_copy())
        elif self.how == "adoption":
            await self.live.commissioning.adopt({"id": f"NEW{len(self.live.site.chargers)}"})
        await self.clock.sleep_until(until + 5)

    def reload(self, chargers=1, **sections):
        self.site = site(chargers, **sections)
        assert not self.node.reload(self.site)

    async def _report(self):
        while True:
            await self.clock.sleep_until((self.clock.now() + 1) // 5 * 5 + 4)
            grid_kw = self.building_kw + self.cars_kw - self.pv_kw - self.battery_kw
            for topic, kw in (("pv", self.pv_kw), ("battery", self.battery_kw), ("grid", grid_kw)):
                self.broker.deliver(topic, json.dumps({"power_kw": kw, "soc_pct": 50}).encode())


def same_however_interrupted(folder, story, interruptions=INTERRUPTIONS, **tolerance):
    """Asserts that the story returns the same numbers with each interruption as without any, and returns those."""
    undisturbed = InterruptedHub(folder / "undisturbed", None).play(story)
    for how in interruptions:
        found = InterruptedHub(folder / how, how).play(story)
        assert found == pytest.approx(undisturbed, **tolerance), f"after a {how}: {found}, and not {undisturbed}"
    return undisturbed
