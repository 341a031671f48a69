"""The step that a restore and a repair share: a site goes on from records that may lack its last writes."""

from collections.abc import AsyncIterator

from classcharge.clock import Clock
from classcharge.csms.store import generations
from classcharge.csms.store.client import Client
from classcharge.csms.store.formats import Record
from classcharge.csms.store.keys import Keys
from classcharge.csms.store.mark import Mark
from classcharge.csms.store.progress import Progress, next_era, progress_of


async def restart_with(
    client: Client, old: Keys, records: AsyncIterator[Record], version: int, mark: Mark, clock: Clock
) -> Progress:
    """Begins a new era, so that no node takes it for a loss. Session ids go on beyond all that are known."""
    found, known = await progress_of(client, old), mark.progress
    restart = generations.Restart(
        next_era(clock.now(), found, known), max(found.last_session_id, known.last_session_id)
    )
    return await progress_of(client, await generations.replace(client, old, records, version, restart))
