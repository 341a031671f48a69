"""Where a session's signed readings are stored, and how many."""

from collections import Counter
from collections.abc import Sequence

from classcharge.csms.contract.events import SignedPlace, SignedValue
from classcharge.csms.contract.session import Session
from classcharge.csms.store import Store
from classcharge.csms.store.tables import RecordLog

SIGNED_READINGS = RecordLog("signed-readings", SignedValue)
"""By session id. They name the card, so no part of one may be stored anywhere else."""
MAX_COUNT: dict[SignedPlace, int] = {"begin": 16, "between": 500, "end": 16}
MAX_CHARS = 2**20
"""Of all a session's readings of one place. No place can use up the room of another."""


async def signed_readings_of(store: Store, session: Session) -> list[SignedValue]:
    """The begin first and the end last, and otherwise by the charger's time."""
    entries = await SIGNED_READINGS.read(store, session.id) if session.signed else []
    return sorted((reading for _, reading in entries), key=lambda each: list(MAX_COUNT).index(each.place))


def admitted(
    kept: Sequence[SignedValue], offered: Sequence[SignedValue], final: SignedValue | None
) -> tuple[list[SignedValue], bool]:
    """Those that are new and have room, and whether any other that is new must be dropped.

    `final` is the last end in the stop. It has twice the room, so that other ends cannot use up its share.
    """
    known, new, dropped = {(each.text, each.charset) for each in kept}, [], False
    counts, chars = Counter(each.place for each in kept), Counter[SignedPlace]()
    for each in kept:
        chars[each.place] += len(each.text)
    for each in offered:
        if (each.text, each.charset) in known:
            continue
        share = max((counts[each.place] + 1) / MAX_COUNT[each.place], (chars[each.place] + len(each.text)) / MAX_CHARS)
        if not each.text or share > (2 if each is final else 1):
            dropped = True
            continue
        known.add((each.text, each.charset))
        counts[each.place] += 1
        chars[each.place] += len(each.text)
        new.append(each)
    return new, dropped
