"""What the parts of a running site remember of a card besides its sessions, in memory and in their own tables."""

from collections import deque
from collections.abc import Callable
from dataclasses import replace

from classcharge.csms.alarms import PAST_ALARMS
from classcharge.csms.chargers.state import LiveCharger
from classcharge.csms.privacy.person import DataSubject
from classcharge.csms.privacy.rewriting import rewrite_log
from classcharge.csms.privacy.services import PrivacyServices
from classcharge.csms.store.changes import Revision
from classcharge.csms.upstream.records import TRANSACTIONS


async def forget_person(services: PrivacyServices, person: DataSubject, pseudonym: str) -> int:
    """Returns how many past alarms have changed."""
    now = services.clock.now()
    cards = [card for card in person.cards if person.had(card, now)]
    for card in cards:
        services.refused_tokens.forget(card)
    for charger in services.registry.chargers.values():
        _reword_charger(services, charger, person)
    await forget_verdicts(services, person.had)
    for link in services.upstream.links.values():
        link.forget_frames()
        if live := link.charger.live:
            link.charger.ceilings.clear(live, lambda held: person.had(held.token, held.received_at))
        await link.charger.checkpoint.stored()
    for known in {link.charger.cards for link in services.upstream.links.values()}:
        await known.erase(cards, pseudonym)
    # All of them, since a frame may hold a card in any encoding.
    await services.chargers.forget_frames()
    await services.alarms.reword(lambda alarm: person.mentions(alarm.since).removed_from(alarm.message))
    return await reword_past_alarms(services, lambda at, message: person.mentions(at).removed_from(message))


async def reword_past_alarms(services: PrivacyServices, words: Callable[[float, str], str]) -> int:
    """`words` gets the instant at which an alarm began, and its message."""
    return await rewrite_log(
        services.store,
        PAST_ALARMS.name,
        lambda at, alarm: alarm | {"message": words(alarm.get("since") or at, alarm.get("message", ""))},
    )


async def forget_verdicts(services: PrivacyServices, is_meant: Callable[[str, float], bool]) -> None:
    """A backend's word on the card of a transaction, given that card and the transaction's last message."""
    links = services.upstream.links
    for link in links.values():
        await link.charger.checkpoint.stored()
    for stored in (await TRANSACTIONS.read(services.store)).values():
        charger = links[stored.charger_id].charger
        held = charger.transactions.get(stored.transaction_id)
        if held and held.verdict and held.verdict[0] and is_meant(held.verdict[0], held.seen_at):
            held.verdict = "", "accepted"
            charger.transactions.save(held)
            await charger.checkpoint.stored()
            await services.store.commit(Revision())


def _reword_charger(services: PrivacyServices, charger: LiveCharger, person: DataSubject) -> None:
    def words(at: float, text: str) -> str:
        return person.mentions(at).removed_from(text)

    def is_refusal(at: float, kind: str, detail: str) -> bool:
        starts = (f"{card} " for card in person.cards if person.had(card, at))
        return kind == "token_refused" and detail.upper().startswith(tuple(starts))

    now = services.clock.now()
    if charger.refused_token and is_refusal(*charger.refused_token):
        charger.refused_token = None
    notes = (note._replace(detail=words(note.at, note.detail)) for note in charger.notes if not is_refusal(*note))
    charger.notes = deque(notes, charger.notes.maxlen)
    charger.status_error = charger.status_error and words(now, charger.status_error)
    for connector in charger.connectors.values():
        connector.error = connector.error and words(now, connector.error)
    faults = tuple(replace(fault, detail=words(fault.raised_at, fault.detail)) for fault in charger.faults)
    if faults != charger.faults:
        charger.faults = faults
        services.registry.record(charger)
