"""The responses of Forecast.Solar, Solcast and Open-Meteo, as power in kW."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta, timezone, tzinfo
from typing import Any

import numpy as np

from classcharge.config.energy import Pv
from classcharge.controller.forecasts.pv.sun import Plane
from classcharge.controller.series import Floats, Series
from classcharge.importers.document import JsonObject, member, objects, records_table
from classcharge.importers.durations import duration_s
from classcharge.importers.intervals import table_series
from classcharge.importers.reading import FileImport, quoted
from classcharge.importers.time_zones import named_zone

_IRRADIANCE = ("global_tilted_irradiance", "shortwave_radiation")


def read_forecast(
    document: JsonObject, reading: FileImport, arrays: Sequence[Pv]
) -> tuple[Series, Series | None] | None:
    """The power and, if the service gives it, its tenth percentile. None if this is no known response."""
    refusal = document.get("reason") or member(document, "response_status", "message")
    if refusal or member(document, "message", "type") == "error":
        raise reading.error(f"the service answered {quoted(str(refusal or member(document, 'message', 'text')))}")
    if isinstance(watts := member(document, "result", "watts"), dict):
        zone = named_zone(str(member(document, "message", "info", "timezone")))
        points = _column([{"time": time, "W": power} for time, power in watts.items()], reading, zone)
        return _between_points(points, points.values / 1000), None
    if periods := objects(document.get("forecasts") or document.get("estimated_actuals")):
        key = "pv_power_rooftop" if "pv_power_rooftop" in periods[0] else "pv_estimate"
        low = _solcast(periods, key + "10", reading) if periods[0].get(key + "10") is not None else None
        return _solcast(periods, key, reading), low
    if "utc_offset_seconds" in document:
        return _open_meteo(document, reading, arrays), None
    return None


def _column(records: list[JsonObject], reading: FileImport, zone: tzinfo | None = None) -> Series:
    return table_series(records_table(records, reading), 1, zone=zone)


def _between_points(points: Series, values: Floats) -> Series:
    """Values at instants, joined by straight lines."""
    return Series(points.starts[:-1], points.starts[1:], (values[:-1] + values[1:]) / 2)


def _solcast(periods: list[JsonObject], key: str, reading: FileImport) -> Series:
    if length_s := duration_s(str(periods[0].get("period"))):
        reading.options = reading.options.model_copy(update={"interval_minutes": length_s / 60})
    edge = "period_end" if "period_end" in periods[0] else "period_start"
    return _column([{edge: period.get(edge), key: period.get(key)} for period in periods], reading)


def _open_meteo(document: JsonObject, reading: FileImport, arrays: Sequence[Pv]) -> Series:
    """A variable ending in "_instant" holds at its time; any other is the mean of the interval before it."""
    if not arrays:
        raise reading.error("this is irradiance, which becomes power only with a [pv] section in the site file")
    offered = (
        (block, name, suffix)
        for block in (document.get("minutely_15"), document.get("hourly"))
        for name in _IRRADIANCE
        for suffix in ("", "_instant")
        if isinstance(member(block, name + suffix), list) and isinstance(member(block, "time"), list)
    )
    block, name, suffix = next(offered, (None, "", ""))
    if block is None:
        raise reading.error(f"ask Open-Meteo for {' or '.join(_IRRADIANCE)}, hourly or minutely_15")
    offset_s, latitude, longitude = (
        _number(document, key, limit, reading)
        for key, limit in (("utc_offset_seconds", 86_399), ("latitude", 90), ("longitude", 180))
    )

    def variable(values: list[Any]) -> Series:
        records = [{"time" if suffix else "end": t, "W/m2": v} for t, v in zip(block["time"], values, strict=False)]
        return _column(records, reading, timezone(timedelta(seconds=offset_s)))

    light = variable(block[name + suffix])
    planes = [Plane.of(array, (latitude, longitude)) for array in arrays]
    if name == "global_tilted_irradiance":
        powers = [plane.converted_kw(light.values) for plane in planes]
    else:
        given = block.get("diffuse_radiation" + suffix)
        diffuse = variable(given) if isinstance(given, list) else None
        diffuse_w_m2 = diffuse.values if diffuse and len(diffuse) == len(light) else None
        instants = light.starts if suffix else (light.starts + light.ends) / 2
        powers = [plane.power_kw(instants, light.values, diffuse_w_m2) for plane in planes]
    power_kw = np.sum(powers, axis=0)
    return _between_points(light, power_kw) if suffix else replace(light, values=power_kw)


def _number(document: JsonObject, key: str, limit: float, reading: FileImport) -> float:
    value = document.get(key)
    if not isinstance(value, int | float) or not abs(value) <= limit:
        raise reading.error(f"{key} is missing or out of range")
    return value
