"""The feeds that a site file asks for."""

from functools import partial

from classcharge.config import Site
from classcharge.config.energy import Pv
from classcharge.csms.feeds.cache import FeedValues
from classcharge.csms.feeds.feed import FeedSpec
from classcharge.csms.feeds.services import forecast_requests, url_requests
from classcharge.importers.prices import parse_prices
from classcharge.importers.pv import parse_pv
from classcharge.importers.reading import FileImport

_USUAL_MINUTES = 60
_SOLCAST_MINUTES = 180
"""Its free plan allows ten calls a day, for all of an account's arrays together."""


def price_spec(site: Site) -> FeedSpec | None:
    tariff = site.tariff
    if tariff is None or not tariff.has_source:
        return None
    return FeedSpec(
        name="prices",
        source=tariff,
        timezone=site.premises.timezone,
        context=tariff.currency,
        refresh_s=60 * (tariff.refresh_minutes or _USUAL_MINUTES),
        requests=partial(url_requests, tariff),
        parse=lambda data, reading: FeedValues(parse_prices(data, reading, tariff.currency).series),
    )


def forecast_spec(site: Site, array: Pv, number: int) -> FeedSpec | None:
    given = array.forecast
    if not given.has_source:
        return None

    def parse(data: bytes, reading: FileImport) -> FeedValues:
        power = parse_pv(data, reading, [array])
        return FeedValues(power.series, power.low)

    solcast_minutes = _SOLCAST_MINUTES * sum(other.forecast.service == "solcast" for other in site.pv)
    return FeedSpec(
        name=f"pv_forecast_{number}",
        source=given,
        timezone=site.premises.timezone,
        context=(array.peak_kw, given.latitude, given.longitude, given.tilt_deg, given.azimuth_deg),
        refresh_s=60 * (given.refresh_minutes or (solcast_minutes if given.service == "solcast" else _USUAL_MINUTES)),
        requests=partial(forecast_requests, array),
        parse=parse,
    )
