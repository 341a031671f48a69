from contextlib import ExitStack
from datetime import datetime

import pytest

from tests.support.web import Served


def instant(text):
    return datetime.fromisoformat(text).timestamp()


class Office(Served):
    """A site in Berlin whose energy costs 0.20 a kWh, with one scripted charger."""

    def __init__(self, folder, start, version, **sections):
        super().__init__(folder, 1, start=instant(start), site={"timezone": "Europe/Berlin"}, **sections)
        self._version, self.box, self.wh = version, None, 1_000_000

    def post(self, path, **body):
        response = self.admin.post(path, json=body)
        assert response.is_success, response.text
        return response.json()

    def driver(self, name, card, group=None):
        return self.post("/drivers", name=name, group=group, cards=[card])["id"]

    def go_to(self, moment):
        """The site is down meanwhile, which spares playing days."""
        self.do(self.hub.stop())
        self.do(self.hub.clock.sleep_until(instant(moment) - 5))
        self.restart()
        self.box = None

    def charge(self, moment, card, *steps, stop=True):
        """Each step is its minutes and its kW. A meter value comes at least every half hour."""
        self.go_to(moment)
        box = self.box = self.do(self.hub.connect(self._version))

        async def play():
            await box.begin(self.wh, token=card)
            await box.say("Charging")
            for minutes, kw in steps:
                for done in range(0, minutes, 30):
                    await self.hub.clock.sleep(60 * (part := min(30, minutes - done)))
                    self.wh += round(kw * part * 1000 / 60)
                    await box.sample(self.wh, watts=1000 * kw, amperes=[round(kw / 0.69, 1)] * 3)
            if stop:
                await box.end(self.wh)

        self.do(play())

    def lines(self, month, *keys):
        items = self.get(f"/months/{month}/lines", limit=1000)["items"]
        return [tuple(each[key] for key in keys) for each in items] if keys else items


@pytest.fixture
def office(tmp_path):
    with ExitStack() as stack:
        yield lambda start, version="1.6", **more: stack.enter_context(Office(tmp_path, start, version, **more))
