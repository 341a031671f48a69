"""The HTTP requests for a price URL and for each PV forecast service."""

from datetime import date, timedelta
from urllib.parse import quote, urlencode

from classcharge.config.energy import Pv
from classcharge.config.source import Source
from classcharge.csms.feeds.download import Request

FORECAST_SOLAR = "https://api.forecast.solar"
OPEN_METEO = "https://api.open-meteo.com"
OPEN_METEO_PAID = "https://customer-api.open-meteo.com"
SOLCAST = "https://api.solcast.com.au"


def url_requests(source: Source, today: date) -> list[Request]:
    """A URL with {date} is requested for today, and then for tomorrow."""
    if not source.url:
        return []
    url = source.url.get_secret_value()
    headers = _headers(source, bearer="{token}" not in url)
    days = [today, today + timedelta(1)] if "{date}" in url or "{date:" in url else [today]
    return [Request(address, headers) for day in days if (address := source.address(day))]


def forecast_requests(array: Pv, today: date) -> list[Request]:
    given = array.forecast
    if given.service is None:
        return url_requests(given, today)
    if given.service == "solcast":
        url = f"{SOLCAST}/rooftop_sites/{given.resource_id}/forecasts?format=json&hours=72"
        return [Request(url, _headers(given, bearer=True))]
    token = given.token.get_secret_value() if given.token else ""
    # Both count the azimuth from the south, with east negative, on either side of the equator.
    tilt, azimuth = round(given.tilt_deg), round(given.bearing_deg(given.latitude or 0) - 180)
    latitude, longitude = f"{given.latitude:.4f}", f"{given.longitude:.4f}"
    if given.service == "forecast.solar":
        path = (quote(token, safe=""), "estimate", latitude, longitude, str(tilt), str(azimuth), f"{array.peak_kw:g}")
        url = f"{FORECAST_SOLAR}/{'/'.join(filter(None, path))}?time=iso8601"
    else:
        query = {"latitude": latitude, "longitude": longitude, "tilt": tilt, "azimuth": azimuth}
        query |= {"minutely_15": "global_tilted_irradiance", "forecast_days": 3} | ({"apikey": token} if token else {})
        url = f"{OPEN_METEO_PAID if token else OPEN_METEO}/v1/forecast?{urlencode(query)}"
    return [Request(url, _headers(given, bearer=False))]


def _headers(source: Source, *, bearer: bool) -> dict[str, str]:
    token = {"Authorization": f"Bearer {source.token.get_secret_value()}"} if bearer and source.token else {}
    return token | {name: value.get_secret_value() for name, value in source.headers.items()}
