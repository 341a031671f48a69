"""Where prices and forecasts come from, and how to read a file that leaves something open."""

import codecs
import re
from datetime import date, timedelta
from typing import Annotated, Literal, Self
from urllib.parse import quote, urlsplit

from pydantic import Field, field_validator, model_validator

from classcharge.config.section import Positive, Secret, Section, SitePath, ZoneName

ColumnRole = Literal[
    "start", "end", "date", "value", "duration", "charger", "connector", "driver", "max_power", "requested", "deadline"
]

_PLACEHOLDER = re.compile(r"\{(\w*)(?::([^{}]*))?\}")
_DAY_OFFSETS = {"date": 0, "yesterday": -1, "today": 0, "tomorrow": 1, "day_after_tomorrow": 2}


class FileOptions(Section):
    """Settles what a file does not say. The same keys serve on the command line."""

    timezone: ZoneName | None = None
    """The zone of times that name none; the site's by default."""
    ignore_offsets: bool = False
    """Read every time as clock time in `timezone`, for a logger that writes the wrong UTC offset."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """Whether day, month or year comes first."""
    zone: str | None = None
    """The bidding zone to take from a file that has several, such as "DE-LU"."""
    auction: int | None = None
    """The sequence number of the auction to take from a file that has several."""
    unit: str | None = None
    """The unit of the values, such as "EUR/MWh", "ct/kWh", "kW", "Wh" or "kWh"; "kWh total" for a running total."""
    scale: float = 1
    """Multiplies every value: an exchange rate, a larger plant, or -1 for the other sign."""
    interval_minutes: Annotated[Positive, Field(le=527_040)] | None = None
    """How long each row holds, where the rows do not show it."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark."""
    encoding: str | None = None
    """The code page of text that is neither Unicode nor Windows-1252."""
    sheet: str | None = None
    """The sheet of a workbook."""
    columns: dict[ColumnRole, str] = Field(default_factory=dict)
    """The header or number of each column that is not recognised, such as { start = "Von", value = "Preis" }."""

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            return codecs.lookup(name).name if name and "a".encode(name) else None
        except (LookupError, ValueError):
            raise ValueError(f"{name!r} is not an encoding; use a name such as cp1250") from None

    def spell(self, key: str, value: str) -> str:
        """How the user would set an option, for messages."""
        prefix = "read_as" if key in FileOptions.model_fields else "read_as.columns"
        return f'{prefix}.{key} = "{value}"'


class Source(Section):
    """A file, a URL or a topic that is read again and again."""

    file: SitePath | None = None
    """A file, read again whenever it changes."""
    url: Secret | None = None
    """An http(s) address; may hold {token}, {date}, {today}, {tomorrow} and formats such as {today:%Y%m%d}."""
    topic: Annotated[str, Field(pattern=r"^[^#+\x00]+$")] | None = None
    """An MQTT topic whose messages hold what a file would."""
    token: Secret | None = None
    """Stands for {token} in the address; otherwise it is sent as a bearer token."""
    headers: dict[str, Secret] = Field(default_factory=dict)
    """Further HTTP headers."""
    refresh_minutes: Annotated[float, Field(ge=5, le=1440)] | None = None
    """How often the address is asked; hourly by default, and less often where a service's free plan requires it."""
    read_as: FileOptions = FileOptions()
    """Settles what the data leave open."""

    @property
    def has_source(self) -> bool:
        return any((self.file, self.url, self.topic))

    def address(self, day: date) -> str | None:
        """`url` with its placeholders filled in."""

        def fill(match: re.Match[str]) -> str:
            if match[1] == "token" and self.token:
                return quote(self.token.get_secret_value(), safe="")
            if match[1] not in _DAY_OFFSETS:
                known = ", ".join(f"{{{name}}}" for name in _DAY_OFFSETS)
                raise ValueError(f"url: {{{match[1]}}} has no value; there are {known} and, if token is set, {{token}}")
            return (day + timedelta(_DAY_OFFSETS[match[1]])).strftime(match[2] or "%Y-%m-%d")

        return _PLACEHOLDER.sub(fill, self.url.get_secret_value()) if self.url else None

    @model_validator(mode="after")
    def _one_usable_source(self) -> Self:
        if sum(source is not None for source in (self.file, self.url, self.topic)) > 1:
            raise ValueError("give only one of file, url and topic")
        if address := self.address(date(2000, 1, 1)):
            parts = urlsplit(address)
            if parts.scheme not in ("http", "https") or not parts.hostname:
                raise ValueError("url must start with http:// or https:// and name a host")
        secrets = [secret.get_secret_value() for secret in (self.token, *self.headers.values()) if secret]
        if not all(text.isascii() and text.isprintable() for text in (*secrets, *self.headers)):
            raise ValueError("token and headers must be printable ASCII on one line")
        return self
