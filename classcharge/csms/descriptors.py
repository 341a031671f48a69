"""How the process's open files are shared out, so that strangers on one port cannot use up those of another."""

import resource
from contextlib import suppress
from typing import NamedTuple

_WANTED = 65536
_OWN = 64
"""For the store, the broker, feeds, webhooks and files."""
_LISTENERS = 3
_BURSTS_IN_FLIGHT = 4
"""Turns of the event loop from accepting a socket to closing the one that makes way for it."""


class DescriptorShares(NamedTuple):
    limit: int
    burst: int
    """The sockets that a listener accepts in one turn of the event loop. asyncio takes its `backlog` for this."""
    http: int
    ocpp: int
    """Chargers, and those who have yet to prove that they are one."""


def descriptor_shares() -> DescriptorShares:
    """Raises the soft limit first: the usual 1,024 open files are less than one large site."""
    soft, hard = (_WANTED if each < 0 else each for each in resource.getrlimit(resource.RLIMIT_NOFILE))
    with suppress(ValueError, OSError):
        if soft < (wanted := min(hard, _WANTED)):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))
            soft = wanted
    burst, http = min(max(soft // 256, 1), 64), min(soft // 8, 1024)
    return DescriptorShares(soft, burst, http, soft - _OWN - http - _LISTENERS * _BURSTS_IN_FLIGHT * burst)
