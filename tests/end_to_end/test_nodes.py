"""Real processes that share a site. tests/benchmarks/takeover.py runs the same with 200 chargers, and times it."""

import pytest

from tests.support.takeovers import Trial


@pytest.fixture
def trial(tmp_path):
    return Trial(tmp_path, chargers=12, speed=10, lease_s=3)


async def test_a_killed_leader_is_succeeded(trial):
    await trial.leader_killed()


async def test_a_leader_that_was_frozen_has_no_say_when_it_resumes(trial):
    await trial.leader_frozen()


async def test_a_rolling_restart_changes_no_cars_current(trial):
    await trial.rolling_restart()


async def test_a_failover_to_a_replica_that_is_behind_loses_nothing(trial):
    await trial.sentinel_failover()
