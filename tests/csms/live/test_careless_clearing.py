"""A charger that clears every profile, whichever it is asked to clear."""

import pytest

from classcharge.simulator.live.charger.both_versions import BothVersions
from tests.support.hub import in_hub
from tests.support.shared_circuit import HUNGRY, shared_circuit


@pytest.fixture(autouse=True)
def ignores_criteria(monkeypatch):
    clear = BothVersions.clear
    monkeypatch.setattr(BothVersions, "clear", lambda self, *_: clear(self, None, None, {}))


@in_hub
async def test_limits_are_written_again_after_a_stray_grant_is_cleared(hub):
    async with shared_circuit(
        hub, "2.0.1", [{"connectors": 2, "max_current_a": 16}, {}], first={"sends_stop": False}
    ) as site:
        await site.sleep(100)
        site.a.plug(HUNGRY, "A")
        await site.sleep(100)
        site.a.unplug()
        await site.sleep(30)
        assert [each.limit_a for each in site.a.station.connectors] == [0, 0]


@in_hub
async def test_a_neighbour_gets_its_limit_again_after_an_operator_clears_one_connector(hub):
    async with shared_circuit(hub, "2.0.1", [{"connectors": 2, "max_current_a": 16}, {}]) as site:
        await site.sleep(100)
        assert (await hub.live.operations.clear_profiles("CP001", 1)).outcome == "accepted"
        await site.sleep(30)
        assert [each.limit_a for each in site.a.station.connectors] == [0, 0]
