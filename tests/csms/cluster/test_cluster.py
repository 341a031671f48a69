"""Nodes in one process on a real Redis, with stand-ins for the gateway and the site."""

import asyncio
from contextlib import AsyncExitStack, asynccontextmanager

import httpx
import pytest
from starlette.requests import Request
from starlette.responses import Response, StreamingResponse

from classcharge.clock import Clock
from classcharge.csms.cluster.bus import pack, unpack
from classcharge.csms.cluster.cluster import Cluster
from classcharge.csms.contract.commands import RawCall, Reset, Result, SetProfile
from classcharge.csms.contract.dialect import Dialect
from classcharge.csms.contract.events import Answer, Connected, Disconnected, Metered, Ready, Sample
from classcharge.csms.contract.ports import Admission, LoggedFrame
from classcharge.csms.store import open_store
from classcharge.csms.store.changes import Put
from classcharge.errors import InputError, UnavailableError
from tests.support.stores import RedisServer, site_with
from tests.support.waiting import eventually

LEASE_S = 2
PROFILE = SetProfile(connector_id=1, purpose="default", periods=((0, 0.0), (600, 8.0)), start=5)
METERED = Metered(charger_id="CP1", received_at=9, connector_id=1, samples=(Sample(at=8, current_a=(1.0, 2.0, 3.0)),))


class Sockets:
    def __init__(self):
        self.links, self.sent, self.closed, self.waiting = {}, [], [], 0
        self.free = asyncio.Event()
        self.free.set()

    def replay(self):
        return list(self.links.values())

    async def send(self, charger_id, command):
        if isinstance(command, RawCall):
            raise InputError("no such action")
        self.waiting += 1
        await self.free.wait()
        self.sent.append((charger_id, command))
        return Result(outcome="accepted", data={"status": "Accepted"})

    async def frames(self, charger_id):
        return [LoggedFrame(at=1, direction="in", text=charger_id)]

    async def disconnect(self, charger_id, reason):
        self.closed.append(charger_id)


class Site:
    def __init__(self, chargers, store):
        self.chargers, self.store, self.events, self.responding = chargers, store, [], 0

    async def admission(self, charger_id):
        return Admission(security_profile=1, known_dialect=Dialect(unit="W")) if charger_id == "CP1" else None

    async def handle(self, event):
        await self.store.commit(Put("t", "k", 1))
        self.events.append(event)
        return Answer(transaction_id=7)

    async def app(self, scope, receive, send):
        request = Request(scope, receive)
        if request.url.path == "/stream":
            response = StreamingResponse(self.stream())
        else:
            response = Response(await request.body(), 201, {"x-seen": f"{request.url} {request.client.host}"})
        self.responding += 1
        try:
            await response(scope, receive, send)
        finally:
            self.responding -= 1

    async def stream(self):
        yield b"first"
        await asyncio.Event().wait()

    def told(self, kind):
        return [event.link_id for event in self.events if isinstance(event, kind)]


class Node(AsyncExitStack):
    site = None
    terms = 0

    async def start(self, url, folder, site_id):
        site = site_with(site_id, url=url, lease_s=LEASE_S)
        self.store = await self.enter_async_context(open_store(site, folder, Clock()))
        self.sockets, self.cluster = Sockets(), Cluster(self.store, site, Clock(), self.lead)
        self.running = await self.enter_async_context(self.cluster.joined(self.sockets))
        await eventually(lambda: self.cluster.attached)
        return self

    @asynccontextmanager
    async def lead(self, chargers):
        self.site, self.terms = Site(chargers, self.store), self.terms + 1
        try:
            yield self.site, self.site.app
        finally:
            self.site = None

    async def connect(self, link_id, at=1):
        self.sockets.links["CP1"] = event = Connected(charger_id="CP1", received_at=at, link_id=link_id, version="1.6")
        await self.cluster.handle(event)

    def stall(self):
        """Its renewals stop, as in a frozen process, until the event that is returned is set."""
        resume, renew = asyncio.Event(), self.cluster.lock.renew

        async def late(*arguments):
            await resume.wait()
            await renew(*arguments)

        self.cluster.lock.renew = late
        return resume


@pytest.fixture
def server(tmp_path):
    with RedisServer(tmp_path, "--appendfsync", "no") as server:
        yield server


@pytest.fixture
async def start(server, tmp_path):
    async with AsyncExitStack() as stack:

        async def start(site_id="site"):
            return await (await stack.enter_async_context(Node())).start(server.url, tmp_path, site_id)

        yield start


@pytest.mark.parametrize(
    "value", [PROFILE, METERED, Ready(charger_id="é", received_at=1, link_id="l", dialect=Dialect(step_a=0.1)), None]
)
def test_values_cross_unchanged(value):
    assert unpack(pack(value)) == value


def test_a_frame_is_sent_under_the_name_that_the_first_release_reads():
    assert pack(LoggedFrame(at=1, direction="in", text=""))[0] == "Frame"


async def test_events_reach_the_leader_and_commands_find_the_socket(start):
    leader, follower = await start(), await start()
    assert follower.site is None
    assert (await follower.cluster.admission("CP1")).known_dialect == Dialect(unit="W")
    assert await follower.cluster.admission("stranger") is None
    chargers = leader.site.chargers
    assert (await chargers.send("CP1", PROFILE)).outcome == "not_sent"
    await follower.connect("a")
    assert await follower.cluster.handle(METERED) == Answer(transaction_id=7)
    assert leader.site.events[-1] == METERED
    assert await chargers.send("CP1", PROFILE) == Result(outcome="accepted", data={"status": "Accepted"})
    assert (follower.sockets.sent, leader.sockets.sent) == ([("CP1", PROFILE)], [])
    assert (await chargers.frames("CP1"))[0].text == "CP1"
    with pytest.raises(InputError, match="no such action"):
        await chargers.send("CP1", RawCall(action="Nonsense", payload={}))


async def test_a_lone_node_puts_nothing_through_streams_and_each_site_has_its_leader(start, server):
    for node in await start("north"), await start("south"):
        await node.connect("a")
        assert (await node.site.chargers.send("CP1", PROFILE)).outcome == "accepted"
    assert "cmdstat_xadd" not in server.client.info("commandstats")


async def test_only_the_newest_socket_speaks_for_a_charger(start):
    leader, follower = await start(), await start()
    await follower.connect("old", at=1)
    await leader.connect("new", at=2)
    await follower.connect("old", at=1)
    with pytest.raises(UnavailableError, match="another node"):
        await follower.cluster.handle(METERED)
    await follower.cluster.handle(Disconnected(charger_id="CP1", received_at=3, link_id="old"))
    assert (leader.site.told(Connected), leader.site.told(Disconnected)) == (["old", "new"], ["old"])
    await leader.site.chargers.send("CP1", PROFILE)
    await eventually(lambda: follower.sockets.closed)
    assert (len(leader.sockets.sent), leader.sockets.closed) == (1, [])


async def test_a_leader_that_leaves_frees_the_lock_and_its_successor_hears_of_every_socket(start, server):
    leader, follower = await start(), await start()
    await follower.connect("a")
    token = leader.cluster.lock.token.encode()
    await leader.aclose()
    assert server.client.get("classcharge:site:lease") != token
    await follower.cluster.handle(METERED)
    assert follower.site.events == [follower.sockets.links["CP1"], METERED]


@pytest.mark.parametrize("holder", ["leader", "follower"])
async def test_a_stale_leader_can_neither_write_nor_command(start, holder):
    old, new = await start(), await start()
    node = old if holder == "leader" else new
    await node.connect("a")
    stale = old.site
    node.sockets.free.clear()
    waiting = asyncio.create_task(stale.chargers.send("CP1", PROFILE))
    await eventually(lambda: node.sockets.waiting)
    resume = old.stall()
    await eventually(lambda: new.site)
    assert not old.cluster.may_send()
    with pytest.raises(UnavailableError, match="no longer controls"):
        await stale.store.commit(Put("t", "k", 2))
    resume.set()
    await eventually(lambda: old.site is None and old.cluster.attached and new.site.told(Connected))
    node.sockets.free.set()
    assert (await waiting).outcome == "unknown"
    assert (await stale.chargers.send("CP1", PROFILE)).outcome == "not_sent"
    await new.site.chargers.send("CP1", Reset())
    assert node.sockets.sent == [("CP1", Reset())]


async def test_the_chargers_of_a_silent_node_count_as_disconnected_until_it_is_back(start):
    leader, follower = await start(), await start()
    await follower.connect("a")
    follower.sockets.free.clear()
    resume = follower.stall()
    assert (await leader.site.chargers.send("CP1", PROFILE)).outcome == "unknown"
    await eventually(lambda: leader.site.told(Disconnected) == ["a"])
    resume.set()
    await eventually(lambda: leader.site.told(Connected) == ["a", "a"])
    follower.sockets.free.set()
    assert (await leader.site.chargers.send("CP1", Reset())).outcome == "accepted"
    assert follower.sockets.sent == [("CP1", Reset())]


async def test_a_lone_leader_keeps_control_through_an_outage_of_the_store(start, server):
    node = await start()
    server.kill()
    await asyncio.sleep(1.2 * LEASE_S)
    assert node.cluster.may_send()
    server.start()
    await eventually(lambda: node.store.healthy)
    assert node.terms == 1


async def test_with_company_a_leader_yields_when_the_store_is_gone(start, server):
    nodes = await start(), await start()
    await nodes[1].connect("a")
    await eventually(lambda: len(nodes[0].cluster.lock.nodes) == 2)
    server.kill()
    await eventually(lambda: not any(node.site or node.cluster.may_send() for node in nodes))
    server.start()
    (site,) = await eventually(lambda: [node.site for node in nodes if node.site and node.site.told(Connected)])
    assert (await site.chargers.send("CP1", PROFILE)).outcome == "accepted"


async def test_inboxes_do_not_grow(start, server):
    _, follower = await start(), await start()
    for _ in range(50):
        await follower.cluster.admission("CP1")
    await eventually(lambda: [server.client.xlen(key) for key in server.client.keys("*:inbox:*")] == [0, 0])


async def test_http_is_relayed_with_its_body_headers_and_client(start):
    _, follower = await start(), await start()
    body = bytes(range(256)) * 2000

    async def chunks():
        yield body[:1000]
        yield body[1000:]

    async with httpx.AsyncClient(transport=httpx.ASGITransport(follower.cluster.http)) as client:
        response = await client.post("http://hub/echo?q=%C3%A9", content=chunks())
    assert (response.status_code, response.content) == (201, body)
    assert response.headers["x-seen"] == "http://hub/echo?q=%C3%A9 127.0.0.1"


@pytest.mark.parametrize("ending", ["client leaves", "leader leaves"])
async def test_a_relayed_stream_flows_until_either_end_leaves(start, ending):
    leader, follower = await start(), await start()
    site, incoming, outgoing = leader.site, asyncio.Queue(), asyncio.Queue()
    scope = {"type": "http", "method": "GET", "path": "/stream", "headers": [], "query_string": b""}
    request = asyncio.create_task(follower.cluster.http(scope, incoming.get, outgoing.put))
    assert (await outgoing.get())["status"] == 200
    assert (await outgoing.get())["body"] == b"first"
    await (leader.aclose() if ending == "leader leaves" else incoming.put({"type": "http.disconnect"}))
    await request
    await eventually(lambda: site.responding == 0)
    assert outgoing.empty()
