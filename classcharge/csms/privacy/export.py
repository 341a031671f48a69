"""All that is held on one driver, and nothing of anyone else."""

import re
from collections.abc import Callable, Sequence
from typing import Any

from classcharge.clock import utc_text
from classcharge.csms.audit_log import AUDIT
from classcharge.csms.books.corrections import CORRECTIONS, Correction
from classcharge.csms.books.months import CLOSED
from classcharge.csms.contract.session import Session
from classcharge.csms.drivers.driver import Driver
from classcharge.csms.privacy.audit_entries import AuditTraces
from classcharge.csms.privacy.mentions import Mentions
from classcharge.csms.privacy.person import DataSubject, particulars_of
from classcharge.csms.privacy.readable import readable, session_details, session_fields
from classcharge.csms.privacy.rewriting import batches
from classcharge.csms.privacy.services import PrivacyServices
from classcharge.csms.store.keys import LINES_LOG
from classcharge.csms.store.scanning import all_entries

_SOMEONE_ELSE = "(someone else)"
_WORD = re.compile(r"[\w-]+")


async def export_driver(driver: Driver, services: PrivacyServices) -> dict[str, Any]:
    """As one JSON value."""
    person, store = DataSubject(await particulars_of(driver, services), services), services.store
    sessions = await person.sessions()
    all_corrections = {int(key): each for key, each in (await CORRECTIONS.read(store)).items()}
    lines = await _lines(person, services)
    billed_ids = {line["session_id"] for line in lines}
    billed_ids |= {key for key, each in all_corrections.items() if any(it.driver_id == driver.id for it in each)}
    own_ids = {session.id for session in sessions}
    borrowed = [it for ids in batches(sorted(billed_ids - own_ids)) for it in await store.sessions_by_id(ids)]
    corrections = {key: all_corrections[key] for key in sorted((own_ids | billed_ids) & all_corrections.keys())}
    without_others = _hiding_others(person, borrowed, [it for each in corrections.values() for it in each])
    details = [each for batch in batches(sessions) for each in await session_details(store, batch)]
    return {
        "exported_at": utc_text(services.clock.now()),
        "site": services.registry.site.premises.id,
        "currency": services.registry.site.currency,
        "driver": readable(driver.model_dump(mode="json")),
        "tokens": _tokens(person, services),
        "sessions": details,
        "sessions_with_other_cards": [session_fields(each) | {"token": None, "key": None} for each in borrowed],
        "statement_lines": [readable(line | {"reason": without_others(line.get("reason", ""))}) for line in lines],
        "corrections": [
            _correction(session_id, each, driver.id, without_others)
            for session_id, of_session in corrections.items()
            for each in of_session
        ],
        "audit": await _audit(person, AuditTraces(person, sessions, billed_ids), without_others, services),
    }


async def _lines(person: DataSubject, services: PrivacyServices) -> list[dict[str, Any]]:
    closed, lines = await CLOSED.read(services.store), []
    async for line in all_entries(services.store, LINES_LOG):
        if line.key in closed and line.fields.get("driver_id") == person.id:
            person.was_known_as(line.fields.get("driver"), line.fields.get("reference"))
            lines.append({"month": line.key, "kind": "session"} | line.fields)
    return sorted(lines, key=lambda line: (line["month"], line["started_at"]))


def _tokens(person: DataSubject, services: PrivacyServices) -> list[Any]:
    tokens, now = services.tokens, services.clock.now()
    return [
        readable(token.model_dump(mode="json", exclude={"pass_salt"}))
        | {"types": sorted(tokens.spellings.get(card, ()))}
        for card in person.cards
        if (token := tokens.get(card)) and person.had(card, now)
    ]


def _correction(session_id: int, correction: Correction, driver_id: str, without_others: Callable[[str], str]) -> Any:
    fields = {"session_id": session_id} | correction.model_dump(mode="json")
    if correction.driver_id not in (None, driver_id):
        fields |= {"driver_id": _SOMEONE_ELSE, "group": None}
    return readable(fields | {"reason": without_others(correction.reason)})


async def _audit(
    person: DataSubject, traces: AuditTraces, without_others: Callable[[str], str], services: PrivacyServices
) -> list[Any]:
    """Of an entry that only mentions them, the texts are left out, since they are about someone else."""
    entries = []
    async for entry in all_entries(services.store, AUDIT.name):
        traces.learn_names(entry.at, entry.fields)
    async for entry in all_entries(services.store, AUDIT.name):
        fields = {name: value for name, value in entry.fields.items() if name in ("role", "who", "method", "status")}
        if traces.is_about(entry.at, entry.fields):
            fields |= {name: without_others(str(entry.fields.get(name, ""))) for name in ("path", "request", "result")}
            fields |= {"address": entry.fields.get("address")} if fields.get("role") == "driver" else {}
        elif traces.without_person(entry.at, entry.fields) != entry.fields:
            fields["mentioned_only"] = True
        else:
            continue
        entries.append({"at": utc_text(entry.at)} | fields)
    return entries


def _hiding_others(
    person: DataSubject, borrowed: Sequence[Session], corrections: Sequence[Correction]
) -> Callable[[str], str]:
    """Those who shared a card or a bill with them are hidden even by a part of their name; the rest by all of it."""
    cards = {*person.cards, *filter(None, (session.token for session in borrowed))}
    billed = {each.driver_id for each in corrections}
    own = [*person.names, *person.references, *person.cards]

    def mentions_of(drivers: Sequence[Driver], more_cards: Sequence[str] = ()) -> Mentions:
        numbers = [it for each in drivers for it in (each.id, each.reference, *(held.card for held in each.cards))]
        return Mentions([each.name for each in drivers], {*numbers, *more_cards} - {*person.cards}, own)

    others = list(person.others())
    close = [each for each in others if each.id in billed or any(held.card in cards for held in each.cards)]
    of_close = mentions_of(close, list(cards))
    by_word: dict[str, list[Driver]] = {}
    for other in others:
        for word in {*other.name.upper().split(), other.reference.upper(), *(held.card for held in other.cards)}:
            by_word.setdefault(word, []).append(other)

    def hidden(text: str) -> str:
        # A pattern for all drivers of a large site would take too long to make.
        named = {each.id: each for word in _WORD.findall(text.upper()) for each in by_word.get(word, ())}
        text = mentions_of(list(named.values())).removed_from(text, lambda _: _SOMEONE_ELSE) if named else text
        return of_close.removed_from_own(text, lambda _: _SOMEONE_ELSE)

    return hidden
