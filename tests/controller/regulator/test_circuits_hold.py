"""No sequence of cars, plans and lost, late or refused replies lets a circuit's limits add up to too much."""

import math

import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule, run_state_machine_as_test

from classcharge.controller.readings import Readings
from classcharge.controller.regulator import Traits
from classcharge.controller.safety.gate import Gate, Headroom
from tests.support.power import Bench, site_of

CIRCUITS = [
    {"id": "main", "limit_a": 50},
    {"id": "left", "limit_a": 32, "parent": "main"},
    {"id": "right", "limit_a": 25, "parent": "main"},
]
CHARGERS = [
    {"circuit": "left"},
    {"circuit": "left", "rotation": "L2L3L1"},
    {"circuit": "right", "rotation": "L3L1L2"},
    {"circuit": "right", "phases": 1, "max_current_a": 16},
    {"circuit": "main"},
]
TRAITS = [Traits(), Traits(min_write_interval_s=0), Traits(timed=False), Traits(timed=False, slot="default")]
FATES = ["accepted", "accepted", "accepted", "reply_lost", "call_lost", "refused", "timed_out"]
indexes = st.integers(0, len(CHARGERS) - 1)


class Hub(RuleBasedStateMachine):
    @initialize(
        fallback_a=st.sampled_from([0, 8]),
        traits=st.dictionaries(indexes, st.sampled_from(TRAITS)),
        skews=st.lists(st.tuples(st.sampled_from([0, 0, -50, 50]), st.integers(-15, 15)), min_size=5, max_size=5),
        cars=st.lists(indexes, max_size=4),
    )
    def commission(self, fallback_a, traits, skews, cars):
        pv = {"peak_kw": 20, "preset": "classcharge"}
        site = site_of(CHARGERS, 28, fallback_a, circuits=CIRCUITS, pv=pv, safety={"handover_s": 600})
        self.bench = bench = Bench(site, traits, connect=False)
        self.given_up = set()
        for index, (known_s, unknown_s) in enumerate(skews):
            bench.regulator.chargers.set_clock_offset(bench.chargers[index].name, known_s, bench.now)
            bench.chargers[index].skew_s = known_s + unknown_s
            bench.connect(index)
        bench.run(20)
        for index in cars:
            bench.plug(index)
        bench.run(20)

    @rule(index=indexes, phases=st.integers(1, 3), max_a=st.sampled_from([16, 32]))
    def plug(self, index, phases, max_a):
        self.bench.plug(index, phases=phases, max_a=max_a)
        self.bench.tick()

    @rule(index=indexes)
    def unplug(self, index):
        self.bench.unplug(index)
        self.bench.tick()

    @rule(kw=st.lists(st.sampled_from([0, 5, 11, 22]), min_size=5, max_size=5), spare_kw=st.sampled_from([0, 50]))
    def replan(self, kw, spare_kw):
        self.bench.plan(
            {index: each for index, each in enumerate(kw) if self.bench.chargers[index].car}, spare_kw=spare_kw
        )
        self.bench.tick()

    @rule(pv_kw=st.sampled_from([None, 0.0, 20.0]))
    def weather(self, pv_kw):
        self.bench.readings = lambda: Readings(pv_kw=pv_kw)

    @rule(
        seconds=st.sampled_from([1, 5, 16, 60, 130, 250]),
        fates=st.lists(st.sampled_from(FATES), min_size=5, max_size=5),
    )
    def answer_and_wait(self, seconds, fates):
        for charger, fate in zip(self.bench.chargers, fates, strict=True):
            self._answer(charger, fate)
        self.bench.now += seconds
        self.bench.tick()

    def _answer(self, charger, fate):
        """A write that timed out stays queued, and may still be applied, before any later one."""
        bench = self.bench
        for write in list(charger.inbox):
            if fate != "timed_out":
                charger.inbox.popleft()
            applied = fate in ("accepted", "reply_lost") and charger.apply(write, bench.now)
            if write not in self.given_up:
                answered = fate in ("accepted", "refused")
                bench.regulator.reply(
                    write, ("accepted" if applied else "refused") if answered else "unknown", bench.now
                )
                self.given_up.add(write)

    @rule(seconds=st.sampled_from([20, 125]))
    def work_normally(self, seconds):
        for charger in self.bench.chargers:
            self._answer(charger, "accepted")
        self.bench.run(seconds, meter_every_s=30)

    @rule(index=indexes)
    def lose_or_regain_link(self, index):
        (self.bench.disconnect if self.bench.chargers[index].online else self.bench.connect)(index)
        self.bench.tick()

    @rule(index=indexes)
    def correct_clock(self, index):
        self.bench.chargers[index].skew_s = 0

    @rule()
    def lose_or_regain_store(self):
        self.bench.raises = not self.bench.raises

    @rule()
    def hand_over_to_a_successor(self):
        bench = self.bench
        self.given_up.update(write for charger in bench.chargers for write in charger.inbox)
        bench.restart()
        for index in range(len(CHARGERS)):
            bench.connect(index)
        bench.tick()

    @invariant()
    def circuits_hold_for_ever(self):
        self.bench.assert_circuits_hold_for_ever()


def explore(examples):
    run_state_machine_as_test(
        Hub, settings=settings(max_examples=examples, stateful_step_count=40, phases=[Phase.generate])
    )


def test_no_instant_overloads_a_circuit():
    explore(120)


def test_raising_without_waiting_for_reductions_is_caught(monkeypatch):
    monkeypatch.setattr(Gate, "headroom", lambda *_: Headroom(math.inf, math.inf, math.inf))
    with pytest.raises(AssertionError, match="may carry"):
        explore(600)


def test_raising_before_a_reduction_has_acted_is_caught(monkeypatch):
    answered = Gate.answered
    monkeypatch.setattr(Gate, "answered", lambda self, profile, reply, now: answered(self, profile, reply, now - 15))
    with pytest.raises(AssertionError, match="may carry"):
        explore(600)
