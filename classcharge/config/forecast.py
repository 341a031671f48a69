"""Where a PV forecast comes from."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from classcharge.config.source import Source


class PvForecast(Source):
    """Without a service, file, URL or topic, the forecast comes from the sun's path and the site's own readings."""

    service: Literal["forecast.solar", "open-meteo", "solcast"] | None = None
    """A forecast service whose address is known."""
    resource_id: Annotated[str, Field(pattern=r"^[\w-]+$")] | None = None
    """Solcast's id of the rooftop site."""
    latitude: Annotated[float, Field(ge=-90, le=90)] | None = None
    """Degrees north; by default that of the time zone's city."""
    longitude: Annotated[float, Field(ge=-180, le=180)] | None = None
    """Degrees east; by default that of the time zone's city."""
    tilt_deg: Annotated[float, Field(ge=0, le=90)] = 25
    """The panels' slope; 0 is flat."""
    azimuth_deg: Annotated[float, Field(ge=0, le=360)] | None = None
    """The compass bearing that the panels face: 90 is east, 180 south. Towards the equator by default."""

    @property
    def has_source(self) -> bool:
        return self.service is not None or super().has_source

    def bearing_deg(self, latitude: float) -> float:
        if self.azimuth_deg is not None:
            return self.azimuth_deg
        return 180 if latitude >= 0 else 0

    @model_validator(mode="after")
    def _service_has_what_it_needs(self) -> Self:
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("give both latitude and longitude, or neither")
        if self.service and super().has_source:
            raise ValueError("give only one of service, file, url and topic")
        if self.service == "solcast" and not (self.resource_id and self.token):
            raise ValueError("solcast needs resource_id and token")
        if self.service in ("forecast.solar", "open-meteo") and self.latitude is None:
            raise ValueError(f"{self.service} needs latitude and longitude")
        return self
