"""One charger's link to its backend: takes the charger's calls, and gives it the backend's word where that counts."""

import asyncio
import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Literal

import orjson

from classcharge.config.upstream import Upstream
from classcharge.csms.chargers.state import LiveCharger
from classcharge.csms.contract.events import Answer, ChargerCall, Connected, Event, Ready, SettingsFound, Version
from classcharge.csms.contract.ports import LoggedFrame
from classcharge.csms.ocpp.rpc import schemas
from classcharge.csms.ocpp.rpc.messages import Payload
from classcharge.csms.ocpp.rpc.reports import PART_ACTIONS
from classcharge.csms.ocpp.transport.frame_log import FrameLog
from classcharge.csms.transactions.tokens import folded
from classcharge.csms.upstream.adapter import MeterMessage, UpstreamAdapter
from classcharge.csms.upstream.commands import UpstreamCommands
from classcharge.csms.upstream.connection import UpstreamConnection
from classcharge.csms.upstream.delivery import Delivery, Undeliverable
from classcharge.csms.upstream.dialling import Dialler
from classcharge.csms.upstream.forwarding import Forwarding
from classcharge.csms.upstream.records import QueuedMessage
from classcharge.csms.upstream.settings import with_their_values
from classcharge.csms.upstream.state import ADAPTERS, PassedCharger

log = logging.getLogger(__name__)

DEFAULT_HEARTBEAT_S = 300
_SHORTEST_HEARTBEAT_S = 5
_QUESTIONS = ("Authorize", "DataTransfer", "Get15118EVCertificate", "GetCertificateStatus", "SignCertificate")
"""The charger needs the backend's reply to these, and they are of no use later."""
_MAX_STATUSES = 200


class UpstreamLink:
    """Call `start` whenever its settings have changed, and `stop` at the end."""

    def __init__(self, charger: PassedCharger, openings: Mapping[str, asyncio.Semaphore]) -> None:
        """`openings` is by host."""
        self.charger, self.record = charger, charger.record
        self.name = charger.id
        """Its id at the backend."""
        self._clock, self._openings = charger.services.clock, openings
        self.delivery = delivery = Delivery(self, charger.queue, charger.checkpoint, self._clock)
        self.forwarding = Forwarding(charger)
        self._frames = FrameLog(charger.services.registry.site.ocpp.frame_log_size)
        self._dialler = Dialler(self, delivery, UpstreamCommands(charger, delivery).answer, self._on_frame, self._clock)
        self._connection: UpstreamConnection | None = None
        self._task: asyncio.Task[None] | None = None
        self._questions: set[asyncio.Task[Payload | None]] = set()
        self._awaited: dict[int, asyncio.Future[Payload]] = {}
        self._has_spoken = False
        """On its present connection. Until then, a boot may yet come first."""

    def start(self) -> None:
        if (upstream := self.charger.upstream) is not None:
            self._task = asyncio.create_task(self._keep_dialling(upstream, self.stop()))

    def stop(self) -> asyncio.Task[None] | None:
        """Gives the task that is ending."""
        task, self._task = self._task, None
        if task is not None:
            task.cancel()
            self.delivery.enter("idle")
        return task

    def frames(self) -> list[LoggedFrame]:
        """`in` is from the backend."""
        return self._frames.frames(self.charger.id)

    def forget_frames(self) -> None:
        self._frames.clear()

    def see(self, event: Event) -> None:
        record = self.record
        if isinstance(event, Connected):
            self._has_spoken, record.since = False, record.since or event.received_at
            if event.link_id != record.link_id:
                record.link_id, record.statuses = event.link_id, {}
        elif isinstance(event, Ready):
            self._has_spoken = True
            # It has booted before it was passed on, and a 2.0.1 charger refuses to be asked for another boot.
            if record.boot is None and (live := self.charger.live) and live.vendor and live.version:
                boot = ADAPTERS[live.version].boot_payload(live.vendor, live.model)
                record.boot, record.boot_due = (live.version, orjson.dumps(boot).decode()), True
                self.charger.save()
        elif isinstance(event, SettingsFound):
            # Only the first that are found are the backend's. After that they are what set-up has made of them.
            record.settings = {key.lower(): value for key, value in event.values.items()} | record.settings
            self.charger.save()
        self.delivery.wake.set()

    async def pass_on(self, live: LiveCharger, upstream: Upstream, call: ChargerCall) -> Payload | None:
        """Gives another reply for the charger, if there is one. What must not be lost is durable by then."""
        adapter, action = ADAPTERS[live.version or "1.6"], call.action
        payload = schemas.conform(adapter.version, action, orjson.loads(call.payload), salvage=True)
        if not self._has_spoken:
            self._has_spoken = True
            self.delivery.wake.set()
        self.charger.ceilings.follow(live)
        if (message := adapter.meter_message(action, payload)) is not None:
            return await self._transaction_message(live, upstream, call, payload, message)
        if action in _QUESTIONS:
            reply = await self._ask(upstream, action, call.payload)
            return self._authorised(upstream, adapter, payload, reply) if action == "Authorize" else reply
        if action in PART_ACTIONS.values():
            if payload["requestId"] in self.charger.request_ids:
                is_changed = with_their_values(self.charger, adapter, payload)
                await self._ask(upstream, action, orjson.dumps(payload).decode() if is_changed else call.payload)
        elif action == "SecurityEventNotification":
            self.charger.queue.add(QueuedMessage(live.id, 0, adapter.version, action, call.payload, call.received_at))
            await self._stored()
        else:
            self._tell(adapter.version, call, payload)
        return None

    # What the dialler and the delivery ask

    def needed_version(self) -> Version | None:
        if (head := self.charger.queue.head) is not None:
            return head.version
        live = self.charger.live
        is_there = live is not None and live.connected and (self._has_spoken or self._connection is not None)
        return live.version if live is not None and is_there else None

    def passwords(self) -> Sequence[str]:
        given = self.charger.upstream and self.charger.upstream.password
        return [*self.charger.passwords, *([given.get_secret_value()] if given else [])]

    def on_connection(self, connection: UpstreamConnection | None) -> None:
        self._connection, live = connection, self.charger.live
        self.delivery.drop_unstored()
        if connection is not None and self.record.host != self.charger.host:
            self.record.host, self.record.boot_due = self.charger.host, True
            self.charger.save()
        if connection is not None and live is not None and live.connected and live.version == connection.version:
            for status in self.record.statuses.values():
                self.delivery.tell(connection.version, "StatusNotification", status)

    def save(self) -> None:
        self.charger.save()

    def heartbeat_s(self) -> float | None:
        live = self.charger.live
        if live is None or not live.connected or live.version is None:
            return None
        wanted_s = self.charger.wanted_s(ADAPTERS[live.version].keys.heartbeat_interval)
        return max(_SHORTEST_HEARTBEAT_S, wanted_s or DEFAULT_HEARTBEAT_S)

    def booted(self, heartbeat_s: int) -> None:
        if self._connection is not None:
            self.record.settings[ADAPTERS[self._connection.version].keys.heartbeat_interval.lower()] = str(heartbeat_s)

    def payload_of(self, message: QueuedMessage) -> str | Undeliverable:
        return self.forwarding.payload_of(message)

    def answered(self, message: QueuedMessage, reply: Payload) -> Undeliverable | None:
        failure = self.forwarding.answered(message, reply)
        if failure is None and (awaited := self._awaited.get(message.number)) and not awaited.done():
            awaited.set_result(reply)
        return failure

    # The charger's calls

    def _tell(self, version: Version, call: ChargerCall, payload: Payload) -> None:
        record = self.record
        if call.action == "BootNotification":
            record.boot, record.boot_due = (version, call.payload), True
            self.charger.save()
            self.delivery.wake.set()
            return
        if call.action == "StatusNotification":
            record.statuses[f"{payload.get('evseId', 0)}/{payload['connectorId']}"] = call.payload
            if len(record.statuses) > _MAX_STATUSES:
                del record.statuses[next(iter(record.statuses))]
            self.charger.save()
        if self._connection is not None:
            self.delivery.tell(version, call.action, call.payload)

    async def _transaction_message(
        self, live: LiveCharger, upstream: Upstream, call: ChargerCall, payload: Payload, message: MeterMessage
    ) -> Payload | None:
        adapter, forwarding = ADAPTERS[live.version or "1.6"], self.forwarding
        transaction_id = forwarding.transaction_id(live, call, payload, message)
        queued = forwarding.take(adapter, call, message, transaction_id)
        # On 2.0.1 any reply may bring a cost or a message for the display.
        is_awaited = message.token is not None or (message.sequence is not None and message.sampled_at is None)
        if queued is None or not is_awaited:
            await self._stored()
            reply = None
        else:
            reply = await self._reply_to(queued, upstream.answer_within_s)
        if reply is not None and (message.token is None or adapter.has_verdict(reply) or message.kind == "ended"):
            return reply | {key: value for key, value in call.reply.items() if key == "transactionId"}
        if message.token is None or message.kind == "ended":
            return None
        verdict = forwarding.standing_verdict(transaction_id, message.token) or self._judge(upstream, message.token)
        forwarding.apply(transaction_id, message.token, verdict.token_status)
        return call.reply | {adapter.verdict_field: adapter.verdict_info(verdict)}

    async def _reply_to(self, message: QueuedMessage, within_s: float) -> Payload | None:
        awaited: asyncio.Future[Payload] = asyncio.get_running_loop().create_future()
        self._awaited[message.number] = awaited
        try:
            await self._stored()
            with suppress(TimeoutError):
                async with self._clock.timeout(within_s):
                    await self.delivery.settled.wait()
                    head = self.charger.queue.head
                    is_behind = head is not None and message.queued_at - head.queued_at > within_s
                    if awaited.done() or (self.delivery.state == "online" and not is_behind):
                        return await awaited
            return None
        finally:
            del self._awaited[message.number]

    async def _ask(self, upstream: Upstream, action: str, payload: str) -> Payload | None:
        """Ahead of the queue. A pending charger may send the reports that it is asked for."""
        allowed = ("online", "pending") if action in PART_ACTIONS.values() else ("online",)
        with suppress(TimeoutError):
            async with self._clock.timeout(upstream.answer_within_s):
                await self.delivery.settled.wait()
                if self._connection is not None and self.delivery.state in allowed:
                    question = asyncio.create_task(_reply(self._connection, action, payload))
                    self._questions.add(question)
                    question.add_done_callback(self._questions.discard)
                    return await asyncio.shield(question)
        return None

    def _authorised(
        self, upstream: Upstream, adapter: UpstreamAdapter, payload: Payload, reply: Payload | None
    ) -> Payload:
        token = adapter.token(payload) or ""
        if reply is None or not adapter.has_verdict(reply):
            running = self.charger.services.book.open_on(self.charger.id)
            # A driver can always end their own session.
            is_running = any((it.token, it.token_status) == (folded(token), "accepted") for it in running)
            own = Answer() if is_running else self._judge(upstream, token)
            self.forwarding.apply(None, token, own.token_status)
            return {adapter.verdict_field: adapter.verdict_info(own)}
        if verdict := adapter.verdict(reply[adapter.verdict_field]):
            self.charger.cards.remember(upstream, token, verdict)
            self.forwarding.apply(None, token, verdict.token_status)
        return reply

    def _judge(self, upstream: Upstream, token: str) -> Answer:
        return self.charger.cards.judge(upstream, token, self.record.cache_cleared_at)

    async def _stored(self) -> None:
        try:
            await self.charger.checkpoint.stored()
        finally:
            self.delivery.wake.set()

    def _on_frame(self, direction: Literal["in", "out"], frame: bytes) -> None:
        self._frames.on_frame(self.charger.id, direction, frame, self._clock.now())

    async def _keep_dialling(self, upstream: Upstream, earlier: asyncio.Task[None] | None) -> None:
        if earlier is not None:
            await asyncio.wait([earlier])
        while True:
            try:
                max_frame_kb = self.charger.services.registry.site.ocpp.max_frame_kb
                await self._dialler.run(upstream, self.name, max_frame_kb, self._openings[self.charger.host])
            except Exception:
                log.exception("the link of %r to its backend failed, and starts again", self.charger.id)
                self.delivery.enter("away", "was cut off by an internal error; see the log")
            await self._clock.sleep(10)


async def _reply(connection: UpstreamConnection, action: str, payload: str) -> Payload | None:
    result = await connection.call(action, payload, urgent=True)
    return result.data if result.outcome == "accepted" else None
