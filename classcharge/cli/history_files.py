"""A site's records, read from the files that a command was given."""

from pathlib import Path

from classcharge.cli.options import file_options, print_remarks
from classcharge.config import Site
from classcharge.importers.prices import read_prices, read_site_prices
from classcharge.importers.pv import read_load, read_pv
from classcharge.importers.reading import ImportResult
from classcharge.importers.sessions import read_sessions
from classcharge.simulator.replay.history import History

GivenFile = tuple[Path | None, list[str] | None]
"""A file if one was given, and the KEY=VALUE pairs that say how to read it."""


def read_history(
    site: Site,
    sessions: tuple[Path, list[str] | None],
    prices: GivenFile,
    pv: GivenFile,
    load: GivenFile = (None, None),
) -> History:
    """Prints the readers' remarks. Without `prices`, those of the site's own price file count, if it names one."""
    given = {"--sessions-as": sessions, "--prices-as": prices, "--pv-as": pv, "--load-as": load}
    sessions_as, prices_as, pv_as, load_as = (file_options(flag, pairs) for flag, (_, pairs) in given.items())
    timezone, currency = site.premises.timezone, site.tariff.currency if site.tariff else None
    log = read_sessions(sessions[0], sessions_as, timezone=timezone)
    market = read_prices(prices[0], prices_as, timezone=timezone, currency=currency) if prices[0] else None
    produced = read_pv(pv[0], pv_as, timezone=timezone, arrays=site.pv) if pv[0] else None
    building = read_load(load[0], load_as, timezone=timezone) if load[0] else None
    used_prices = market or read_site_prices(site)
    results: list[ImportResult] = [result for result in (log, used_prices, produced, building) if result]
    for result in results:
        print_remarks(result)
    return History(
        sessions=log.sessions,
        prices=used_prices.series if used_prices else None,
        currency=market.currency if market else None,
        pv_kw=produced.series if produced else None,
        building_kw=building.series if building else None,
        remarks=[remark for result in results for remark in result.remarks],
    )
