"""Gets values that have been deleted out of the server's files too, where its log keeps every write."""

import asyncio
from collections.abc import Awaitable, Callable
from pathlib import Path

from classcharge.clock import Clock
from classcharge.csms.store import generations
from classcharge.csms.store.client import Client
from classcharge.csms.store.embedded import EmbeddedServer
from classcharge.csms.store.files import sync
from classcharge.csms.store.manifest import MANIFEST, listing
from classcharge.csms.store.store import Store
from classcharge.errors import UnavailableError, os_error_as

_POLL_S = 0.02
_REWRITE_S = 600
_INBOXES_S = 30
_BUSY = ("aof_rewrite_in_progress", "aof_rewrite_scheduled", "rdb_bgsave_in_progress")


async def purge(store: Store, clock: Clock) -> list[str]:
    """Returns a sentence for each thing that an external server is left with. An embedded one raises instead."""
    await store.writer.settled()
    store.writer.forget_writes()
    await generations.discard_others(store.client, store.keys)
    with clock.hold():
        if store.shared:
            return await _purge_external(store)
        await _purge_embedded(store.client, EmbeddedServer(store.data_dir, clock).log_folder)
        return []


async def _purge_embedded(client: Client, folder: Path) -> None:
    await client.call("SLOWLOG", "RESET")  # It holds the arguments of slow writes.
    with os_error_as(f"cannot clear {folder}", UnavailableError):
        await _wait_until_idle(client)
        old = await asyncio.to_thread(lambda: [path for path in folder.iterdir() if path.name != MANIFEST])
        await _in_background(client, "BGREWRITEAOF", "aof_last_bgrewrite_status")
        await asyncio.to_thread(_remove, folder, old)


def _remove(folder: Path, old: list[Path]) -> None:
    """The server removes only the files that it had listed, so not the tails that were cut off."""
    if {file.name for file in listing(folder).files} & {path.name for path in old}:
        raise UnavailableError("the store was restarted while it rewrote its log")
    for path in old:
        path.unlink(missing_ok=True)
    sync(folder)


async def _purge_external(store: Store) -> list[str]:
    client, left = store.client, []
    if not await _wait_for_inboxes(store):
        left.append("A node has not read its messages, which the store still holds. Erase again once it has left.")
    info = await client.info()
    jobs = [("BGREWRITEAOF", "aof_last_bgrewrite_status", "log")] if info.get("aof_enabled") == "1" else []
    if await _takes_snapshots(client, info):
        jobs.append(("BGSAVE", "rdb_last_bgsave_status", "snapshot"))
    for command, status, file in jobs:
        try:
            await _wait_until_idle(client)
            await _in_background(client, command, status)
        except UnavailableError as error:
            cause = "its user may not ask for that" if "NOPERM" in str(error) else error
            left.append(f"The Redis server has not rewritten its {file} ({cause}). Run {command} on it.")
    return [*left, "The files of the Redis server's replicas, and its own backups, are out of reach from here."]


async def _takes_snapshots(client: Client, info: dict[str, str]) -> bool:
    """A server that does not say is taken to. One with replicas may write a snapshot for them."""
    try:
        setting = await client.call("CONFIG", "GET", "save")
    except UnavailableError:
        return True
    return setting[1:] != [b""] or info.get("rdb_saves", "0") != "0" or info.get("connected_slaves", "0") != "0"


async def _wait_for_inboxes(store: Store) -> bool:
    """Until the nodes have dropped the messages that they had by now. Each does so as it renews its lease."""
    client, root = store.client, store.keys.root
    seconds, microseconds = map(int, await client.call("TIME"))

    async def dropped() -> bool:
        for node in await client.call("ZRANGE", f"{root}nodes", 0, -1):
            oldest = await client.call("XREAD", "COUNT", 1, "STREAMS", f"{root}inbox:".encode() + node, 0)
            if oldest and int(oldest[0][1][0][0].partition(b"-")[0]) <= 1000 * seconds + microseconds // 1000:
                return False
        return True

    return await _comes_true(dropped, _INBOXES_S)


async def _in_background(client: Client, command: str, status: str) -> None:
    await client.call(command)
    await _wait_until_idle(client)
    if (await client.info()).get(status) != "ok":
        raise UnavailableError("the store could not write its files anew; is its disk full?")


async def _wait_until_idle(client: Client) -> None:
    async def idle() -> bool:
        info = await client.info()
        return all(info.get(name, "0") == "0" for name in _BUSY)

    if not await _comes_true(idle, _REWRITE_S):
        raise UnavailableError(f"the store has been writing its files anew for more than {_REWRITE_S} s")


async def _comes_true(condition: Callable[[], Awaitable[bool]], within_s: float) -> bool:
    loop = asyncio.get_running_loop()
    deadline = loop.time() + within_s
    while not await condition():
        if loop.time() > deadline:
            return False
        await asyncio.sleep(_POLL_S)
    return True
