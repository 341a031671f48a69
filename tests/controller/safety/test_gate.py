"""The gate by itself. Whatever is proposed, no circuit is overloaded at any instant, now or later."""

import math
import random

import pytest

from classcharge.config.wiring import Wiring
from classcharge.controller.loads import Capacity
from classcharge.controller.safety import gate as gate_module
from classcharge.controller.safety.envelope import Limit, Traits
from classcharge.controller.safety.gate import Gate, Headroom
from tests.support.power import START, ModelCar, ModelCharger, assert_circuits_hold_for_ever, site_of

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
SITE = site_of(CHARGERS, circuits=CIRCUITS, safety={"handover_s": 600})
TRAITS = [Traits(), Traits(), Traits(timed=False), Traits(timed=False, slot="default")]
ABSURD = [math.nan, math.inf, -math.inf, -7, 1e9]


class Trial:
    """Model chargers behind a gate. They keep their own account of what is in force, and of what cars still draw."""

    def __init__(self, seed):
        self.random, self.now, self.agreed = random.Random(seed), START, 0
        self.gate = Gate(Wiring(SITE), SITE.safety, self.now)
        self.chargers = [ModelCharger(settings) for settings in SITE.chargers]
        self.given_up = set()
        for charger in self.chargers:
            known_s = self.random.choice([0, 0, -50, 50, 3600])
            charger.skew_s = known_s + self.random.uniform(-1, 1) * SITE.safety.clock_skew_s
            self.gate.set_foreign(charger.name, False, self.now)
            self.gate.set_clock_offset(charger.name, known_s, self.now)
            self.gate.set_traits(charger.name, self.random.choice(TRAITS), self.now)
            charger.inbox.append(self.gate.submit(charger.name, Limit("default", 0.0), self.now))
            self.answer(charger, "accepted")
            self.swap_car(charger)
        self.now += SITE.safety.settle_s

    def play(self, steps):
        actions = (
            [self.propose] * 8 + [self.answer, self.take_all] * 4 + [self.wait, self.swap_car, self.claim_capacity]
        )
        for _ in range(steps):
            self.random.choice(actions)(self.random.choice(self.chargers))
            assert_circuits_hold_for_ever(SITE, self.chargers, self.now)
        return self

    def propose(self, charger):
        pick, horizon = self.random.choice, self.gate.horizon

        def instant(*usual):
            return pick([*usual * 4, horizon, self.now + self.random.uniform(-100, 900), pick(ABSURD)])

        # Most are close to well formed, or hardly any would pass.
        is_grant = pick([True, False])
        proposal = Limit(
            "transaction" if is_grant else "default",
            pick([0, 3, 6, 8, 10.5, 16, 20, 25, 32, 40, pick(ABSURD)]),
            instant(-math.inf, -math.inf if is_grant else horizon),
            instant(math.inf, horizon if is_grant else math.inf),
            grant=pick([True, False]),
            leased=self.random.random() < 0.1,
            phases=pick([(), (0,), (7,)]),
            serial=pick([0, 1]),
            assumed=pick([True, False]),
            replaced=pick([True, False]),
        )
        if profile := self.gate.submit(charger.name, proposal, self.now, raises=pick([True, True, False])):
            charger.inbox.append(profile)
            self.agreed += profile.limit.amperes > 0

    def take_all(self, charger):
        """One connector gives its share up, and another asks for the most that it can get."""
        purpose, horizon = self.random.choice(["transaction", "default"]), self.gate.horizon
        span = self.random.choice([{}, {"end" if purpose == "transaction" else "start": horizon}])
        for taker, offers_a in ((self.random.choice(self.chargers), [0]), (charger, range(32, 5, -1))):
            self.answer(taker, "accepted")
            for amperes in offers_a:
                if profile := self.gate.submit(taker.name, Limit(purpose, amperes, **span), self.now):
                    taker.inbox.append(profile)
            self.answer(taker, "accepted")

    def answer(self, charger, fate=None):
        """A profile that timed out stays queued, and may still be applied, before any later one."""
        fate = fate or self.random.choice([*["accepted"] * 4, "reply_lost", "call_lost", "refused", "timed_out"])
        for profile in list(charger.inbox):
            if fate != "timed_out":
                charger.inbox.popleft()
            applied = fate in ("accepted", "reply_lost") and charger.apply(profile, self.now)
            if profile not in self.given_up:
                self.given_up.add(profile)
                heard = ("accepted" if applied else "refused") if fate in ("accepted", "refused") else "unknown"
                self.gate.answered(profile, heard, self.now)

    def wait(self, _):
        self.now += self.random.choice([1, 5, 16, 16, 16, 60, 250])

    def swap_car(self, charger):
        self.gate.end_transaction(charger.name, charger.transaction_id or "", self.now)
        charger.car, charger.transaction_id, charger.fading = None, None, []
        charger.profiles.pop("transaction", None)
        self.gate.set_empty(charger.name, True, self.now)
        if self.random.random() < 0.8:
            charger.car, charger.transaction_id = ModelCar(phases=self.random.randint(1, 3)), str(self.random.random())
            self.gate.start_transaction(charger.name, charger.transaction_id, self.now)
            if self.random.random() < 0.5:
                self.gate.see_phases(charger.name, tuple(sorted(charger.car_phases())), self.now)

    def claim_capacity(self, _):
        """The guard is a proposer too, as far as circuits go."""
        amperes = [self.random.choice([30, 1e6, 1e6, 1e6, math.inf, math.nan]) for _ in Wiring(SITE).names]
        self.gate.set_capacity(Capacity(amperes, amperes))


def explore(seeds):
    return sum(Trial(seed).play(400).agreed for seed in range(seeds))


def test_nonsense_proposals_never_overload_a_circuit():
    assert explore(60) > 300, "too few proposals passed for the test to show anything"


@pytest.mark.parametrize("blind_to", Headroom._fields[::2])
def test_a_gate_that_leaves_out_a_sum_is_caught(monkeypatch, blind_to):
    headroom = Gate.headroom
    blinded = {blind_to: math.inf, "firm_a": math.inf}
    monkeypatch.setattr(Gate, "headroom", lambda *arguments: headroom(*arguments)._replace(**blinded))
    with pytest.raises(AssertionError, match="may carry"):
        explore(60)


def test_a_gate_that_does_not_wait_for_a_reduction_to_act_is_caught(monkeypatch):
    answered = Gate.answered
    monkeypatch.setattr(Gate, "answered", lambda self, profile, reply, now: answered(self, profile, reply, now - 15))
    with pytest.raises(AssertionError, match="may carry"):
        explore(60)


def test_a_gate_that_ignores_clock_skew_is_caught(monkeypatch):
    profile_for = gate_module.profile_for
    monkeypatch.setattr(gate_module, "profile_for", lambda *arguments: profile_for(*arguments[:-1], 0))
    with pytest.raises(AssertionError, match="may carry"):
        explore(60)


def test_capacity_moves_only_after_the_reduction_is_acknowledged_and_has_acted():
    site, now = site_of([{"circuit": "c"}] * 2, circuits=[{"id": "c", "limit_a": 32}]), START
    gate, settle_s = Gate(Wiring(site), site.safety, now), site.safety.settle_s
    assert not gate.accepts("CP0/1", Limit("default", 32), now), "an unknown neighbour counts at its maximum"
    for name, amperes in (("CP1/1", 0), ("CP0/1", 32)):
        gate.set_foreign(name, False, now)
        gate.answered(gate.submit(name, Limit("default", amperes), now), "accepted", now)
        now += settle_s
    reduction, wanted = gate.submit("CP0/1", Limit("default", 16), now), Limit("default", 16)
    assert reduction.reduction
    now += 600
    assert not gate.accepts("CP1/1", wanted, now)
    gate.answered(reduction, "accepted", now)
    assert [gate.accepts("CP1/1", wanted, now + seconds) for seconds in (settle_s - 1, settle_s)] == [False, True]
