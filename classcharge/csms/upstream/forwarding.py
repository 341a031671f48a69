"""A charger's transaction messages and meter values, on their way into its queue and out of it."""

import re

from classcharge.csms.chargers.state import LiveCharger
from classcharge.csms.contract.events import Answer, ChargerCall, TokenStatus
from classcharge.csms.contract.session import Session
from classcharge.csms.ocpp.rpc.messages import Payload
from classcharge.csms.transactions.tokens import folded
from classcharge.csms.upstream import transactions
from classcharge.csms.upstream.adapter import MeterMessage, UpstreamAdapter, with_number
from classcharge.csms.upstream.delivery import Undeliverable
from classcharge.csms.upstream.records import PassedTransaction, QueuedMessage
from classcharge.csms.upstream.state import ADAPTERS, PassedCharger
from classcharge.csms.upstream.thinning import Thinning

_LOST_START = "lost"
"""In place of the digest of a start whose record the store has lost."""
_NO_ID = Undeliverable("the backend has given its transaction no id")


class Forwarding:
    """A payload changes in one field at most: `transactionId` on 1.6, and `seqNo` on 2.0.1."""

    def __init__(self, charger: PassedCharger) -> None:
        self.left_out = 0
        """Periodic meter values that the queue had no room for."""
        self._charger = charger
        self._thinning = Thinning()
        self._last_digest = ""
        """Of the last message that names no transaction."""

    def transaction_id(
        self, live: LiveCharger, call: ChargerCall, payload: Payload, message: MeterMessage
    ) -> str | None:
        """As the charger knows it, or would have if the reply to its start had reached it."""
        if message.transaction_id is not None or message.kind == "updated":
            return message.transaction_id
        if message.kind == "started":
            return str(call.reply["transactionId"])
        register_kwh = payload["meterStop"] / 1000 * live.settings.energy_scale
        stopped = (it for it in reversed(self._sessions()) if it.stopped and it.stop_register_kwh == register_kwh)
        return next((session.transaction_id or None for session in stopped), None)

    def take(
        self, adapter: UpstreamAdapter, call: ChargerCall, message: MeterMessage, transaction_id: str | None
    ) -> QueuedMessage | None:
        """Queues a message, unless it is a repeat or the backend does not want it."""
        charger, digest, payload = self._charger, transactions.digest_of(call.payload), call.payload
        if transaction_id is None:
            is_repeat, self._last_digest = digest == self._last_digest, digest
            if is_repeat or not self._is_wanted(adapter, message, message.connector_id):
                return None
            if message.kind == "updated" and charger.queue.is_full:
                self.left_out += 1
                return None
        else:
            transaction = self._transaction(adapter, message, transaction_id, digest)
            if transaction is None:
                return None
            is_wanted = self._is_wanted(adapter, message, transaction_id)
            if message.sequence is not None:
                sequence = transactions.renumbered(transaction, message.sequence, is_wanted=is_wanted)
                is_wanted = sequence is not None
                if sequence not in (None, message.sequence):
                    payload = with_number(payload, "seqNo", sequence or 0)
            transactions.note(transaction, message, digest, call.received_at)
            charger.transactions.save(transaction)
            if not is_wanted:
                return None
        about = transaction_id, message.kind, message.token
        return charger.queue.add(
            QueuedMessage(charger.id, 0, adapter.version, call.action, payload, call.received_at, *about)
        )

    def payload_of(self, message: QueuedMessage) -> str | Undeliverable:
        """The rest of a transaction waits with its start."""
        transaction = self._charger.transactions.get(message.transaction_id)
        if transaction is None or transaction.start is None or message.kind == "started":
            return message.payload
        if message.transaction_id in self._charger.queue.starts_aside:
            return Undeliverable("its start was set aside")
        if not ADAPTERS[message.version].assigns_transaction_ids:
            return message.payload
        upstream_id = transaction.upstream_id if transaction.host == self._charger.host else None
        return _NO_ID if upstream_id is None else with_number(message.payload, "transactionId", upstream_id)

    def answered(self, message: QueuedMessage, reply: Payload) -> Undeliverable | None:
        charger, adapter = self._charger, ADAPTERS[message.version]
        transaction = charger.transactions.get(message.transaction_id)
        if transaction is not None and message.kind == "started" and adapter.assigns_transaction_ids:
            given = reply.get("transactionId")
            if not re.fullmatch("-?[0-9]{1,16}", str(given)):
                return _NO_ID
            transaction.upstream_id, transaction.host = int(str(given)), charger.host
            charger.transactions.save(transaction)
        verdict = adapter.verdict(reply.get(adapter.verdict_field))
        if message.token is None or verdict is None or message.kind == "ended":
            return None
        if charger.upstream is not None:
            charger.cards.remember(charger.upstream, message.token, verdict)
        if transaction is not None:
            transaction.verdict = folded(message.token), verdict.token_status
            charger.transactions.save(transaction)
            self.apply(transaction.transaction_id, message.token, verdict.token_status)
        return None

    def standing_verdict(self, transaction_id: str | None, token: str) -> Answer | None:
        """On the token of a transaction. One that began before the charger was passed on has been authorised."""
        transaction = self._charger.transactions.get(transaction_id)
        if transaction is not None and transaction.verdict and transaction.verdict[0] in (folded(token), ""):
            return Answer(token_status=transaction.verdict[1])
        return Answer() if transaction is None or transaction.start is None else None

    def apply(self, transaction_id: str | None, token: str, status: TokenStatus) -> None:
        """A running session whose token is refused gets no current."""
        services = self._charger.services
        if (live := self._charger.live) is not None:
            services.refused_tokens.see(live, token, status, services.clock.now())
            if transaction_id is not None:
                services.booking.revise(live, transaction_id, token, status)

    def _transaction(
        self, adapter: UpstreamAdapter, message: MeterMessage, transaction_id: str, digest: str
    ) -> PassedTransaction | None:
        """None for a repeat, and for a 1.6 session that began here before the charger was passed on."""
        known = self._charger.transactions
        if (transaction := known.get(transaction_id)) is not None:
            if transactions.is_repeat(transaction, message, digest):
                return None
            if message.kind != "started":
                return transaction
            if adapter.assigns_transaction_ids and transaction.start not in (None, _LOST_START):
                return None  # The booking has found it to be the same start.
            if transaction.start is None and transaction.gaps:  # It comes after later messages of its own.
                transaction.start = digest
                return transaction
        if message.kind == "started":
            return known.begin(transaction_id, digest)
        if not adapter.assigns_transaction_ids:
            return known.begin(transaction_id, None)
        for session in self._sessions():
            if session.transaction_id == transaction_id and "missing_start" not in session.flags:
                is_older = session.started_at < self._charger.record.since
                return None if is_older else known.begin(transaction_id, _LOST_START)
        # The backend would take an id of the site's for one of its own.
        is_doubtful = self._charger.services.book.may_have_given(transaction_id)
        return known.begin(transaction_id, _LOST_START if is_doubtful else None)

    def _sessions(self) -> list[Session]:
        return list(self._charger.services.book.held_on(self._charger.id))

    def _is_wanted(self, adapter: UpstreamAdapter, message: MeterMessage, series: object) -> bool:
        charger = self._charger
        if message.sampled_at is None:
            return True
        was_triggered, charger.was_triggered = charger.was_triggered, False
        if charger.queue.is_full:
            self.left_out += 1
            return False
        interval_s = charger.wanted_s(adapter.keys.meter_interval)
        ours_s = charger.services.registry.site.ocpp.meter_interval_s
        if interval_s is None or 0 < interval_s <= ours_s or charger.observes_only:
            return True
        return self._thinning.chooses(series, message.sampled_at, interval_s) or was_triggered
