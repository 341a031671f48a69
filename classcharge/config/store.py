"""Where state and sessions are kept."""

import ssl
from dataclasses import dataclass, field
from typing import Annotated, Self
from urllib.parse import parse_qs, unquote, urlsplit

from pydantic import AfterValidator, Field, SecretStr, model_validator

from classcharge.config.client_tls import client_context
from classcharge.config.section import Positive, Secret, Section, SitePath

_SCHEMES = ("redis", "rediss", "redis+sentinel", "rediss+sentinel", "unix")


@dataclass(frozen=True, kw_only=True)
class StoreAddress:
    """What a store's URL says. It prints without its credentials."""

    hosts: tuple[tuple[str, int], ...] = ()
    """The server, or with `service` the Sentinels that know it."""
    service: str | None = None
    socket_path: str | None = None
    tls: bool = False
    database: int = 0
    username: str | None = None
    password: str | None = field(default=None, repr=False)

    def __str__(self) -> str:
        place = self.socket_path or ",".join(f"{host}:{port}" for host, port in self.hosts)
        return f"{place}/{self.service}" if self.service else place


def parse_store_url(url: str) -> StoreAddress:
    """Raises ValueError, without quoting the URL, which may hold a password."""
    scheme = url.partition("://")[0]
    if scheme not in _SCHEMES:
        raise ValueError(f"must begin with one of {', '.join(f'{name}://' for name in _SCHEMES)}")
    try:
        return _parse(scheme, url.removeprefix(f"{scheme}://"))
    except ValueError:
        raise ValueError(
            "write redis://[USER:PASSWORD@]HOST[:PORT][/DB], unix:///PATH[?db=DB] or "
            "redis+sentinel://[USER:PASSWORD@]HOST:PORT,HOST:PORT/MASTER[/DB]"
        ) from None


def _parse(scheme: str, rest: str) -> StoreAddress:
    credentials, _, rest = rest.rpartition("@")
    username, _, password = credentials.partition(":")
    rest, _, query = rest.partition("?")
    place, *path = rest.rstrip("/").split("/")
    options = parse_qs(query, strict_parsing=True)
    database = options.pop("db", ["0"])[0]
    hosts, service, socket_path = [], None, None
    if scheme == "unix":
        socket_path, path = unquote(rest), []
    elif scheme.endswith("sentinel"):
        hosts = [_host(part, 26379) for part in place.split(",")]
        service, *path = path
    else:
        hosts = [_host(place, 6379)]
    (database,) = path or [database]
    if options or not database.isdigit() or not (hosts or socket_path) or (username and not password):
        raise ValueError
    return StoreAddress(
        hosts=tuple(hosts),
        service=service,
        socket_path=socket_path,
        tls=scheme.startswith("rediss"),
        database=int(database),
        username=unquote(username) or None,
        password=unquote(password) or None,
    )


def _host(text: str, default_port: int) -> tuple[str, int]:
    parts = urlsplit(f"//{text}")
    if not parts.hostname or "," in text:
        raise ValueError
    return parts.hostname, parts.port or default_port


def _checked(url: SecretStr) -> SecretStr:
    parse_store_url(url.get_secret_value())
    return url


class StoreSettings(Section):
    url: Annotated[Secret, AfterValidator(_checked)] | None = None
    """An external Redis or Valkey. Without it, an embedded server keeps its files in the data folder."""
    sentinel_username: str | None = None
    """The Sentinels' ACL user, if it is not their default one."""
    sentinel_password: Secret | None = None
    """What the Sentinels of a `redis+sentinel://` URL ask for, if anything."""
    ca_file: SitePath | None = None
    """The certificates that a `rediss://` server is checked against, in place of the system's."""
    cert_file: SitePath | None = None
    """A client certificate for the server and its Sentinels, which by default ask for one."""
    key_file: SitePath | None = None
    """The client certificate's key, unless it is in `cert_file`."""
    replicas: Annotated[int, Field(ge=0, le=16)] = 0
    """How many replicas of an external server must have a write before it counts as durable."""
    lease_s: Annotated[float, Field(ge=1, le=60)] = 6
    """How long a silent node keeps control of the site, and its chargers, on an external server."""
    sample_days: Positive = 14
    """How long the meter samples of a session are kept. The session itself stays; see `[privacy]`."""
    site_days: Positive = 90
    """How long the site's power, minute by minute, is kept."""
    audit_days: Positive = 400
    """How long the audit log is kept."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.sentinel_username and not self.sentinel_password:
            raise ValueError("sentinel_username needs a sentinel_password")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs a cert_file")
        if self.cert_file and not self._uses_tls:
            raise ValueError("cert_file needs a url that starts with rediss:// or rediss+sentinel://")
        return self

    @property
    def _uses_tls(self) -> bool:
        return self.url is not None and parse_store_url(self.url.get_secret_value()).tls

    def tls_context(self) -> ssl.SSLContext | None:
        """Raises InputError for a certificate that cannot be used."""
        return client_context("store", self.ca_file, self.cert_file, self.key_file) if self._uses_tls else None
