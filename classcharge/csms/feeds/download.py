"""One HTTP request. A URL may hold a secret, so messages name only its host."""

import asyncio
import logging
from contextlib import suppress
from dataclasses import dataclass, field
from importlib.metadata import version
from urllib.parse import urlsplit

import httpx

from classcharge.csms.feeds.refusals import DownloadRefusedError, refusal
from classcharge.errors import UnavailableError

MAX_BYTES = 8 * 2**20
_TIMEOUT_S = 30
_REFUSAL_BYTES = 4096

logging.getLogger("httpx").setLevel(logging.WARNING)  # below that it logs every URL


@dataclass(frozen=True, repr=False)
class Request:
    url: str
    headers: dict[str, str] = field(default_factory=dict)

    @property
    def host(self) -> str:
        return urlsplit(self.url).hostname or ""


async def download(request: Request, now: float) -> bytes:
    """Raises UnavailableError."""
    try:
        async with asyncio.timeout(_TIMEOUT_S), await asyncio.to_thread(_client, request) as client:  # noqa: SIM117
            async with client.stream("GET", request.url, headers=request.headers) as response:
                if not response.is_success:
                    raise refusal(request.host, response.status_code, response.headers, await _start(response), now)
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


async def _start(response: httpx.Response) -> str:
    """Of a refusal's body. Its status and headers count even if the body breaks off."""
    body = b""
    with suppress(httpx.HTTPError):
        async for chunk in response.aiter_bytes():
            if len(body := body + chunk) >= _REFUSAL_BYTES:
                break
    return body[:_REFUSAL_BYTES].decode(errors="replace")


async def _body(response: httpx.Response, host: str) -> bytes:
    body = bytearray()
    async for chunk in response.aiter_bytes():
        body += chunk
        if len(body) > MAX_BYTES:
            raise DownloadRefusedError(f"{host} sent more than the limit of {MAX_BYTES >> 20} MB")
    return bytes(body)
