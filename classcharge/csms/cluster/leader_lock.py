"""Leader election and the list of live nodes. All in real time, on the server's clock."""

import hashlib
import json
import secrets
import socket
import time
from typing import Any, Literal

from classcharge.config import Site
from classcharge.config.store import StoreSettings
from classcharge.csms.store.client import Client, LuaScript
from classcharge.errors import UnavailableError

NodeRole = Literal["candidate", "leader", "follower"]

_RENEW = LuaScript("renew", package="classcharge.csms.cluster")
_LEAVE = LuaScript("leave", package="classcharge.csms.cluster")
_VALID_SHARE = 0.9
"""Of the time that the lock has left. The rest allows for clocks that run at different rates."""
_PREMISES = {"grid_limit_kw", "voltage_v", "building_reserve_kw", "fallback_current_a"}
_CREDENTIALS = {"password", "password_hash", "upstream"}


class LeaderLock:
    """A lock in Redis that expires, and that one node holds at most. The attributes are as of the last `renew`.

    Its caller renews it several times within `lease_s`, and commands chargers only while it is `valid`. A node that
    may have missed a message takes a new address: the others then treat the old one as dead.
    """

    def __init__(self, client: Client, root: str, settings: StoreSettings, digest: str) -> None:
        self.address = _unique_name()
        self.token = _unique_name()
        """The lock's value while this node holds it, and the fencing token of its writes. New for each term."""
        self.holder = ""
        self.leader = ""
        """The holder's address."""
        self.nodes: frozenset[str] = frozenset()
        self.differing: list[str] = []
        """The hosts of the nodes whose limits have another digest."""
        self.reachable = False
        self._client = client
        self._root = root
        self._settings = settings
        self.digest = digest
        self._previous: str | None = ""
        """The address to retire, until the present one is registered."""
        self._valid_until = 0.0

    @property
    def held(self) -> bool:
        return self.holder == self.token

    @property
    def valid(self) -> bool:
        """Whether the holder's commands may reach chargers. A lone node goes on while its store is down."""
        return time.monotonic() < self._valid_until or (self.held and not self.reachable and len(self.nodes) == 1)

    def change_address(self) -> None:
        if self._previous is None:
            self._previous, self.address = self.address, _unique_name()

    def release(self) -> None:
        """The next renewal frees the lock, if this node holds it."""
        self.token = _unique_name()
        self._valid_until = 0.0

    async def renew(self, role: NodeRole, read_up_to: bytes) -> None:
        """Changes the address if this node has expired. Trims its inbox to `read_up_to`."""
        joining = self._previous is not None
        try:
            await self._client.follow_master()
            asked_at = time.monotonic()
            node = self.address, self._previous or "", int(joining), self.token, role
            terms = round(self._settings.lease_s * 1000), read_up_to, self.digest
            reply = await self._client.run(_RENEW, self._root, *node, *terms, replicas=self._settings.replicas)
        except UnavailableError:
            self.reachable = False
            raise
        if reply is None:
            self.change_address()
            return await self.renew(role, b"0")
        holder, leader, left_ms, nodes, digests = reply
        self.holder, self.leader = holder.decode(), leader.decode()
        digest_of = {address.decode(): digest for address, digest in zip(nodes, digests, strict=True)}
        self.nodes, own = frozenset(digest_of), digest_of[self.address]
        self.differing = sorted({address.rpartition("/")[0] for address, digest in digest_of.items() if digest != own})
        self.reachable, self._previous = True, None
        self._valid_until = asked_at + _VALID_SHARE * left_ms / 1000
        return None

    async def leave(self) -> None:
        """Removes this node and frees its lock at once."""
        await self._client.run(_LEAVE, self._root, self.address)


def _unique_name() -> str:
    return f"{socket.gethostname()}/{secrets.token_hex(6)}"


def limits_digest(site: Site) -> str:
    """Defaults are left out, so that a release with a new setting agrees with the one before it."""
    settings: dict[str, Any] = site.model_dump(
        mode="json",
        by_alias=True,
        exclude_defaults=True,
        include={"premises": _PREMISES, "circuits": True, "chargers": True, "safety": True, "grid_operator": True},
        exclude={"chargers": {"__all__": _CREDENTIALS | {"meter_key"}}},
    )
    for listed in "circuits", "chargers":
        settings[listed] = {each["id"]: each for each in settings.get(listed, ())}
    if site.control.observe_only:
        settings["observe_only"] = True
    return hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()
