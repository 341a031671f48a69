"""The indicators of the paper's Appendix E, for one day and over many."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from classcharge.controller.series import Floats
from classcharge.simulator.scenario.hub import Scenario
from classcharge.simulator.studies.simulation import DayRecord

Indicators = dict[str, float | None]
"""None where one is undefined, such as the price per kWh of a day without cars."""


@dataclass(frozen=True, slots=True)
class Indicator:
    title: str
    unit: str
    """`$` stands for the currency."""
    decimals: int

    def label(self, currency: str) -> str:
        return f"{self.title} ({self.unit.replace('$', currency)})" if self.unit else self.title

    def show(self, value: float | None) -> str:
        return "-" if value is None else f"{round(value, self.decimals) + 0.0:,.{self.decimals}f}"


INDICATORS = {
    "cost": Indicator("Cost", "$", 1),
    "energy_kwh": Indicator("Energy delivered", "kWh", 0),
    "price_per_kwh": Indicator("Price", "$/kWh", 4),
    "cost_saving_pct": Indicator("Cost saving", "%", 1),
    "saving_per_kwh_pct": Indicator("Saving per kWh", "%", 1),
    "energy_vs_fifs_pct": Indicator("Energy delivered", "% of FIFS", 1),
    "cars": Indicator("Cars", "", 1),
    "relative_delta_class_pct": Indicator("Relative delta class", "%", 1),
    "delta_class_vs_fifs_points": Indicator("Relative delta class against FIFS", "points", 1),
    "fully_charged_pct": Indicator("Fully charged", "%", 1),
    "two_thirds_charged_pct": Indicator("Two thirds charged", "%", 1),
    "never_charged_pct": Indicator("Never charged", "%", 1),
    "waiting_steps": Indicator("Wait before charging", "steps", 2),
    "grid_energy_kwh": Indicator("Energy from the grid", "kWh", 0),
    "price_per_bought_kwh": Indicator("Price of grid energy", "$/kWh", 4),
    "local_energy_kwh": Indicator("Energy from PV and battery", "kWh", 0),
    "grid_peak_kw": Indicator("Grid peak", "kW", 0),
    "battery_exchange_kwh": Indicator("Battery exchange", "kWh", 0),
    "battery_max_exchange_kwh": Indicator("Largest battery exchange in a step", "kWh", 1),
    "objective": Indicator("Objective J", "$", 0),
}


def measure(record: DayRecord) -> Indicators:
    """Cars that are still parked at midnight count with the class they have then."""
    scenario, stays = record.day.scenario, record.stays
    flows = energy_indicators(scenario, record.cars_kw, record.grid_kw, record.battery_kw)
    in_need = [stay for stay in stays if stay.visit.entry_class]
    return flows | {
        "cars": len(stays),
        "relative_delta_class_pct": _mean([100 * stay.car.delivered_kwh / stay.need_kwh for stay in in_need]),
        "fully_charged_pct": _mean([100 * (stay.current_class == 0) for stay in stays]),
        "two_thirds_charged_pct": _mean([100 * (3 * stay.current_class <= scenario.top_class) for stay in stays]),
        "never_charged_pct": _mean([100 * (stay.car.delivered_kwh == 0) for stay in in_need]),
        "waiting_steps": _mean([stay.idle_steps for stay in in_need if stay.car.delivered_kwh]),
        "objective": (flows["cost"] or 0.0) - scenario.gamma * float(record.satisfaction.sum()),
    }


def energy_indicators(scenario: Scenario, cars_kw: Floats, grid_kw: Floats, battery_kw: Floats) -> Indicators:
    hours = scenario.step_s / 3600
    cost, energy_kwh = float(scenario.prices() @ grid_kw) * hours, float(cars_kw.sum()) * hours
    return {
        "cost": cost,
        "energy_kwh": energy_kwh,
        "price_per_kwh": ratio(cost, energy_kwh),
        "grid_energy_kwh": float(grid_kw.sum()) * hours,
        "price_per_bought_kwh": ratio(cost, float(grid_kw.sum()) * hours),
        "local_energy_kwh": float((cars_kw - grid_kw).sum()) * hours,
        "grid_peak_kw": float(grid_kw.max()),
        "battery_exchange_kwh": float(np.abs(battery_kw).sum()) * hours,
        "battery_max_exchange_kwh": float(np.abs(battery_kw).max()) * hours,
    }


def beside_fifs(own: Indicators, fifs: Indicators) -> Indicators:
    """Every indicator, with those that compare a policy with FIFS on the same day."""

    def gain(key: str) -> float | None:
        ours, theirs = own[key], fifs[key]
        return None if ours is None or theirs is None else ours - theirs

    def saving_pct(key: str) -> float | None:
        return ratio(gain(key), abs(fifs[key] or 0.0), -100)

    compared = own | {
        "cost_saving_pct": saving_pct("cost"),
        "saving_per_kwh_pct": saving_pct("price_per_kwh"),
        "energy_vs_fifs_pct": ratio(own["energy_kwh"], fifs["energy_kwh"], 100),
        "delta_class_vs_fifs_points": gain("relative_delta_class_pct"),
    }
    return {key: compared.get(key) for key in INDICATORS}


def ratio(part: float | None, whole: float | None, scale: float = 1.0) -> float | None:
    return None if part is None or whole is None or abs(whole) < 1e-9 else scale * part / whole + 0.0


def sample(runs: Sequence[Indicators], key: str) -> list[float]:
    """An indicator's values, from the runs in which it is defined."""
    return [value for run in runs if (value := run[key]) is not None]


def means(runs: Sequence[Indicators]) -> Indicators:
    return {key: _mean(sample(runs, key)) for key in INDICATORS}


def margins(runs: Sequence[Indicators]) -> Indicators:
    """Half the width of each mean's 95 % confidence interval, by Student's t."""

    def margin(values: list[float]) -> float | None:
        count = len(values)
        return float(stdtrit(count - 1, 0.975) * np.std(values, ddof=1) / np.sqrt(count)) if count > 1 else None

    return {key: margin(sample(runs, key)) for key in INDICATORS}


def _mean(values: Sequence[float]) -> float | None:
    return float(np.mean(values)) if values else None
