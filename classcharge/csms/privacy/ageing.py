"""Takes the driver out of everything that is older than an instant."""

import re
from collections import defaultdict
from functools import partial

from classcharge.csms.audit_log import AUDIT
from classcharge.csms.books.corrections import CORRECTIONS
from classcharge.csms.drivers.driver import ERASED, Driver, new_driver_id
from classcharge.csms.privacy.audit_entries import without_anyone
from classcharge.csms.privacy.mentions import GONE, is_long_number
from classcharge.csms.privacy.rewriting import ErasedCounts, Redaction, SessionRecords, rewrite_log, rewrite_sessions
from classcharge.csms.privacy.services import PrivacyServices
from classcharge.csms.privacy.traces import forget_verdicts, reword_past_alarms
from classcharge.csms.store import SessionQuery
from classcharge.csms.store.changes import Revision
from classcharge.csms.store.keys import LINES_LOG
from classcharge.csms.store.scanning import all_entries

EVERYONE = "erased"
"""The pseudonym of all whom age has erased. One for each driver could be told by their habits, or by an old total."""
_WORD = re.compile(r"[\w-]+")


async def erase_before(cutoff: float, services: PrivacyServices) -> None:
    """Sessions count by their start, and only once they have ended."""
    store, counts = services.store, ErasedCounts()
    cards = {held.card for driver in services.drivers.all.values() for held in driver.cards} | {*services.tokens.all}
    async with services.ledger.lock:
        months_by_id: defaultdict[int, list[str]] = defaultdict(list)
        async for session in store.all_sessions(SessionQuery(until=cutoff, open=False)):
            if session.token is not None:
                months_by_id[session.id] = []
                cards.add(session.token)
        for session_id, corrections in (await CORRECTIONS.read(store)).items():
            if any(each.reason != GONE or each.driver_id in services.drivers.all for each in corrections):
                months_by_id.setdefault(int(session_id), [])
        billed_ids = set()
        async for line in all_entries(store, LINES_LOG):
            fields, is_old = line.fields, line.fields.get("started_at", 0) < cutoff
            is_personal = fields.get("driver", ERASED) != ERASED or fields.get("reason", GONE) != GONE
            if (is_old and is_personal) or int(line.at) in months_by_id:
                months_by_id[int(line.at)].append(line.key)
            if not is_old:
                billed_ids.add(fields.get("driver_id"))
        # The logs come first, since a card that is no longer listed is known only from its sessions.
        await reword_past_alarms(services, partial(_without_cards, cutoff, cards))
        await rewrite_log(store, AUDIT.name, lambda at, it: without_anyone(it) if at < cutoff else it)
        await forget_verdicts(services, lambda _, at: at < cutoff)
        await rewrite_sessions(services, months_by_id, partial(_redaction, cutoff, services), counts)
        billed_ids |= {
            each.driver_id for corrections in (await CORRECTIONS.read(store)).values() for each in corrections
        }
        async with services.tokens.editing() as draft:
            if changed := await _drivers_without_their_past(cutoff, billed_ids, services):
                draft.drivers = {key: driver for key, driver in {**draft.drivers, **changed}.items() if driver}
                draft.others.append(Revision())
    if counts.sessions:
        services.planner.forget_drivers()


def _redaction(cutoff: float, services: PrivacyServices, records: SessionRecords) -> Redaction | None:
    session = records.session
    if session is None:
        if any(line.fields.get("started_at", 0) >= cutoff for line in records.lines):
            return None
    elif session.started_at >= cutoff or session.ended_at is None:
        return None
    named = {line.fields.get("driver_id") for line in records.lines if line.fields.get("driver", ERASED) != ERASED}
    # Two drivers of one session stay two, or a correction from the one to the other would be lost.
    pseudonyms = {each: new_driver_id() for each in records.billed_ids if each in named or each in services.drivers.all}
    if session is None or session.token is None:
        return Redaction(lambda _: GONE, None, pseudonyms)
    holder = services.drivers.holder_of(session)
    pseudonyms[holder.id if holder else ""] = EVERYONE
    return Redaction(lambda _: GONE, (EVERYONE, holder.group if holder else None), pseudonyms)


def _without_cards(cutoff: float, cards: set[str], at: float, message: str) -> str:
    def word(found: re.Match[str]) -> str:
        return GONE if found[0].upper() in cards and is_long_number(found[0]) else found[0]

    return _WORD.sub(word, message) if at < cutoff else message


async def _drivers_without_their_past(
    cutoff: float, billed_ids: set[str | None], services: PrivacyServices
) -> dict[str, Driver | None]:
    """A driver who has never had a card stays. One who is still billed keeps a holding, and so goes later."""
    in_use = {session.token for session in await services.store.open_sessions()}
    changed: dict[str, Driver | None] = {}
    for driver in services.drivers.all.values():
        kept = tuple(it for it in driver.cards if it.until is None or it.until > cutoff or it.card in in_use)
        if driver.cards and not kept and driver.id not in billed_ids:
            changed[driver.id] = None
        elif (kept := kept or driver.cards[-1:]) != driver.cards:
            changed[driver.id] = driver.model_copy(update={"cards": kept})
    return changed
