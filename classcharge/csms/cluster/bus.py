"""Calls between nodes. Each node reads one Redis stream, its inbox, in order."""

import asyncio
import itertools
import logging
from collections.abc import Awaitable, Callable
from contextlib import aclosing
from functools import cache
from typing import Any

import orjson
from pydantic import TypeAdapter

from classcharge.clock import Clock
from classcharge.csms.cluster.tasks import in_background
from classcharge.csms.contract import commands, events, ports
from classcharge.csms.contract.dialect import Dialect
from classcharge.csms.store.client import Client, LuaScript
from classcharge.csms.store.endpoint import Endpoint
from classcharge.errors import ClassChargeError, InputError, UnavailableError

log = logging.getLogger(__name__)

PeerHandler = Callable[[str, str, list[Any]], Awaitable[Any]]
"""Answers a call, given its sender, method and arguments."""

_POST = LuaScript("post", package="classcharge.csms.cluster")
_NAMES = {
    kind: name for module in (commands, events, ports) for name, kind in vars(module).items() if isinstance(kind, type)
} | {ports.LoggedFrame: "Frame"}
"""What each type is sent as. That must stay as released, since nodes are upgraded one at a time."""
_TYPES = {name: kind for kind, name in _NAMES.items()}


class NodeBus:
    """Delivers calls in order and at most once. It closes at the first failure, since a message may have been lost.

    A call has no time-out, so the caller must call `fail_calls` for every node that dies.
    """

    def __init__(self, endpoint: Endpoint, root: str, address: str, handler: PeerHandler) -> None:
        self.address = address
        self.read_up_to = b"0"
        self.closed = False
        self._endpoint = endpoint
        self._root = root
        self._handler = handler
        self._numbers = itertools.count()
        self._calls: dict[tuple[str, int], asyncio.Future[Any]] = {}
        self._outbox: dict[str, list[bytes]] = {}
        self._outbox_filled = asyncio.Event()
        self._loops = [asyncio.create_task(self._until_failure(loop)) for loop in (self._read, self._post)]

    async def call(self, peer: str, method: str, *arguments: Any) -> Any:
        """Raises the peer's InputError, or UnavailableError, after which the call may or may not have had effect."""
        if self.closed:
            raise UnavailableError("this node has lost the store")
        number = next(self._numbers)
        self._queue(peer, "call", number, method, arguments)
        answer = self._calls[peer, number] = asyncio.get_running_loop().create_future()
        try:
            return await answer
        finally:
            del self._calls[peer, number]

    def awaited_peers(self) -> set[str]:
        return {peer for peer, _ in self._calls}

    def fail_calls(self, cause: str, peers: set[str] | None = None) -> None:
        """Fails the pending calls to `peers`, or all of them."""
        for (peer, _), answer in self._calls.items():
            if (peers is None or peer in peers) and not answer.done():
                answer.set_exception(UnavailableError(cause))

    def close(self) -> None:
        self.closed = True
        self.fail_calls("this node has lost the store")
        for loop in self._loops:
            loop.cancel()

    async def _until_failure(self, loop: Callable[[Client], Awaitable[None]]) -> None:
        try:
            async with aclosing(Client(self._endpoint, Clock())) as client:
                await loop(client)
        except UnavailableError as error:
            log.debug("leaving address %s: %s", self.address, error)
        finally:
            self.close()

    def _queue(self, peer: str, *message: Any) -> None:
        self._outbox.setdefault(peer, []).append(orjson.dumps(message))
        self._outbox_filled.set()

    async def _post(self, client: Client) -> None:
        while await self._outbox_filled.wait():
            self._outbox_filled.clear()
            outbox, self._outbox = self._outbox, {}
            batches = [(peer.encode(), b"[%b]" % b",".join(messages)) for peer, messages in outbox.items()]
            await client.run(_POST, self._root, self.address, *itertools.chain(*batches))

    async def _read(self, client: Client) -> None:
        inbox = f"{self._root}inbox:{self.address}"
        while True:
            streams = await client.call("XREAD", "COUNT", 100, "BLOCK", 2000, "STREAMS", inbox, self.read_up_to)
            for entry_id, (sender, messages) in streams[0][1] if streams else ():
                self.read_up_to = entry_id
                for message in orjson.loads(messages):
                    self._receive(sender.decode(), *message)

    def _receive(self, sender: str, kind: str, number: int, *content: Any) -> None:
        if kind == "call":
            in_background(self._serve(sender, number, *content))
        elif (answer := self._calls.get((sender, number))) and not answer.done():
            if kind == "result":
                answer.set_result(content[0])
            else:
                answer.set_exception((InputError if kind == "bad input" else UnavailableError)(content[0]))

    async def _serve(self, sender: str, number: int, method: str, arguments: list[Any]) -> None:
        try:
            self._queue(sender, "result", number, await self._handler(sender, method, arguments))
        except ClassChargeError as error:
            self._queue(sender, "bad input" if isinstance(error, InputError) else "failure", number, str(error))
        except asyncio.CancelledError:
            self._queue(sender, "failure", number, "control of the site has moved")
            raise
        except Exception:
            log.exception("failed to serve %r for %s", method, sender)
            self._queue(sender, "failure", number, "the other node failed")


def pack(value: object) -> Any:
    if value is None:
        return None
    name = _NAMES[type(value)]
    fields = _adapter(name).dump_python(value, mode="json")
    for key in ("dialect", "known_dialect"):
        # An older node refuses a dialect with a field that it does not know.
        if isinstance(dialect := getattr(value, key, None), Dialect):
            fields[key] = dialect.model_dump(mode="json", exclude_defaults=True)
    return name, fields


def unpack(packed: Any) -> Any:
    if packed is None:
        return None
    name, fields = packed
    return _adapter(name).validate_python(fields)


@cache
def _adapter(name: str) -> TypeAdapter[Any]:
    return TypeAdapter(_TYPES[name])
