"""Erases one person. It is noted in the store first, and every step can be repeated, so a crash only delays it."""

import asyncio
from collections import defaultdict
from dataclasses import dataclass, field

from classcharge.csms.audit_log import AUDIT
from classcharge.csms.books.corrections import CORRECTIONS
from classcharge.csms.contract.session import Session
from classcharge.csms.drivers.driver import new_driver_id
from classcharge.csms.privacy.audit_entries import AuditTraces
from classcharge.csms.privacy.data_folder import clear_folder
from classcharge.csms.privacy.mentions import GONE
from classcharge.csms.privacy.person import DataSubject, Particulars
from classcharge.csms.privacy.rewriting import ErasedCounts, Redaction, SessionRecords, rewrite_log, rewrite_sessions
from classcharge.csms.privacy.services import PrivacyServices
from classcharge.csms.privacy.traces import forget_person
from classcharge.csms.store.changes import Revision
from classcharge.csms.store.keys import LINES_LOG, SIGNED_LOG
from classcharge.csms.store.purge import purge
from classcharge.csms.store.scanning import all_entries, all_texts
from classcharge.csms.store.tables import RecordTable
from classcharge.csms.transactions.session_book import CURVES
from classcharge.csms.transactions.tokens import Token, folded
from classcharge.errors import OutdatedError
from classcharge.text import first_few


@dataclass(slots=True)
class ErasureOrder:
    """A stored format: only add to it."""

    driver_id: str | None = None
    particulars: Particulars | None = None
    """None once only the store's files are left to do."""
    pseudonym: str = ""
    stranger: str = ""
    """The pseudonym for what their card did while it had no holder, which is not in their own totals."""


ORDERS = RecordTable("erasures", ErasureOrder, omit_defaults=True)
"""Those that are not finished, by a random key."""
_NOT_SEARCHED = (ORDERS.name, CURVES.name, "site", LINES_LOG, SIGNED_LOG)
"""They are long, and hold only numbers or have been dealt with session by session."""


@dataclass(slots=True)
class ErasureReport(ErasedCounts):
    remaining: list[str] = field(default_factory=list)


def new_order(particulars: Particulars) -> ErasureOrder:
    return ErasureOrder(
        particulars.driver.id if particulars.driver else None, particulars, new_driver_id(), new_driver_id()
    )


async def expect_at_rest(person: DataSubject, services: PrivacyServices) -> None:
    """Raises OutdatedError while a charger or a backend still needs the card."""
    sessions = await person.sessions()
    if running := [session.charger_id for session in sessions if session.ended_at is None]:
        raise OutdatedError(f"one of their sessions is running on {running[0]}; erase them once it has ended")
    transactions = {(session.charger_id, session.transaction_id) for session in sessions}
    for charger_id, link in services.upstream.links.items():
        for message in link.charger.queue.messages:
            if (charger_id, message.transaction_id) in transactions or person.had(message.token, message.queued_at):
                raise OutdatedError(
                    f"one of their sessions waits to be passed on to the backend of {charger_id}; "
                    "erase them once it has been delivered or discarded"
                )


async def carry_out(key: str, order: ErasureOrder, services: PrivacyServices) -> ErasureReport:
    """Returns once the store's files are clear too."""
    report = ErasureReport()
    if order.particulars is not None:
        await _Erasure(key, order, DataSubject(order.particulars, services), services, report).run()
    report.remaining += await purge(services.store, services.clock)
    await services.store.commit(ORDERS.delete(key))
    return report


@dataclass(eq=False)
class _Erasure:
    _key: str
    _order: ErasureOrder
    _person: DataSubject
    _services: PrivacyServices
    _report: ErasureReport

    async def run(self) -> None:
        services, person, report = self._services, self._person, self._report
        store, began_at = services.store, services.clock.now()
        await store.commit(ORDERS.put(self._key, self._order))
        await self._remove_tokens()
        async with services.ledger.lock:
            sessions = await person.sessions()
            months_by_id, billed_ids = await self._find_bills(sessions)
            audit = AuditTraces(person, sessions, billed_ids)
            async for entry in all_entries(store, AUDIT.name):
                audit.learn_names(entry.at, entry.fields)
            await store.commit(ORDERS.put(self._key, self._order))
            await self._reword_tokens()
            # The audit log comes first, since some of its entries are found only by way of the sessions.
            report.log_entries += await rewrite_log(store, AUDIT.name, audit.without_person)
            await rewrite_sessions(services, months_by_id, self._redaction, report)
            services.planner.forget_drivers()
            report.log_entries += await forget_person(services, person, self._order.pseudonym)
            with services.clock.hold():
                report.remaining += await asyncio.to_thread(clear_folder, store.data_dir, person)
            report.log_entries += await rewrite_log(store, AUDIT.name, audit.without_person, began_at)
            report.remaining += await self._left_over()
            # The pseudonym must not stay beside the driver's id.
            only_files = ORDERS.put(self._key, ErasureOrder(person.id))
            async with services.tokens.editing() as draft:
                if person.id is not None and person.id in draft.drivers:
                    draft.remove_driver(person.id)
                draft.others += only_files, Revision()

    async def _remove_tokens(self) -> None:
        tokens, now = self._services.tokens, self._services.clock.now()
        for card in self._person.cards:
            if card in tokens.all and self._person.had(card, now):
                self._services.local_lists.forget_sent()
                await tokens.remove(card)

    async def _reword_tokens(self) -> None:
        """Those of others. A card may name their group, which they go on sharing."""
        mentions, now = self._person.mentions(), self._services.clock.now()

        def reworded(token: Token) -> Token:
            has_driver = self._services.drivers.holding(folded(token.id), now) is not None
            label = token.label if has_driver else mentions.removed_from(token.label)[:200]
            is_theirs = self._person.had(token.group, now) or mentions.found_in(token.group or "")
            return token.model_copy(
                update={"label": label, "group": self._order.pseudonym if is_theirs else token.group}
            )

        if changed := [new for token in self._services.tokens.all.values() if (new := reworded(token)) != token]:
            await self._services.tokens.put(changed)

    async def _find_bills(self, sessions: list[Session]) -> tuple[dict[int, list[str]], set[int]]:
        """The sessions to look at with the months of their lines, and those among them that were billed to them."""
        store, person, billed_ids = self._services.store, self._person, set[int]()
        months_by_id: defaultdict[int, list[str]] = defaultdict(list, {session.id: [] for session in sessions})
        for key, corrections in (await CORRECTIONS.read(store)).items():
            months_by_id.setdefault(int(key), [])
            if person.id is not None and any(each.driver_id == person.id for each in corrections):
                billed_ids.add(int(key))
        async for line in all_entries(store, LINES_LOG):
            session_id = int(line.at)
            if is_theirs := person.id is not None and line.fields.get("driver_id") == person.id:
                billed_ids.add(session_id)
                person.was_known_as(line.fields.get("driver"), line.fields.get("reference"))
            if is_theirs or line.fields.get("reason") or session_id in months_by_id:
                months_by_id[session_id].append(line.key)
        return months_by_id, billed_ids

    def _redaction(self, records: SessionRecords) -> Redaction:
        person, order, session = self._person, self._order, records.session
        at = session.started_at if session else self._services.clock.now()
        has_run, mentions = session is not None and person.ran(session), person.mentions(at)
        if not has_run and person.id not in records.billed_ids:
            return Redaction(mentions.removed_from)
        is_shared = bool(records.billed_ids - {person.id}) or bool(session and session.token and not has_run)
        redaction = Redaction(mentions.removed_from_own if is_shared else lambda _: GONE)
        if person.id is not None:
            redaction.pseudonyms = {person.id: order.pseudonym}
        if session is not None and has_run and session.ended_at is not None:
            if person.driver is not None and person.was_given(session.token, at):
                redaction.holder = order.pseudonym, person.driver.group_at(at)
            else:
                redaction.holder, redaction.pseudonyms[""] = (order.stranger, None), order.stranger
        return redaction

    async def _left_over(self) -> list[str]:
        services, person, site = self._services, self._person, self._services.registry.site
        mentions, chargers = person.mentions(), services.registry.chargers.values()
        # Their own row goes last.
        pages = all_texts(services.store, (*_NOT_SEARCHED, "drivers"))
        stored = {name async for name, text in pages if mentions.found_in(text)}
        if any(mentions.found_in(other.model_dump_json()) for other in person.others()):
            stored.add("drivers")
        keeps_lists = site.authorization.local_lists != "off" and not site.control.observe_only
        away = [each.id for each in chargers if not each.ready and not each.passed_on] if person.cards else []
        findings = (
            (await person.sessions(), "A session began with their card meanwhile. Erase that card once it has ended."),
            (stored, f"The name or a card is still in the store under {first_few(sorted(stored), 20)}."),
            (mentions.has_common_terms, _COMMON),
            (person.shared_cards, "A card that someone else has or had stays in that person's records."),
            (any("damaged" in each for each in services.store.losses), _DAMAGED),
            (keeps_lists and away, f"Chargers that are away keep the card until they connect: {first_few(away)}."),
            (not keeps_lists, "The site keeps no lists on its chargers, so clear their lists and caches yourself."),
            (services.upstream.links, "Backends upstream, and the lists they write, keep their own records."),
            (site.control.history_file, "The file control.history_file has not been changed."),
            (site.privacy.archive_dir, "The files in privacy.archive_dir have not been changed."),
        )
        return [sentence for applies, sentence in findings if applies]


_COMMON = (
    "The name, the reference or a card is short, or someone else's too. It stays in texts that may be about others."
)
_DAMAGED = "Damaged values in the store could not be searched. Run `classcharge salvage --repair`."
