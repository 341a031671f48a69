"""The commanded limits of a report, against those that the simulated charger works out for itself."""

import pytest

from tests.support.bench import bench


@pytest.mark.parametrize(
    ("name", "version", "skew_s"),
    [
        ("standard", "1.6", 0),
        ("standard", "2.0.1", 100),
        ("rejects-tx-profile", "1.6", 0),
        ("stops-on-zero", "2.0.1", 0),
    ],
)
def test_the_commanded_limit_is_the_one_that_the_profiles_put_in_force(name, version, skew_s):
    in_force = []

    async def watch(world, said, test):
        world.charger("CP1").skew_clock(skew_s)
        await world.until(lambda: any("capabilities" in line for line in said))
        while not test.done():
            in_force.append((world.clock.now(), world.connector("CP1").limit_a))
            await world.clock.sleep(3)

    limits = bench(name, version, meanwhile=watch)["limits"]
    steady = [(at, amperes) for at, amperes in in_force if all(abs(at - limit["at"]) > 1.5 for limit in limits)]
    commanded = [(at, [limit["limit_a"] for limit in limits if limit["at"] <= at][-1]) for at, _ in steady]
    assert commanded == steady
    assert {amperes for _, amperes in steady} == {0, 8, 9, 16} and limits[-1]["limit_a"] == 0
