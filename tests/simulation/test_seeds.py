"""A minute's worth of the seeded simulation, and proof that it finds what it is there to find."""

import os
import subprocess
import sys

import pytest

from tests.simulation.seeds import player, short_story
from tests.simulation.story import Box, Happening, Story, story_of
from tests.simulation.undone import SAFEGUARDS, failing_seeds, undone

BATCH = 20
FOUND_AT = {
    "an edited rating is not evidence": 75,
    "a status is not evidence": 116,
    "a reservation is no entitlement": 161,
    "foreign profiles are all cleared": 44,
    "a step of the clock is noticed": 128,
    "an impossible meter is distrusted": 91,
    "lost writes are noticed": 9,
    "part of a share is offered": 192,
    "a promise comes before a priority": 51,
    "a backend's messages are stored": 11,
    "a backend's profiles stay here": 18,
}
"""Seeds that `tests.benchmarks.simulation --undone` found. A search begins there, which only saves time."""


def first_failure(safeguard, played):
    first = FOUND_AT.get(safeguard, 0)
    return next(failing_seeds(safeguard, range(first, first + 600), played))


@pytest.fixture(scope="module")
def played():
    with player() as play:
        yield play


@pytest.mark.parametrize("first", range(0, 120, BATCH))
def test_no_rule_is_broken(played, first):
    verdicts = {seed: played(story_of(seed)) for seed in range(first, first + BATCH)}
    assert {seed: (each.rule, each.detail) for seed, each in verdicts.items() if each.rule} == {}
    assert sum(each.writes for each in verdicts.values()) > 20 * BATCH


@pytest.mark.parametrize("personality", ["energy-only", "zero-power"])
def test_a_low_meter_is_found_by_a_register_alone_while_leases_are_renewed(played, personality):
    sections = {
        "site": {"timezone": "UTC", "grid_limit_kw": 15, "fallback_current_a": 0, "building_reserve_kw": 9},
        "circuits": [{"id": "main", "limit_a": 63}],
        "control": {"policy": "fifs"},
        "authorization": {"accept_any_token": True},
        "mqtt": {"url": "mqtt://127.0.0.1"},
        "meter": [{"preset": "classcharge"}],
    }
    car = {"phases": 3, "max_current_a": 32, "need_kwh": 100, "reaction_s": 3, "start_delay_s": 5}
    happenings = (
        Happening(45, "plug", {"charger": "A", "connector": 1} | car),
        Happening(49, "meter", {"lie": "scale", "for_s": 900}),
        Happening(500, "building", {"share": 0, "on_one_phase": False}),
    )
    box = Box({"id": "A", "security_profile": 0, "circuit": "main", "rotation": "L1L2L3"}, "2.0.1", personality)
    verdict = played(Story(sections, (box,), happenings))
    assert (verdict.rule, "a meter is wrong" in verdict.broken) == (None, True)


@pytest.mark.parametrize("safeguard", SAFEGUARDS)
def test_a_random_story_fails_once_a_safeguard_is_taken_out(played, safeguard):
    seed, _ = first_failure(safeguard, played)
    assert played(story_of(seed)).rule is None


def test_a_failing_seed_shrinks_to_a_short_story(played):
    safeguard = "a status is not evidence"
    seed, verdict = first_failure(safeguard, played)
    with undone(safeguard):
        story, shrunk_verdict = short_story(story_of(seed), verdict.rule, played)
    assert shrunk_verdict.rule == verdict.rule
    assert len(story.happenings) <= 5 < len(story_of(seed).happenings)
    assert "stray_status" in str(story) or "no-stop" in str(story)


def test_a_seed_replays_exactly_in_another_process(played):
    seeds = range(8)
    script = f"from tests.benchmarks.simulation import verdicts; print([each.digest for _, each in verdicts({seeds})])"
    environment = os.environ | {"PYTHONHASHSEED": "12345"}
    there = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True, check=True)
    here = [played(story_of(seed)).digest for seed in reversed(seeds)][::-1]
    assert there.stdout.strip() == str(here)
    assert len(set(here)) == len(seeds)
