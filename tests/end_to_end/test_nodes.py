"""Real processes that share a site. tests/benchmarks/takeover.py runs the same with 200 chargers, and times it."""

import socket

import pytest

from tests.support.full_load import fast_clock, hub_settings
from tests.support.serving import Serve
from tests.support.stores import RedisServer
from tests.support.takeovers import Trial
from tests.support.waiting import eventually


@pytest.fixture
def trial(tmp_path):
    return Trial(tmp_path, chargers=12, speed=10, lease_s=3)


async def test_a_killed_leader_is_succeeded(trial):
    await trial.leader_killed()


async def test_a_leader_that_was_frozen_has_no_say_when_it_resumes(trial):
    await trial.leader_frozen()


async def test_a_leader_that_was_cut_off_from_the_store_has_no_say(trial):
    await trial.leader_cut_off()


async def test_a_rolling_restart_changes_no_cars_current(trial):
    await trial.rolling_restart()


async def test_a_failover_to_a_replica_that_is_behind_loses_nothing(trial):
    await trial.sentinel_failover()


async def test_a_node_that_would_keep_other_limits_raises_an_alarm_until_all_agree(tmp_path):
    with RedisServer(tmp_path / "redis") as redis:
        clock, store = fast_clock(), {"url": redis.url}
        usual, lower = hub_settings(2, store=store), hub_settings(2, {"grid_limit_kw": 15}, store=store)
        with Serve(tmp_path / "a", usual, clock) as first, Serve(tmp_path / "b", lower, clock) as second:

            def alarms():
                return [alarm for alarm in second.items("alarms") if alarm["kind"] == "nodes_differ"]

            (alarm,) = await eventually(alarms)
            assert alarm["severity"] == "critical" and socket.gethostname() in alarm["message"]
            await first.reload(lower)
            await eventually(lambda: not alarms())
        assert not redis.client.exists("classcharge:site:digests")
