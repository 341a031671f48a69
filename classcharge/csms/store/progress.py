"""How far a store has got, and what it means if that is less than it was."""

from dataclasses import dataclass

from classcharge.csms.store import generations
from classcharge.csms.store.client import Client
from classcharge.csms.store.keys import Keys

Position = tuple[int, int, bool]


@dataclass(frozen=True, slots=True)
class Progress:
    era: int = 0
    """The instant of the last restore or loss. Counts of two eras are not compared."""
    commits: int = 0
    """Those that changed something. The first release does not count its own."""
    generation: int | None = None
    """None for a site that has stored nothing."""
    last_session_id: int = 0

    @property
    def position(self) -> Position:
        """It only grows while no write is lost."""
        return self.era, self.commits, self.generation is not None

    def shortfall(self, known: "Progress") -> str | None:
        """What the store lacks if it once got as far as `known`, as the end of a sentence."""
        if known.generation is None:
            return None
        if self.generation is None:
            return "is empty, though it held this site's data"
        if (self.era, self.commits) == (0, 0) and self.generation > known.generation:
            return None  # The first release has restored a backup into an empty store.
        if self.era < known.era:
            return "has gone back to before its last restore or repair"
        if self.era > known.era:
            return None
        if (lost := known.commits - self.commits) > 0:
            return f"has lost its last {lost:,} commits" if lost > 1 else "has lost its last commit"
        if self.generation == known.generation and self.last_session_id < known.last_session_id:
            return f"has counted session ids up to {self.last_session_id}, though {known.last_session_id} was reached"
        return None


def next_era(now: float, *earlier: Progress) -> int:
    """By the clock, so that it is also later than the eras in the marks of other nodes."""
    return max(int(now), *(each.era + 1 for each in earlier))


def count_from(text: bytes | None) -> int | None:
    """0 if it is missing, and None if it is damaged."""
    if text is None:
        return 0
    return int(text) if text.isdigit() and len(text) <= 15 else None


async def read_progress(client: Client, site_id: str) -> Progress:
    keys, version = await generations.find(client, site_id)
    return Progress() if version is None else await progress_of(client, keys)


async def progress_of(client: Client, keys: Keys) -> Progress:
    """A damaged count reads as 0."""
    stored = await client.call("HMGET", f"{keys.root}meta", "era", "commits")
    stored.append(await client.call("HGET", f"{keys.data}counters", "last_session_id"))
    era, commits, last_session_id = (count_from(text) or 0 for text in stored)
    return Progress(era, commits, keys.generation, last_session_id)
