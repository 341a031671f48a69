"""The CPU time of one `adaptive` plan with 200 and with 2,000 chargers, all of them occupied.

python -m tests.benchmarks.replanning
"""

import random
import statistics
import time
from dataclasses import replace

from classcharge.config.wiring import rows_of
from classcharge.controller.policies import make_policy
from tests.support.replays import KW, at, daily, make_car, make_site, make_snapshot, stay

PRICES = [0.22, 0.2, 0.19, 0.19, 0.2, 0.24, 0.3, 0.36, 0.34, 0.28, 0.22, 0.17]
PRICES += [0.13, 0.12, 0.14, 0.19, 0.26, 0.35, 0.4, 0.38, 0.32, 0.28, 0.25, 0.23]
SUN = [0] * 6 + [0.1, 0.3, 0.5, 0.7, 0.9, 1, 1, 0.9, 0.7, 0.5, 0.3, 0.1] + [0] * 6
STEPS = 36


def visit(rng, day):
    """Cars of four powers with their own drivers. Three in ten declare a need and a departure."""
    arrives_h = 24 * day + min(rng.gauss(8, 1), 10)
    leaves_h, kwh = arrives_h + max(rng.gauss(8, 2), 0.5), rng.lognormvariate(2.8, 0.6)
    said = {"requested_kwh": 1.2 * kwh, "declared_departure": at(leaves_h + rng.gauss(0, 0.5))}
    more = said if rng.random() < 0.3 else {}
    return stay(
        arrives_h, leaves_h, kwh, max_kw=rng.choice([3.68, 3.68, 8.28, KW]), driver=str(rng.randrange(999)), **more
    )


def plan_times(chargers):
    """Yields the time of each five-minute step from 10:00. No car leaves or fills up, which is the dearest case."""
    rng = random.Random(chargers)
    battery = {"battery_capacity_kwh": 2.0 * chargers, "battery_power_kw": chargers, "battery_kwh": chargers}
    site = make_site(chargers, 3 * chargers, battery={"capacity_kwh": 2 * chargers, "max_power_kw": chargers})
    policy = make_policy("adaptive", site)
    policy.learn([visit(rng, day) for day in range(-28, 0) for _ in range(chargers)])
    cars = [
        make_car(
            n,
            (past.arrived_at - at(0)) / 3600,
            past.max_kw,
            remaining_kwh=past.requested_kwh,
            leaves_at=past.declared_departure,
            driver=past.driver,
            rows=rows_of((1,), (0, 1, 2) if past.max_kw > 4 else (n % 3,)),
        )
        for n, past in enumerate(visit(rng, 0) for _ in range(chargers))
    ]
    for step in range(STEPS):
        hour = 10 + step / 12
        pv_kw = 2 * chargers * daily(SUN).means(at(hour), 300, 288)
        snapshot = make_snapshot(cars, hour, PRICES, step_s=300, grid_limit_kw=3 * chargers, pv_kw=pv_kw, **battery)
        began = time.process_time()
        plan = policy.plan(snapshot)
        yield time.process_time() - began
        cars = [charged(car, plan.charge_kw.get(car.id, 0) / 12) for car in cars]


def charged(car, kwh):
    remaining_kwh = car.remaining_kwh and max(car.remaining_kwh - kwh, 0)
    return replace(car, delivered_kwh=car.delivered_kwh + kwh, remaining_kwh=remaining_kwh)


def main():
    small, large = zip(*zip(plan_times(200), plan_times(2000), strict=True), strict=True)
    for chargers, times in ((200, small), (2000, large)):
        print(
            f"{chargers:5} chargers: median {1e3 * statistics.median(times):.0f} ms, slowest {1e3 * max(times):.0f} ms"
        )
    print(f"ratio of the medians: {statistics.median(large) / statistics.median(small):.2f}")


if __name__ == "__main__":
    main()
