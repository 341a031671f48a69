"""How commands reach a running central system, and how they show what it says."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import quote
from zoneinfo import ZoneInfo

import httpx
import typer
from rich.table import Table

from classcharge.cli.output import out
from classcharge.config.http import TOKEN_VARIABLE, Http, is_web_address
from classcharge.config.section import host_and_port
from classcharge.errors import ClassChargeError, InputError, UnavailableError
from classcharge.importers.site_file import load_site
from classcharge.text import printable

_PANEL = "Connection"
Url = Annotated[
    str | None,
    typer.Option(
        envvar="CLASSCHARGE_URL", help=f"The console's address. Needs {TOKEN_VARIABLE}.", rich_help_panel=_PANEL
    ),
]
SiteFile = Annotated[
    Path | None,
    typer.Option("--site", help="Gives the address and the token; site.toml if it is here.", rich_help_panel=_PANEL),
]
_TIMEOUT = httpx.Timeout(180, connect=10)
"""A charger may take minutes to report its configuration."""


class Remote:
    def __init__(self, url: str | None, site_file: Path | None) -> None:
        """The token of an implicit site.toml is sent only to that file's own address, never to `url`."""
        if site_file is None and url is None and Path("site.toml").is_file():
            site_file = Path("site.toml")
        settings = Http() if site_file is None else load_site(site_file).http
        listed = settings.admin_token or settings.reader_token
        token = os.environ.get(TOKEN_VARIABLE, "").strip() or (listed.get_secret_value() if listed else "")
        if not token:
            remedy = f"set {TOKEN_VARIABLE} to a token or an API key, or give --site a file with [http] admin_token"
            raise InputError(f"there is no token: {remedy}")
        if not (token.isascii() and token.isprintable()):
            raise InputError(f"{TOKEN_VARIABLE} may hold only printable ASCII characters")
        if url is not None and (not is_web_address(url) or "@" in url):
            raise InputError("--url: write an address such as http://127.0.0.1:8080")
        self._url = (url or _own_address(settings)).partition("#")[0].rstrip("/")
        self._client = httpx.Client(
            headers={"Authorization": f"Bearer {token}"},
            timeout=_TIMEOUT,
            trust_env=self._url.startswith("https://"),  # a proxy would see the token
        )

    @contextmanager
    def stream(
        self, method: str, path: str, params: dict[str, Any] | None = None, **body: Any
    ) -> Iterator[httpx.Response]:
        """Parameters that are None are left out."""
        given = {name: value for name, value in (params or {}).items() if value is not None}
        try:
            with self._client.stream(method, f"{self._url}/api/v1/{path}", params=given, **body) as response:
                if not response.is_success:
                    raise self._refusal(response)
                yield response
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            raise UnavailableError(f"no answer from {self._url}; is `serve` running there? ({error})") from None

    def call(self, method: str, path: str, params: dict[str, Any] | None = None, **body: Any) -> Any:
        with self.stream(method, path, params, **body) as response:
            return self._json(response) if response.status_code != 204 else None

    def items(self, path: str, most: int | None = None, **params: Any) -> list[Any]:
        items: list[Any] = []
        cursor = None
        while True:
            page = self.call("GET", path, params | {"cursor": cursor, "limit": min(most or 500, 500)})
            items += page["items"]
            if (cursor := page["next_cursor"]) is None or (most is not None and len(items) >= most):
                return items[:most]

    @cached_property
    def status(self) -> dict[str, Any]:
        status: dict[str, Any] = self.call("GET", "status")
        return status

    def local(self, instant: str | None) -> str:
        """Formats an instant in the site's time zone."""
        zone = ZoneInfo(self.status["timezone"])
        return "-" if instant is None else f"{datetime.fromisoformat(instant).astimezone(zone):%Y-%m-%d %H:%M}"

    def _json(self, response: httpx.Response) -> Any:
        response.read()
        if response.headers.get("content-type") != "application/json":
            raise UnavailableError(f"{self._url} answered {response.status_code}, and not as classcharge does")
        return response.json()

    def _refusal(self, response: httpx.Response) -> ClassChargeError:
        detail = printable(str(self._json(response).get("detail")))
        is_ours = response.is_client_error and response.status_code != 429
        return InputError(detail) if is_ours else UnavailableError(detail)


def _own_address(settings: Http) -> str:
    host, port = host_and_port(settings.listen)
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def segment(text: str) -> str:
    """Escapes text as one segment of a URL path."""
    return quote(text, safe="", errors="replace").replace(".", "%2E")


def as_text(value: object) -> str:
    """Formats a value, with control characters escaped since it may come from a charger."""
    if isinstance(value, float):
        return f"{value:.2f}"
    return "-" if value is None else printable(str(value))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    table = Table(box=None, pad_edge=False)
    for title in header:
        table.add_column(title, overflow="fold")
    for row in rows:
        table.add_row(*map(as_text, row))
    if not out.is_terminal:
        out.width = 1000  # one line for each row, for grep
    out.print(table)
