"""One HTTP request. A URL may hold a secret, so messages name only its host."""

import asyncio
import logging
from dataclasses import dataclass, field
from importlib.metadata import version
from urllib.parse import urlsplit

import httpx

from classcharge.errors import UnavailableError

MAX_BYTES = 8 * 2**20
_TIMEOUT_S = 30

logging.getLogger("httpx").setLevel(logging.WARNING)  # below that it logs every URL


@dataclass(frozen=True, repr=False)
class Request:
    url: str
    headers: dict[str, str] = field(default_factory=dict)

    @property
    def host(self) -> str:
        return urlsplit(self.url).hostname or ""


class DownloadRefusedError(UnavailableError):
    """A failure that an early retry would not mend: authorization, quota or size."""


async def download(request: Request) -> bytes:
    """Raises UnavailableError."""
    try:
        async with asyncio.timeout(_TIMEOUT_S), await asyncio.to_thread(_client, request) as client:  # noqa: SIM117
            async with client.stream("GET", request.url, headers=request.headers) as response:
                return await _body(response, request.host)
    except TimeoutError:
        raise UnavailableError(f"{request.host} did not answer within {_TIMEOUT_S} s") from None
    except httpx.ConnectError as error:
        raise UnavailableError(f"cannot connect to {request.host}: {error}") from None
    except (httpx.HTTPError, httpx.InvalidURL, UnicodeError) as error:
        raise UnavailableError(f"cannot get an answer from {request.host} ({type(error).__name__})") from None


def _client(request: Request) -> httpx.AsyncClient:
    """Slow, as it loads certificates. A redirect to another host drops Authorization, but would keep other secrets."""
    return httpx.AsyncClient(
        headers={"User-Agent": f"classcharge/{version('classcharge')}"},
        follow_redirects=set(request.headers) <= {"Authorization"},
        max_redirects=5,
        timeout=None,
    )


async def _body(response: httpx.Response, host: str) -> bytes:
    if not response.is_success:
        kind = DownloadRefusedError if response.status_code in (401, 402, 403, 429) else UnavailableError
        raise kind(f"{host} answered {response.status_code} {httpx.codes.get_reason_phrase(response.status_code)}")
    body = bytearray()
    async for chunk in response.aiter_bytes():
        body += chunk
        if len(body) > MAX_BYTES:
            raise DownloadRefusedError(f"{host} sent more than the limit of {MAX_BYTES >> 20} MB")
    return bytes(body)
