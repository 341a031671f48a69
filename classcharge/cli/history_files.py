"""A site's records, read from the files that a command was given."""

from dataclasses import dataclass
from pathlib import Path

from classcharge.cli.file_options import print_remarks
from classcharge.config import Site
from classcharge.config.source import FileOptions
from classcharge.importers.prices import load_tariff, read_prices
from classcharge.importers.pv import read_load, read_pv
from classcharge.importers.reading import ImportResult
from classcharge.importers.sessions import read_sessions
from classcharge.simulator.replay import History


@dataclass(frozen=True, kw_only=True)
class ReadAs:
    """The user's options for each file."""

    sessions: FileOptions | None = None
    prices: FileOptions | None = None
    pv: FileOptions | None = None
    load: FileOptions | None = None


def read_history(
    site: Site,
    *,
    sessions: Path,
    prices: Path | None = None,
    pv: Path | None = None,
    load: Path | None = None,
    read_as: ReadAs | None = None,
) -> History:
    """Prints the readers' remarks. Without `prices`, those of the site's own price file count, if it names one."""
    read_as, timezone = read_as or ReadAs(), site.premises.timezone
    currency = site.tariff.currency if site.tariff else None
    log = read_sessions(sessions, read_as.sessions, timezone=timezone)
    market = read_prices(prices, read_as.prices, timezone=timezone, currency=currency) if prices else None
    produced = read_pv(pv, read_as.pv, timezone=timezone, arrays=site.pv) if pv else None
    building = read_load(load, read_as.load, timezone=timezone) if load else None
    results: list[ImportResult | None] = [log, market, produced, building]
    for result in filter(None, results):
        print_remarks(result)
    return History(
        sessions=log.sessions,
        prices=market.series if market else load_tariff(site).market,
        currency=market.currency if market else None,
        pv_kw=produced.series if produced else None,
        building_kw=building.series if building else None,
    )
