"""The report of what really happened: the chargers' counts, and the grid's energy and overloads."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from classcharge.config import Site
from classcharge.simulator.live.charger.station import SimulatedStation
from classcharge.simulator.live.grid import STEP_S, Grid
from classcharge.simulator.live.violations import Violations

PriceAt = Callable[[float], float | None]

_COUNTS = (
    "sessions",
    "cars_turned_away",
    "tokens_refused",
    "profiles_accepted",
    "profiles_rejected",
    "invalid_messages",
    "messages_dropped",
    "messages_undelivered",
)


def fleet_counts(chargers: Iterable[SimulatedStation], cars_turned_away: int) -> Counter[str]:
    counts = Counter(cars_turned_away=cars_turned_away)
    for charger in chargers:
        counts[charger.version] += 1
        counts["sessions"] += len(charger.sessions)
        counts["tokens_refused"] += charger.tokens_refused
        counts["profiles_accepted"] += charger.smart_charging.accepted
        counts["profiles_rejected"] += charger.smart_charging.rejected
        counts["invalid_messages"] += charger.invalid_messages
        counts["messages_dropped"] += charger.outbox.dropped
        counts["messages_undelivered"] += charger.outbox.backlog if charger.link.failures else 0
    return counts


def ground_truth(
    site: Site,
    counts: Counter[str],
    violations: Violations,
    grid: Grid,
    price_at: PriceAt | None = None,
    export_price_at: PriceAt | None = None,
) -> dict[str, Any]:
    """Ready for JSON. Prices are per kWh, and are asked for each 5-minute step."""
    grid.integrate()
    forced_s = grid.overload_runs_s(forced=True)
    earned = _cost(grid.exported_kwh, export_price_at) if export_price_at else 0.0
    return {
        "chargers": {version: counts[version] for version in ("1.6", "2.0.1")},
        **{name: counts[name] for name in _COUNTS},
        "violations": violations.report(),
        "energy_delivered_kwh": grid.delivered_kwh,
        "energy_imported_kwh": math.fsum(grid.imported_kwh.values()),
        "energy_exported_kwh": math.fsum(grid.exported_kwh.values()),
        "cost": _cost(grid.imported_kwh, price_at) - earned if price_at else None,
        "grid_limit_kw": site.premises.grid_limit_kw,
        "grid_peak_kw": grid.peak_kw,
        "grid_step_peak_kw": max(grid.imported_kwh.values(), default=0.0) * 3600 / STEP_S,
        "grid_over_limit_s": grid.over_limit_s,
        "grid_longest_over_limit_s": grid.longest_over_limit_s,
        "circuit_overload_s": math.fsum(grid.overload_runs_s(forced=False)),
        "forced_overload_s": math.fsum(forced_s),
        "longest_forced_overload_s": max(forced_s, default=0.0),
    }


def _cost(energy_kwh: Mapping[int, float], price_at: PriceAt) -> float:
    return math.fsum(kwh * (price_at((step + 0.5) * STEP_S) or 0.0) for step, kwh in energy_kwh.items() if kwh)
