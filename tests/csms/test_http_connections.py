"""Time-outs and the cap of the HTTP listener, with a stand-in for the application."""

import asyncio
from contextlib import AsyncExitStack, asynccontextmanager, suppress

import pytest

from classcharge.csms import http_connections, http_server
from classcharge.csms.descriptors import DescriptorShares
from classcharge.csms.http_server import Readiness, bind, serve_http

CAP = 4
CHUNK = b"x" * 2**16


class App:
    """/stream sends what is put in `events`, /export never ends, and any other path waits for its body."""

    def __init__(self):
        self.events, self.began, self.left = asyncio.Queue(), asyncio.Queue(), asyncio.Event()

    async def __call__(self, scope, receive, send):
        self.began.put_nowait(scope["path"])
        while (await receive()).get("more_body"):
            pass
        await send({"type": "http.response.start", "status": 200})
        if scope["path"] not in ("/stream", "/export"):
            await send({"type": "http.response.body", "body": b"done"})
            return
        sending = asyncio.create_task(self.feed(scope["path"], send))
        await receive()
        sending.cancel()
        self.left.set()

    async def feed(self, path, send):
        while True:
            body = await self.events.get() if path == "/stream" else CHUNK
            await send({"type": "http.response.body", "body": body, "more_body": True})
            await asyncio.sleep(0)


@pytest.fixture
def served(monkeypatch):
    """Yields the application and a way to connect. Only the time-outs that are named can pass."""

    @asynccontextmanager
    async def served(**patience_s):
        monkeypatch.setattr(http_connections, "CHECK_EVERY_S", 0.01)
        monkeypatch.setattr(http_connections, "PATIENCE_S", {"head": 999, "body": 999, "reader": 999} | patience_s)
        monkeypatch.setattr(http_server, "descriptor_shares", lambda: DescriptorShares(256, 1, CAP, 100))

        async def connect(sent=b"", source="127.0.0.1"):
            reader, writer = await asyncio.open_connection(*listener.getsockname(), local_addr=(source, 0))
            stack.callback(writer.close)
            writer.write(sent)
            return reader, writer

        app = App()
        with bind("127.0.0.1:0") as listener:
            serving = serve_http(listener, app, lambda: Readiness(None, in_control=True))
            async with serving, AsyncExitStack() as stack, asyncio.timeout(60):
                yield app, connect

    return served


def get(path):
    return f"GET {path} HTTP/1.1\r\nHost: x\r\n\r\n".encode()


def post(length):
    return f"POST / HTTP/1.1\r\nHost: x\r\nContent-Length: {length}\r\n\r\n".encode()


async def rest_of(reader):
    """Returns once the server has hung up."""
    with suppress(ConnectionError):
        return await reader.read()
    return b""


@pytest.mark.parametrize(("awaited", "sent"), [("head", b""), ("head", b"GET / HT"), ("body", post(9) + b"half")])
async def test_a_request_that_stalls_is_dropped(served, awaited, sent):
    async with served(**{awaited: 0.05}) as (_, connect):
        reader, _ = await connect(sent)
        assert await rest_of(reader) == b""


@pytest.mark.parametrize("before", [b"", get("/healthz")])
async def test_a_head_that_trickles_in_gains_no_time(served, before):
    async with served(head=0.3) as (_, connect):
        reader, writer = await connect(before + b"GET / HTTP/1.1\r\nX: ")
        ended = asyncio.create_task(rest_of(reader))
        for _ in range(2000):
            if not (await asyncio.wait([ended], timeout=0.005))[1]:
                break
            writer.write(b"x")
        assert ended.done()


async def test_a_slow_body_and_a_quiet_stream_outlast_every_time_out(served):
    async with served(head=0.3, body=0.3, reader=0.3) as (app, connect):
        (stream, _), (upload, writer) = await connect(get("/stream")), await connect(post(80))
        for _ in range(80):
            await asyncio.sleep(0.01)
            writer.write(b"x")
        await upload.readuntil(b"done")
        app.events.put_nowait(b"news")
        await stream.readuntil(b"news")


async def test_an_export_lasts_for_as_long_as_it_is_read(served):
    async with served(reader=0.5) as (app, connect):
        reader, _ = await connect(get("/export"))
        for _ in range(120):
            await reader.readexactly(2**20)
            await asyncio.sleep(0.01)
        assert not app.left.is_set()
        await app.left.wait()


async def test_past_the_cap_the_busiest_address_loses_its_oldest_idle_connection(served):
    async with served() as (app, connect):
        other, other_writer = await connect(source="127.0.0.2")
        stream, _ = await connect(get("/stream"))
        await app.began.get()
        (oldest, _), (newer, newer_writer) = await connect(), await connect()
        newcomer, _ = await connect(get("/healthz"))
        await newcomer.readuntil(b"200 OK")
        assert await rest_of(oldest) == b""
        for reader, writer in ((other, other_writer), (newer, newer_writer)):
            writer.write(get("/healthz"))
            await reader.readuntil(b"200 OK")
        app.events.put_nowait(b"news")
        await stream.readuntil(b"news")


async def test_a_newcomer_is_turned_away_only_while_all_are_being_served(served):
    async with served() as (app, connect):
        streams = [await connect(get("/stream")) for _ in range(CAP)]
        for reader, _ in streams:
            await reader.readuntil(b"200 OK")
        assert await rest_of((await connect(get("/healthz")))[0]) == b""
        streams[0][1].close()
        await app.left.wait()
        await (await connect(get("/healthz")))[0].readuntil(b"200 OK")


async def test_clients_that_do_not_read_cannot_hold_every_place(served):
    async with served() as (app, connect):
        for _ in range(CAP):
            await connect(get("/export"))
            await app.began.get()
        while b"200 OK" not in await rest_of((await connect(b"GET /healthz HTTP/1.0\r\n\r\n"))[0]):
            pass
        await app.left.wait()
