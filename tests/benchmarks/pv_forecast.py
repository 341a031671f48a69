"""The PV forecast without a provider, against two naive ones, on measured power.

    python -m tests.benchmarks.pv_forecast FILE --timezone TZ

Errors are mean absolute ones in daylight, as a share of the mean power then.
"""

import argparse
from pathlib import Path

import numpy as np

from classcharge.config.energy import Pv
from classcharge.controller.forecasts.pv.forecaster import PvForecaster
from classcharge.importers.pv import read_pv

LEADS = {"15 min": 1, "1 h": 4, "4 h": 16, "24 h": 96}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--timezone", required=True)
    arguments = parser.parse_args()
    series = read_pv(arguments.file, timezone=arguments.timezone).series
    start = series.starts[0] // 900 * 900
    actual = series.means(start, 900, int((series.ends[-1] - start) // 900))
    forecaster = PvForecaster([Pv(peak_kw=series.values.max())], arguments.timezone)
    rows = {lead: [] for lead in LEADS.values()}
    for slot, power_kw in enumerate(actual[:-96]):
        forecaster.observe(start + 900 * slot, power_kw)
        if slot >= 96:
            mean, low = forecaster.forecast(start + 900 * (slot + 1), 900, 96)
            for lead, found in rows.items():
                found.append((actual[slot + lead], mean[lead - 1], actual[slot + lead - 96], power_kw, low[lead - 1]))
    print("| Ahead | Forecast | As a day before | As now | Lower bound reached |\n|---|---|---|---|---|")
    for name, lead in LEADS.items():
        table = np.array(rows[lead])
        came, *guesses, low = table[np.isfinite(table).all(axis=1) & (table[:, 0] > 0)].T
        errors = " | ".join(f"{abs(guess - came).mean() / came.mean():.0%}" for guess in guesses)
        print(f"| {name} | {errors} | {(came >= low).mean():.0%} |".replace("%", " %"))


if __name__ == "__main__":
    main()
