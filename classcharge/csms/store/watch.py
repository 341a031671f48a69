"""Compares the store with the mark when nothing is being written: at opening, and twice a second after that."""

import asyncio
import logging
from contextlib import suppress

from classcharge.csms.store.mark import Mark
from classcharge.csms.store.progress import Progress, read_progress
from classcharge.csms.store.store import Store
from classcharge.errors import UnavailableError

log = logging.getLogger(__name__)

_PROBE_EVERY_S = 0.5


async def check_at_opening(store: Store, mark: Mark) -> None:
    """Writes only if something is amiss. While a node holds the leader lock, it waits until this one takes the lead."""
    if store.shared and await store.client.call("EXISTS", f"{store.keys.root}lease"):
        return
    await store.writer.recall_losses()
    found = await read_progress(store.client, store.keys.site_id)
    if found.commits and not store.shared and not mark.path.exists():
        log.warning("%s is missing, so the store is taken to be whole", mark.path)
    if mark.shortfall(found) or not _has_reached(found, mark.progress):
        await store.commit()
    else:
        mark.note(found)


async def watch(store: Store, mark: Mark) -> None:
    """Has the writer find out that the store has recovered or lost writes. On a follower, keeps the mark up."""
    seen = Progress()
    while True:
        await asyncio.sleep(_PROBE_EVERY_S)
        if not store.healthy or store.writer.reconnected:
            await asyncio.wait([store.commit()])
        if not (store.shared and store.healthy):
            continue
        with suppress(UnavailableError):
            known, found = mark.progress, await read_progress(store.client, store.keys.site_id)
            if store.writer.fence is not None:
                if found.position < known.position:
                    await store.commit()
            elif _has_reached(found, seen) and _has_reached(seen, mark.progress):
                mark.note(seen)  # One look late, since the newest write may not have reached the replicas yet.
            seen = found


def _has_reached(progress: Progress, earlier: Progress) -> bool:
    return progress.position >= earlier.position and progress.last_session_id >= earlier.last_session_id
