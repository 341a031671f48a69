"""A site's records, read from the files that a command was given."""

from pathlib import Path

import numpy as np

from classcharge.cli.options import file_options, print_remarks
from classcharge.config import Site
from classcharge.config.source import FileOptions
from classcharge.importers.prices import read_prices, read_site_prices
from classcharge.importers.pv import Power, parse_pv, read_load
from classcharge.importers.reading import FileImport, ImportResult
from classcharge.importers.sessions import read_sessions
from classcharge.simulator.replay.history import History
from classcharge.simulator.replay.resizing import Sizes, arrays_of
from classcharge.text_files import read_bytes

GivenFile = tuple[Path | None, list[str] | None]
"""A file if one was given, and the KEY=VALUE pairs that say how to read it."""


def read_history(
    site: Site,
    sessions: GivenFile,
    prices: GivenFile,
    pv: GivenFile,
    load: GivenFile = (None, None),
    pv_peak_kw: float | None = None,
) -> History:
    """Prints the readers' remarks. Without `prices`, those of the site's own price file count, if it names one.

    The PV file is taken to be that of an array of `pv_peak_kw`, or else of the site's.
    """
    given = {"--sessions-as": sessions, "--prices-as": prices, "--pv-as": pv, "--load-as": load}
    sessions_as, prices_as, pv_as, load_as = (file_options(flag, pairs) for flag, (_, pairs) in given.items())
    timezone, currency = site.premises.timezone, site.tariff.currency if site.tariff else None
    log = read_sessions(sessions[0], sessions_as, timezone=timezone) if sessions[0] else None
    market = read_prices(prices[0], prices_as, timezone=timezone, currency=currency) if prices[0] else None
    pv_peak_kw = pv_peak_kw or Sizes.of(site).pv_kw
    produced, ignores_peak = _read_pv(pv[0], pv_as, site, pv_peak_kw) if pv[0] else (None, False)
    building = read_load(load[0], load_as, timezone=timezone) if load[0] else None
    used_prices = market or read_site_prices(site)
    results: list[ImportResult] = [result for result in (log, used_prices, produced, building) if result]
    for result in results:
        print_remarks(result)
    return History(
        sessions=log.sessions if log else (),
        prices=used_prices.series if used_prices else None,
        currency=market.currency if market else None,
        pv_kw=produced.series if produced else None,
        pv_peak_kw=pv_peak_kw,
        pv_ignores_peak=ignores_peak,
        building_kw=building.series if building else None,
        remarks=[remark for result in results for remark in result.remarks],
    )


def _read_pv(path: Path, options: FileOptions, site: Site, peak_kw: float) -> tuple[Power, bool]:
    """Also whether a larger array gets the same power from it, which it does not from irradiance or kW per kWp."""
    data = read_bytes(path)
    power, larger = (
        parse_pv(data, FileImport(path, options, site.premises.timezone), arrays_of(site, size_kw))
        for size_kw in (peak_kw, 2 * peak_kw)
    )
    return power, np.array_equal(power.series.values, larger.series.values)
