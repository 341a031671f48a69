"""Which nodes of a site are alive, and which of them controls it. All in real time, on the server's clock."""

import secrets
import socket
import time
from typing import Literal

from classcharge.config.store import StoreSettings
from classcharge.csms.store.client import Client, LuaScript
from classcharge.errors import UnavailableError

Standing = Literal["candidate", "leader", "abstaining"]

_RENEW = LuaScript("renew", package="classcharge.csms.cluster")
_LEAVE = LuaScript("leave", package="classcharge.csms.cluster")
_TRUSTED_SHARE = 0.9
"""Of the time that a lease has left. The rest allows for clocks that run at different rates."""


class LeaderLock:
    """What the last renewal showed.

    A node that may have missed a message joins again under a new address. To the others the old one has died, so
    lost messages need no remedy of their own.
    """

    def __init__(self, client: Client, root: str, settings: StoreSettings) -> None:
        self.address = _unique_name()
        self.claim = _unique_name()
        """What the lease reads while this node has it. Each term of control has its own."""
        self.holder = ""
        self.leader = ""
        """The holder's address."""
        self.nodes: frozenset[str] = frozenset()
        self.digest = ""
        """Of the limits that this node would keep."""
        self.differing: list[str] = []
        """The hosts of the nodes that would keep others."""
        self.reachable = False
        self._client = client
        self._root = root
        self._settings = settings
        self._previous: str | None = ""
        """The address to retire, until the present one is registered."""
        self._valid_until = 0.0

    @property
    def held(self) -> bool:
        return self.holder == self.claim

    @property
    def valid(self) -> bool:
        """Whether the holder's commands may reach chargers. A lone node without its store has nobody to yield to."""
        return time.monotonic() < self._valid_until or (self.held and not self.reachable and len(self.nodes) == 1)

    def change_address(self) -> None:
        if self._previous is None:
            self._previous, self.address = self.address, _unique_name()

    def abandon(self) -> None:
        """Gives up the claim. The next renewal frees the lease, if this node has it."""
        self.claim = _unique_name()
        self._valid_until = 0.0

    async def renew(self, standing: Standing, read_up_to: bytes) -> None:
        """Changes the address if this node has been given up for dead. Trims its inbox to `read_up_to`."""
        joining = self._previous is not None
        try:
            await self._client.follow_master()
            asked_at = time.monotonic()
            node = self.address, self._previous or "", int(joining), self.claim, standing
            ttl_ms = round(self._settings.lease_s * 1000)
            reply = await self._client.run(
                _RENEW, self._root, *node, ttl_ms, read_up_to, self.digest, replicas=self._settings.replicas
            )
        except UnavailableError:
            self.reachable = False
            raise
        if reply is None:
            self.change_address()
            return await self.renew(standing, b"0")
        holder, leader, left_ms, nodes, digests = reply
        self.holder, self.leader = holder.decode(), leader.decode()
        digest_of = {address.decode(): digest for address, digest in zip(nodes, digests, strict=True)}
        self.nodes, own = frozenset(digest_of), digest_of[self.address]
        self.differing = sorted({address.rpartition("/")[0] for address, digest in digest_of.items() if digest != own})
        self.reachable, self._previous = True, None
        self._valid_until = asked_at + _TRUSTED_SHARE * left_ms / 1000
        return None

    async def leave(self) -> None:
        """Lets the others go on at once."""
        await self._client.run(_LEAVE, self._root, self.address)


def _unique_name() -> str:
    return f"{socket.gethostname()}/{secrets.token_hex(6)}"
