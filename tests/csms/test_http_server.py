"""The HTTP listener, with a stand-in for the application."""

import asyncio

import httpx
import pytest

from classcharge.csms.http_server import Readiness, bind, serve_http


async def test_a_request_that_still_waits_at_shutdown_ends_without_a_traceback(caplog):
    waiting = asyncio.Event()

    async def stuck(scope, receive, send):
        waiting.set()
        await asyncio.Future()

    async with httpx.AsyncClient(trust_env=False, timeout=60) as client:
        with bind("127.0.0.1:0") as listener:
            async with serve_http(listener, stuck, lambda: Readiness(None, in_control=True)):
                request = asyncio.create_task(client.get(f"http://127.0.0.1:{listener.getsockname()[1]}/"))
                await waiting.wait()
        with pytest.raises(httpx.TransportError):
            await request
    assert not [record for record in caplog.records if record.exc_info]
