"""`adaptive` against FIFS and perfect foresight on public session logs, with the default settings.

python -m tests.benchmarks.replays [--step-minutes N] [CASE ...]

The logs that are set aside run only when they are named.
"""

import argparse
import time

from classcharge.config.tariff import TariffSettings
from classcharge.controller.policies.adaptive.policy import Adaptive
from classcharge.simulator.replay.comparison import BASELINE, BOUND, run
from classcharge.simulator.replay.history import Replay
from classcharge.simulator.replay.playing import play
from classcharge.simulator.replay.results import Results
from tests.support.logged_sites import LOGS, NOVEMBER, SET_ASIDE, jpl, logged_site

CASES = ["jpl", "jpl-declared", "jpl-estimate", "jpl-demand"]
CASES += [name + kind for name in LOGS if name not in SET_ASIDE for kind in ("", "-bare")]
DEMAND_CHARGE_PER_KW = 10


class Watched(Adaptive):
    """Notes which declared needs were reported as out of reach on arrival, and which were open at their deadline."""

    def __init__(self, site):
        super().__init__(site)
        self.reported, self.missed = {}, set()

    def plan(self, snapshot):
        plan = super().plan(snapshot)
        for car in snapshot.cars:
            if car.promised_kwh:
                self.reported.setdefault(car.id, car.id in plan.shortfall_kwh)
                if not car.full and car.promised_kwh > car.max_kw * max(car.leaves_at - snapshot.now, 0) / 3600 + 0.3:
                    self.missed.add(car.id)
        return plan

    def summary(self):
        unannounced = sum(not self.reported[car] for car in self.missed)
        reported = sum(self.reported.values())
        return f"  {len(self.reported)} declared, {reported} reported on arrival, {unannounced} others fell behind"


def replay_of(case, step_minutes):
    name, _, kind = case.partition("-")
    site, history = jpl() if name == "jpl" else logged_site(LOGS[name], bare=kind == "bare")
    changes = {"control": site.control.model_copy(update={"step_minutes": step_minutes})}
    if kind == "demand":
        changes["tariff"] = TariffSettings(demand_charge_per_kw=DEMAND_CHARGE_PER_KW)
    first = NOVEMBER[0] if name == "jpl" else LOGS[name].november
    last = first + (NOVEMBER[1] - NOVEMBER[0])
    told = {"declared": kind in ("declared", "estimate"), "promised": kind != "estimate"}
    return Replay.of_days(site.model_copy(update=changes), history, first, last, **told)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=CASES, metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--step-minutes", type=int, choices=(5, 10, 15, 30, 60), default=5)
    arguments = parser.parse_args()
    print("case, sessions | energy %, drivers given 90 % | saving %, captured % | bill | peak kW | CPU s")
    print("Pairs are adaptive / FIFS, and for the saving adaptive / perfect foresight.")
    for case in arguments.cases:
        replay, began = replay_of(case, arguments.step_minutes), time.process_time()
        policy = Watched(replay.site)
        outcomes = {"adaptive": play(replay, policy), BASELINE: run(replay, BASELINE), BOUND: run(replay, BOUND)}
        results = Results(replay, outcomes)
        ours, fifs, bound = map(results.figures, results.outcomes.values())
        print(
            f"{case}, {len(replay.stays)} | {ours['energy_pct']:.2f}, {ours['served_90_pct']:.1f} / "
            f"{fifs['served_90_pct']:.1f} | {ours['saving_pct']:.1f} / {bound['saving_pct']:.1f}, "
            f"{ours['saving_captured_pct'] or 0:.1f} | {ours['cost']:.0f} / {fifs['cost']:.0f} | "
            f"{ours['grid_peak_kw']:.0f} / {fifs['grid_peak_kw']:.0f} | {time.process_time() - began:.0f}",
            flush=True,
        )
        if policy.reported:
            print(policy.summary())
        if ours["failed_plans"]:
            print(f"  FIFS stood in for {ours['failed_plans']} plans")


if __name__ == "__main__":
    main()
