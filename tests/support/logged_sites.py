"""Sites for the public session logs, which are kept beside the repository and not in it.

The logs come without a site, prices or PV. Each gets the JPL benchmark's prices and PV, moved to its own dates by the
local clock, and the benchmark's proportions: per kW of grid limit, 2/3 kW of PV and 2/3 kWh of battery.
"""

from dataclasses import dataclass
from datetime import date, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from classcharge.config import Site
from classcharge.controller.series import Series
from classcharge.importers.prices import read_prices
from classcharge.importers.pv import read_pv
from classcharge.importers.sessions import read_sessions
from classcharge.importers.site_file import load_site
from classcharge.simulator.replay.history import History

DATA = Path(__file__).parents[3] / "shared" / "data"
NOVEMBER = date(2019, 11, 1), date(2019, 11, 28)
_JPL_ZONE = ZoneInfo("America/Los_Angeles")
_JPL_GRID_KW = 150


@dataclass(frozen=True)
class Log:
    file: str
    timezone: str
    connectors: int
    amperes: int
    phases: int
    grid_limit_kw: float
    november: date = NOVEMBER[0]
    """The day that gets the prices and PV of the benchmark's first day."""


LOGS = {
    "sap": Log("sap_labs_france_workplace_2019_2020.csv", "Europe/Paris", 34, 32, 3, 250),
    "norway": Log("norway_apartments_2018_2020.csv", "Europe/Oslo", 35, 32, 1, 75),
    "boulder": Log("boulder_2019.csv", "America/Denver", 16, 30, 1, 50),
    "office": Log("acn_office001.json", "America/Los_Angeles", 8, 30, 1, 30),
    "asensio": Log("asensio_workplace_2014_2015.csv", "America/New_York", 20, 30, 1, 60, date(2015, 8, 7)),
    "perth": Log("perth_kinross_2016-09_2017-08.csv", "Europe/London", 14, 63, 3, 200, date(2017, 6, 2)),
}
SET_ASIDE = ("boulder", "asensio")
"""No change to the policy is chosen by these logs. They only check one that is finished."""


def jpl(data: Path = DATA) -> tuple[Site, History]:
    return load_site(data / "replay/site.toml"), History(
        sessions=read_sessions(data / "sessions/acn_jpl_2019-09_2019-12.csv").sessions,
        prices=read_prices(data / "replay/prices.csv").series,
        pv_kw=read_pv(data / "replay/pv.csv").series,
    )


def logged_site(log: Log, data: Path = DATA, *, bare: bool = False) -> tuple[Site, History]:
    """A bare site has neither PV nor a battery."""
    scale, zone, later = log.grid_limit_kw / _JPL_GRID_KW, ZoneInfo(log.timezone), log.november - NOVEMBER[0]
    charger = {"max_current_a": log.amperes, "phases": log.phases}
    rotations = ("L1L2L3", "L2L3L1", "L3L1L2")
    settings = {
        "site": {"timezone": log.timezone, "grid_limit_kw": log.grid_limit_kw},
        "chargers": [{"id": f"C{n}", "rotation": rotations[n % 3], **charger} for n in range(log.connectors)],
    }
    own = {"pv": {"peak_kw": 100 * scale}, "battery": {"capacity_kwh": 100 * scale, "max_power_kw": 50 * scale}}
    return Site.model_validate(settings if bare else settings | own), History(
        sessions=read_sessions(data / "sessions" / log.file, timezone=zone).sessions,
        prices=_moved(read_prices(data / "replay/prices.csv").series, zone, later, 1),
        pv_kw=None if bare else _moved(read_pv(data / "replay/pv.csv").series, zone, later, scale),
    )


def _moved(series: Series, zone: ZoneInfo, later: timedelta, scale: float) -> Series:
    step_s = series.ends[0] - series.starts[0]
    start = (datetime.fromtimestamp(series.starts[0], _JPL_ZONE) + later).replace(tzinfo=zone).timestamp()
    clocks = (datetime.fromtimestamp(start + step_s * index, zone) - later for index in range(len(series)))
    values = [series.at(clock.replace(tzinfo=_JPL_ZONE).timestamp()) or 0.0 for clock in clocks]
    return Series.regular(start, step_s, scale * np.array(values))
