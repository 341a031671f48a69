"""On random crowded sites, a guarantee that was reported as feasible is kept, or its loss is reported at once.

`python -m tests.simulator.replay.test_guarantees 400` plays that many seeds. It also counts the promises that were
reported as short at some time, and yet kept. None is broken in the first 600 seeds, and one in the next 400 (901).
"""

import random
import sys
from collections import Counter
from dataclasses import replace

from classcharge.controller.policies import make_policy
from classcharge.simulator.replay.playing import play
from tests.support.replays import commuters, make_replay, make_site, stay

SLACK_KWH = 0.1
"""A smaller shortfall raises no alarm."""
TIGHT = (5, 17, 102, 164, 177, 264)
"""In these a promise must come before a priority, or share a step with another."""
TOGETHER = (73, 205, 289, 335, 414, 548, 565, 566)
"""In these the promises fit each limit alone, with next to nothing to spare, or leave a rest below a minimum."""
FALLING = [0.9 - 0.035 * hour for hour in range(24)]
SUN = [max(0.0, 1 - abs(hour - 12) / 5) for hour in range(24)]


def replay_of(seed):
    rng = random.Random(seed)
    circuits = [{"id": "main", "limit_a": rng.choice([20, 32, 63])}, {"id": "side", "limit_a": rng.choice([16, 25])}]
    circuits[1]["parent"] = rng.choice(["main", None])
    chargers = [
        {
            "max_current_a": rng.choice([16, 16, 32]),
            "phases": rng.choice([3, 3, 1]),
            "rotation": rng.choice(["L1L2L3", "L2L3L1", "L3L1L2"]),
            "circuit": rng.choice(["main", "main", "side", None]),
            "priority": rng.choice([0, 0, 0, 2]),
        }
        for _ in range(rng.randint(3, 7))
    ]
    sections, pv = {"circuits": circuits, "sharing": {}}, None
    if rng.random() < 0.3:
        sections["tariff"] = {"demand_charge_per_kw": rng.choice([10, 200])}
    if rng.random() < 0.3:
        sections["pv"], pv = {"peak_kw": 20}, [rng.choice([5, 18]) * share for share in SUN]
    control = {"step_minutes": rng.choice([5, 15, 15, 30]), "service_pct": rng.choice([90, 99.3])}
    site = make_site(chargers, rng.choice([11, 15, 22, 35]), control=control, **sections)
    today = [_visit(rng, f"C{n}") for n in range(len(chargers))]
    history = commuters(range(-7, 0), seed=seed) * (rng.random() < 0.5)
    prices = FALLING if rng.random() < 0.7 else [rng.uniform(0.05, 0.5) for _ in range(24)]
    return make_replay(site, [*history, *today], prices, pv=pv, declared=True)


def _visit(rng, charger):
    arrives_h, stay_h = rng.uniform(8, 11), rng.uniform(0.7, 5)
    max_kw = rng.choice([None, None, None, 3.68, 11.04])
    visit = stay(arrives_h, arrives_h + stay_h, 100, connector=charger, max_kw=max_kw)
    if rng.random() < 0.25:
        return visit
    need_kwh = rng.uniform(1, 8) * stay_h
    guaranteed_kwh = rng.choice([None, 0.0, rng.uniform(0, need_kwh), rng.uniform(0, need_kwh)])
    told = {"requested_kwh": need_kwh, "guaranteed_kwh": guaranteed_kwh, "declared_departure": visit.left_at}
    return replace(visit, energy_kwh=need_kwh + rng.choice([0, 0, 20]), **told)


class Watched:
    """Notes what each plan said of each promise, and whether something had just changed that may break one."""

    def __init__(self, policy):
        self._policy, self._powers_kw = policy, {}
        self.reports, self.got_kwh = {}, {}

    def learn(self, sessions, building_kw=None):
        self.got_kwh |= {session.connector: session.energy_kwh for session in sessions if session.connector}
        self._policy.learn(sessions, building_kw)

    def plan(self, snapshot):
        plan = self._policy.plan(snapshot)
        promised = [car for car in snapshot.cars if car.promised_kwh]
        has_cause = any(car.max_kw < self._powers_kw.get(car.id, float("inf")) for car in promised)
        self._powers_kw |= {car.id: car.max_kw for car in promised}
        for car in promised:
            report = snapshot.now, plan.shortfall_kwh.get(car.id, 0.0), has_cause
            self.reports.setdefault(car.connector, []).append(report)
        return plan


def verdicts(seed):
    """By charger, how its promise ended: `kept`, `refused` at the start, `lost` and reported at once, or `broken`.

    One that was kept although some plan had reported it as short is `doubted`.
    """
    replay = replay_of(seed)
    last = stay(23, 23.1, 1)  # Its plan tells the policy of all that have left.
    replay = replace(replay, history=replace(replay.history, sessions=[*replay.history.sessions, last]))
    watched = Watched(make_policy("adaptive", replay.site))
    play(replay, watched)
    found = {}
    for visit in (visit for visit in replay.arrivals if visit.connector in watched.reports):
        promised_kwh = visit.requested_kwh if visit.guaranteed_kwh is None else visit.guaranteed_kwh
        reports = watched.reports[visit.connector]
        feasible = [n for n, (_, short_kwh, _) in enumerate(reports) if not short_kwh]
        if watched.got_kwh[visit.connector] >= promised_kwh - SLACK_KWH:
            found[visit.connector] = "kept" if len(feasible) == len(reports) else "doubted"
        elif not feasible:
            found[visit.connector] = "refused"
        else:
            then = reports[feasible[-1] + 1 :]
            found[visit.connector] = "lost" if then and then[0][2] else "broken"
    return found


def test_a_feasible_guarantee_is_kept_or_its_loss_is_reported_at_once():
    seeds = (*range(5), *TIGHT, *TOGETHER)
    found = {(seed, name): verdict for seed in seeds for name, verdict in verdicts(seed).items()}
    assert [place for place, verdict in found.items() if verdict == "broken"] == []
    counts = Counter(found.values())
    assert counts["kept"] > len(found) / 2
    assert counts["doubted"] <= len(found) / 20


if __name__ == "__main__":
    counts = Counter()
    for number in range(int(sys.argv[1])):
        counts.update((of_seed := verdicts(number)).values())
        if "broken" in of_seed.values():
            print(number, of_seed)
    print(dict(counts))
