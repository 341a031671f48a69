"""The sun's position, and the power of a tilted PV array."""

import re
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from importlib.resources import files
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np

from classcharge.config.energy import Pv
from classcharge.controller.series import Floats

_PERFORMANCE_RATIO = 0.85
"""What is left after heat, cables and the inverter."""
_SOLAR_CONSTANT_W_M2 = 1361
_GROUND_ALBEDO = 0.2
_J2000 = 946_728_000


@dataclass(frozen=True, slots=True)
class Plane:
    """An array's size, location and orientation. Angles are in degrees."""

    peak_kw: float
    latitude: float
    longitude: float
    tilt: float
    bearing: float

    @classmethod
    def of(cls, array: Pv, default_place: tuple[float, float]) -> Self:
        given = array.forecast
        latitude = default_place[0] if given.latitude is None else given.latitude
        longitude = default_place[1] if given.longitude is None else given.longitude
        return cls(array.peak_kw, latitude, longitude, given.tilt_deg, given.bearing_deg(latitude))

    def clear_sky_kw(self, instants: Floats) -> Floats:
        """Meinel's beam under a cloudless sky, with a tenth of it again as diffuse light."""
        height, _ = self._cosines(instants)
        beam = np.where(height > 0, _SOLAR_CONSTANT_W_M2 * 0.7 ** (np.maximum(height, 0.02) ** -0.678), 0)
        return self.power_kw(instants, beam * (height + 0.1), beam * 0.1)

    def power_kw(self, instants: Floats, global_w_m2: Floats, diffuse_w_m2: Floats | None = None) -> Floats:
        """From irradiance on level ground, under an evenly bright sky."""
        height, facing = self._cosines(instants)
        height = np.maximum(height, 0.065)
        if diffuse_w_m2 is None:  # Orgill and Hollands' correlation with the clearness of the sky
            clearness = global_w_m2 / (_SOLAR_CONSTANT_W_M2 * height)
            diffuse_w_m2 = global_w_m2 * np.clip(1.557 - 1.84 * clearness, 0.177, 1 - 0.249 * clearness.clip(0, 1))
        sky_view = (1 + np.cos(np.radians(self.tilt))) / 2
        beam = np.maximum(global_w_m2 - diffuse_w_m2, 0) / height * facing
        return self.converted_kw(beam + diffuse_w_m2 * sky_view + global_w_m2 * _GROUND_ALBEDO * (1 - sky_view))

    def converted_kw(self, on_plane_w_m2: Floats) -> Floats:
        return self.peak_kw * np.clip(on_plane_w_m2 / 1000 * _PERFORMANCE_RATIO, 0, 1)

    def _cosines(self, instants: Floats) -> tuple[Floats, Floats]:
        """Of the sun's angle to the zenith and to the panels' normal; zero where it does not shine on them."""
        days = (instants - _J2000) / 86_400
        anomaly = np.radians(357.528 + 0.9856003 * days)
        ecliptic = np.radians(280.46 + 0.9856474 * days + 1.915 * np.sin(anomaly) + 0.02 * np.sin(2 * anomaly))
        obliquity, latitude, tilt, bearing = np.radians([23.44, self.latitude, self.tilt, self.bearing])
        declination = np.arcsin(np.sin(obliquity) * np.sin(ecliptic))
        ascension = np.arctan2(np.cos(obliquity) * np.sin(ecliptic), np.cos(ecliptic))
        hour_angle = np.radians(280.4606 + 360.98564737 * days + self.longitude) - ascension
        meridian = np.cos(declination) * np.cos(hour_angle)
        up = np.sin(latitude) * np.sin(declination) + np.cos(latitude) * meridian
        north = np.cos(latitude) * np.sin(declination) - np.sin(latitude) * meridian
        east = -np.cos(declination) * np.sin(hour_angle)
        facing = up * np.cos(tilt) + (north * np.cos(bearing) + east * np.sin(bearing)) * np.sin(tilt)
        return np.maximum(up, 0), np.maximum(facing, 0) * (up > 0)


@cache
def place_of(timezone: str) -> tuple[float, float]:
    """Latitude and longitude of a time zone's city; for a zone without one, 45 degrees north on its meridian."""
    table = files("tzdata").joinpath("zoneinfo", "zone.tab").read_text(encoding="utf-8")
    match = re.search(rf"\t([+-]\d\d)(\d\d)\d*([+-]\d\d\d)(\d\d)\d*\t{re.escape(timezone)}\s", table)
    if match:
        latitude, longitude = (int(match[i]) + int(match[i][0] + match[i + 1]) / 60 for i in (1, 3))
        return latitude, longitude
    offset_hhmm = min(float(datetime(2025, month, 1, tzinfo=ZoneInfo(timezone)).strftime("%z")) for month in (1, 7))
    return 45.0, offset_hhmm / 100 * 15
