"""Signed readings with the simulator, with a backend upstream, and in a charger's set-up."""

import pytest

from classcharge.csms.views.signed_readings import signed_reading_views
from classcharge.simulator.live.cars import Car
from classcharge.simulator.live.world import World
from tests.support.configurable import ENERGY, Configurable
from tests.support.hub import Hub, in_hub
from tests.support.passed_on import PassingHub, with_backend
from tests.support.signing import Meter, sampled, send


@pytest.mark.parametrize("version", ["1.6", "2.0.1"])
def test_the_simulator_signs_alike_for_a_seed_and_its_key_can_be_entered(tmp_path, version):
    @in_hub
    async def play(hub):
        await hub.start()
        url, options = f"ws://127.0.0.1:{hub.node.gateway.port}/ocpp", {"share_201": version == "2.0.1", "seed": 3}
        async with World(hub.site, hub.clock, url, personalities={"CP001": "signs-readings"}, **options) as world:
            await hub.clock.sleep(30)
            world.connector("CP001").plug(Car(), "TAG")
            await hub.clock.sleep(120)
            assert await world.finish()
            assert world.report()["invalid_messages"] == 0
        session = await hub.session()
        begin, end = await signed_reading_views(hub.live.store, session)
        assert (begin.verdict, end.verdict, session.flags) == ("key_unconfirmed", "key_unconfirmed", [])
        assert session.energy_kwh > 0.1
        await hub.live.commissioning.change("CP001", {"meter_key": begin.public_key})
        assert {each.verdict for each in await signed_reading_views(hub.live.store, session)} == {"valid"}
        begins.append(begin.ocmf)

    begins = []
    for name in "ab":
        (tmp_path / name).mkdir()
        play(Hub(tmp_path / name))
    assert begins[0] == begins[1]


class TestPassedOn:
    @pytest.fixture
    def hub(self, tmp_path):
        return PassingHub(tmp_path)

    @staticmethod
    @pytest.mark.parametrize("version", ["1.6", "2.0.1"])
    @with_backend
    async def test_both_the_site_and_the_backend_get_it(hub, version):
        box, record = await hub.connect(version), Meter().sign(("E", 1))
        await box.begin()
        await send(box, value := sampled(version, record, "hex"), stop_wh=0)
        await hub.clock.sleep(1)
        assert [each.ocmf.encode() for each in await signed_reading_views(hub.live.store, await hub.session())] == [
            record
        ]
        assert value.get("signedMeterValue", {}).get("signedMeterData", value["value"]) in hub.backend.texts[-1]


@pytest.mark.parametrize(
    ("signs", "before", "after"), [("true", "", ENERGY), ("true", ENERGY, ENERGY), ("false", ENERGY, "")]
)
@in_hub
async def test_set_up_leaves_a_charger_that_signs_the_list_that_it_signs_by(hub, signs, before, after):
    settings = Configurable({"SampledDataSignReadings": signs, "StopTxnSampledData": before})
    await hub.connect(replies=settings.replies)
    assert settings.values["StopTxnSampledData"] == after
