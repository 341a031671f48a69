"""The paper's nine scenarios.

The paper gives these inputs only as figures, so they are a reconstruction. Prices are public: hourly means for Italy
in June 2025 (Ember, CC BY 4.0) and December 2025 (GME), and Vietnam's business tariff of May 2025 (EVN). The arrival
rates and the bell of entry classes were fitted to the paper's FIFS results, and to nothing that its controller did.
"""

from classcharge.simulator.scenario.hub import Scenario

# fmt: off
_ARRIVALS_PER_HOUR = {
    "office": (0, 0, 0, 0, 0, 11, 68, 161, 154, 79, 56, 81, 98, 71, 46, 37, 28, 11, 2, 0, 0, 0, 0, 0),
    "city": (0, 0, 41, 49, 72, 95, 102, *[103] * 12, 101, 94, 70, 0, 0),
    "leisure": (0, 0, 0, 0, 0, 2, 9, 34, 57, 63, 64, 64, 64, 65, 71, 112, 165, 126, 75, 62, 47, 19, 0, 0),
}
_JUNE = (
    0.12633, 0.12366, 0.12156, 0.12053, 0.12036, 0.12094, 0.12471, 0.12808, 0.12703, 0.12233, 0.11556, 0.11277,
    0.10821, 0.10751, 0.10921, 0.11168, 0.11679, 0.12312, 0.12972, 0.13865, 0.14386, 0.13980, 0.13325, 0.12767,
)
_DECEMBER = (
    0.10516, 0.10115, 0.10008, 0.09863, 0.09800, 0.10152, 0.11032, 0.12309, 0.12699, 0.12349, 0.11680, 0.11296,
    0.10968, 0.10996, 0.11657, 0.12459, 0.13099, 0.13518, 0.13351, 0.13162, 0.12417, 0.11834, 0.11321, 0.10573,
)
# fmt: on
_GAMMA = {"june": (4.4, 4.6, 4.3), "december": (4.3, 4.5, 4.5), "vietnam": (3.6, 4.3, 4.4)}
_VND_PER_EUR = 30_000


def _vietnam_vnd(hour: float) -> int:
    if hour < 4 or hour >= 22:
        return 1609
    return 5025 if 9.5 <= hour < 11.5 or 17 <= hour < 20 else 2887


_PRICES = {
    "june": _JUNE,
    "december": _DECEMBER,
    "vietnam": tuple(_vietnam_vnd(half_hour / 2) / _VND_PER_EUR for half_hour in range(48)),
}

BUILT_IN = {
    f"{market}-{place}": Scenario(name=f"{market}-{place}", arrivals_per_hour=rates, price_per_kwh=prices, gamma=gamma)
    for market, prices in _PRICES.items()
    for (place, rates), gamma in zip(_ARRIVALS_PER_HOUR.items(), _GAMMA[market], strict=True)
}
