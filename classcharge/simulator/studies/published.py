"""Figures from Calafiore, Ambrosino, Della Rossa and El Ghaoui, Appendix E. They are shown, and never computed with."""

from classcharge.simulator.scenario.built_in import BUILT_IN
from classcharge.simulator.scenario.hub import Scenario
from classcharge.simulator.studies.indicators import Indicators, beside_fifs

# A value for each built-in scenario, in their order.
_CAMPAIGN: dict[str, dict[str, tuple[float, ...]]] = {
    "nominal": {
        "cost": (902.01, 2795.42, 1311.67, 893.15, 2711.98, 1402.08, 692.79, 2327.97, 1267.53),
        "energy_kwh": (13360, 29010, 16840, 13310, 29130, 16970, 12630, 29230, 16570),
        "price_per_kwh": (0.0675, 0.0963, 0.0779, 0.0670, 0.0931, 0.0826, 0.0548, 0.0796, 0.0765),
        "cost_saving_pct": (18.68, 10.67, 12.25, 19.04, 9.16, 10.36, 29.84, 18.18, 21.42),
        "saving_per_kwh_pct": (9.27, 4.65, 5.81, 9.46, 3.82, 4.07, 17.47, 13.67, 13.95),
        "cars": (902.6, 1857.8, 1097.1, 906.0, 1858.3, 1100.6, 900.6, 1854.9, 1097.5),
        "relative_delta_class_pct": (52.02, 53.76, 53.28, 51.83, 54.07, 53.45, 50.45, 53.79, 52.54),
        "fully_charged_pct": (21.64, 22.06, 21.90, 21.83, 22.24, 22.00, 21.40, 22.00, 21.69),
        "two_thirds_charged_pct": (62.47, 63.82, 63.56, 61.94, 64.20, 63.54, 61.09, 63.67, 62.64),
        "waiting_steps": (3.49, 1.98, 2.31, 3.87, 2.02, 2.32, 4.92, 1.31, 2.43),
        "grid_energy_kwh": (7680, 23320, 11170, 7630, 23440, 11290, 6950, 23560, 10910),
        "local_energy_kwh": (5680, 5680, 5670, 5680, 5700, 5670, 5680, 5670, 5670),
        "grid_peak_kw": (1960, 2050, 2200, 1970, 2080, 2190, 2050, 2190, 2170),
        "battery_exchange_kwh": (2340, 4980, 2790, 2980, 5450, 2550, 2500, 5590, 2330),
        "battery_max_exchange_kwh": (87.90, 91.67, 84.31, 91.39, 91.67, 91.67, 78.74, 91.61, 83.11),
    },
    "fifs": {
        "cost": (1109.48, 3129.86, 1495.59, 1103.93, 2986.30, 1565.72, 988.43, 2845.91, 1613.84),
        "energy_kwh": (14900, 30970, 18080, 14910, 30860, 18170, 14860, 30850, 18140),
        "price_per_kwh": (0.0744, 0.1010, 0.0827, 0.0740, 0.0968, 0.0861, 0.0664, 0.0922, 0.0889),
        "relative_delta_class_pct": (56.27, 56.76, 56.20, 56.04, 56.65, 56.26, 56.21, 56.62, 56.32),
        "fully_charged_pct": (22.25, 22.53, 22.27, 22.06, 22.52, 22.40, 22.35, 22.43, 22.33),
        "two_thirds_charged_pct": (65.00, 65.39, 64.85, 64.77, 65.24, 64.99, 65.00, 65.22, 65.19),
        "waiting_steps": (1.27, 0.80, 0.11, 0.14, 0.00, 0.11, 0.14, 0.00, 0.11),
        "grid_energy_kwh": (9210, 25290, 12370, 9230, 25160, 12470, 9180, 25170, 12440),
        "local_energy_kwh": (5690, 5680, 5700, 5680, 5700, 5710, 5680, 5680, 5710),
        "grid_peak_kw": (2200, 2060, 2190, 2200, 2040, 2190, 2200, 2050, 2190),
        "battery_exchange_kwh": (180, 10, 180, 170, 10, 170, 190, 10, 170),
        "battery_max_exchange_kwh": (87.90, 0.23, 20.41, 14.31, 0.10, 19.64, 15.96, 0.19, 20.57),
    },
}


def published(scenario: Scenario, policy: str) -> Indicators | None:
    """The paper's means, if it has any for exactly this scenario and policy."""
    if BUILT_IN.get(scenario.name) != scenario or policy not in _CAMPAIGN:
        return None
    column = list(BUILT_IN).index(scenario.name)
    own: Indicators = {key: values[column] for key, values in _CAMPAIGN[policy].items()}
    fifs: Indicators = {key: values[column] for key, values in _CAMPAIGN["fifs"].items()}
    return beside_fifs(own, fifs) | own
