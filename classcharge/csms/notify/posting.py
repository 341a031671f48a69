"""What the webhooks share. Their addresses may hold a secret, so messages never show one."""

import asyncio
from collections.abc import Awaitable, Callable

import httpx

_GATHER_S = 1.0
"""Real seconds, as are the next two. A power cut raises an alarm for every charger, and makes one post."""
_TIMEOUT_S = 15
_LAST_RETRY_S = 300


async def keep_posting(news: asyncio.Event, send: Callable[[httpx.AsyncClient], Awaitable[bool]]) -> None:
    """Calls `send` soon after there is news, and again, ever less often, until it returns true."""
    async with await asyncio.to_thread(httpx.AsyncClient, timeout=None) as client:
        pause_s = _GATHER_S
        while True:
            await news.wait()
            await asyncio.sleep(pause_s)
            news.clear()
            if await send(client):
                pause_s = _GATHER_S
            else:
                pause_s = min(2 * pause_s, _LAST_RETRY_S)
                news.set()


async def post(client: httpx.AsyncClient, url: str, body: object) -> str | None:
    """Returns what went wrong."""
    try:
        async with asyncio.timeout(_TIMEOUT_S), client.stream("POST", url, json=body) as response:
            return None if response.is_success else f"it answered {response.status_code}"
    except TimeoutError:
        return f"it did not answer within {_TIMEOUT_S} s"
    except (httpx.HTTPError, httpx.InvalidURL, UnicodeError) as error:
        return f"it cannot be reached ({type(error).__name__})"
