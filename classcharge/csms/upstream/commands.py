"""A backend's calls to its charger: most are passed on, and some are answered in the charger's place."""

import logging
from contextlib import suppress
from functools import partial

import orjson

from classcharge.csms.chargers.state import LiveCharger
from classcharge.csms.contract.commands import UpstreamCall
from classcharge.csms.contract.events import Answer, Version
from classcharge.csms.ocpp.link import ADAPTERS as OCPP_ADAPTERS
from classcharge.csms.ocpp.rpc import schemas
from classcharge.csms.ocpp.rpc.messages import Call, CallError, ErrorCode, Payload
from classcharge.csms.ocpp.rpc.reports import PART_ACTIONS
from classcharge.csms.upstream.adapter import UpstreamAdapter
from classcharge.csms.upstream.connection import ChargerError
from classcharge.csms.upstream.delivery import Delivery
from classcharge.csms.upstream.profile_calls import PROFILE_ACTIONS, ProfileCalls
from classcharge.csms.upstream.setting_rules import ADDRESS, names_current, plain_name
from classcharge.csms.upstream.settings import SettingChanges, with_their_values
from classcharge.csms.upstream.state import ADAPTERS, PassedCharger
from classcharge.errors import ClassChargeError

log = logging.getLogger(__name__)

_KEPT_REQUESTS = 32
_ROOTS = ("CentralSystemRootCertificate", "CSMSRootCertificate")
_TRIGGERS = ("TriggerMessage", "ExtendedTriggerMessage")
_ACCEPTED, _REJECTED = {"status": "Accepted"}, {"status": "Rejected"}


class UpstreamCommands:
    def __init__(self, charger: PassedCharger, delivery: Delivery) -> None:
        self._charger, self._delivery = charger, delivery

    async def answer(self, version: Version, call: Call) -> Payload:
        """Raises CallError, or the charger's own as ChargerError."""
        action, live = call.action, self._charger.live
        if action not in schemas.actions(version):
            raise CallError(ErrorCode.UNKNOWN_ACTION, f"OCPP {version} has no such action")
        if OCPP_ADAPTERS[version].is_only_from_chargers(action):
            raise CallError(ErrorCode.UNSUPPORTED_ACTION, "a charger takes no such call")
        if live is None or live.version != version:
            raise CallError(ErrorCode.INTERNAL, "the charger is not connected")
        try:
            reply = await self._answer(live, ADAPTERS[version], action, schemas.conform(version, action, call.payload))
            if not action.startswith("Get") and action not in _TRIGGERS:
                self._charger.services.audit.note("backend", "the backend", f"sent {live.id} the call {action}")
            await self._charger.checkpoint.stored()
        except ClassChargeError as error:
            raise CallError(ErrorCode.INTERNAL, str(error)) from None
        return reply

    async def _answer(self, live: LiveCharger, adapter: UpstreamAdapter, action: str, payload: Payload) -> Payload:
        charger, send = self._charger, partial(self._send, live)
        if cause := _locks_out(live, action, payload) or self._bars_transfer(action, payload):
            charger.note(f"the backend's {action} was refused: {cause}")
            return {"status": "Failed"} if action == "DeleteCertificate" else _REJECTED
        if adapter.assigns_transaction_ids and not self._translate_ids(payload, adapter):
            return _REJECTED
        profiles = ProfileCalls(charger, live, adapter, partial(self._delivery.tell, adapter.version))
        if action in PROFILE_ACTIONS and not charger.observes_only:
            return profiles.answer(action, payload)
        if action == adapter.change_action:
            return await SettingChanges(charger, live, adapter, send).answer(payload)
        if action == adapter.start_action:
            return await self._start(live, adapter, payload, profiles)
        if action in _TRIGGERS and self._triggers_here(adapter.version, payload["requestedMessage"]):
            return _ACCEPTED
        if action in PART_ACTIONS:
            charger.request_ids = [*charger.request_ids, payload["requestId"]][-_KEPT_REQUESTS:]
        reply = await send(action, payload)
        if reply.get("status") == "Accepted":
            self._see_accepted(adapter, action, payload, profiles)
        if action == "GetTransactionStatus":
            held = {each.transaction_id for each in charger.queue.messages} - {None}
            if payload["transactionId"] in held if "transactionId" in payload else held:
                reply["messagesInQueue"] = True
        if action == adapter.read_action:
            with suppress(CallError):
                with_their_values(charger, adapter, schemas.conform(adapter.version, action, reply, reply=True))
        return reply

    def _bars_transfer(self, action: str, payload: Payload) -> str | None:
        charger, name = self._charger, payload.get("messageId", "")
        if action != "DataTransfer" or charger.upstream is None:
            return None
        if plain_name(name) in map(plain_name, charger.upstream.refused_settings):
            return "the site file reserves it"
        return "the site controls the current" if names_current(name) and not charger.observes_only else None

    def _see_accepted(self, adapter: UpstreamAdapter, action: str, payload: Payload, profiles: ProfileCalls) -> None:
        charger = self._charger
        if action in ("SetChargingProfile", "ClearChargingProfile"):
            profiles.answer(action, payload)  # So that its ceilings are known on the day when control begins.
        elif action == "ClearCache":
            charger.record.cache_cleared_at = charger.services.clock.now()
            charger.save()
        elif action == "SendLocalList" and charger.upstream is not None:
            if payload["updateType"] == "Full":
                charger.cards.forget_listed(charger.upstream)
            for token, info in adapter.listed_tokens(payload):
                charger.cards.remember(charger.upstream, token, adapter.verdict(info), listed=True)

    async def _start(
        self, live: LiveCharger, adapter: UpstreamAdapter, payload: Payload, profiles: ProfileCalls
    ) -> Payload:
        charger, token, held = self._charger, adapter.token(payload) or "", None
        if "chargingProfile" in payload:
            held = profiles.hold_for_start(payload, token)
            if not charger.observes_only:
                if held is None:
                    return _REJECTED
                del payload["chargingProfile"]
        if token and charger.upstream is not None:
            charger.cards.remember(charger.upstream, token, Answer())
        reply: Payload = _REJECTED
        try:
            reply = await self._send(live, adapter.start_action, payload)
        finally:
            if held is not None and reply.get("status") != "Accepted":
                charger.ceilings.clear(live, lambda each: each is held)
        return reply

    def _translate_ids(self, payload: Payload, adapter: UpstreamAdapter) -> bool:
        """False if one names no transaction of the backend's."""
        for holder in (payload, payload.get(adapter.profile_field)):
            if isinstance(holder, dict) and isinstance(holder.get("transactionId"), int):
                if (known := self._charger.transactions.id_at_charger(holder["transactionId"])) is None:
                    return False
                holder["transactionId"] = int(known)
        return True

    def _triggers_here(self, version: Version, message: str) -> bool:
        """A boot of the charger would interrupt its control, so the last one is sent again."""
        boot = self._charger.record.boot
        if message == "Heartbeat":
            self._delivery.heartbeat_now()
        elif message == "BootNotification" and boot is not None and boot[0] == version:
            self._delivery.boot_now()
        else:
            self._charger.was_triggered = True
            return False
        return True

    async def _send(self, live: LiveCharger, action: str, payload: Payload) -> Payload:
        result = await self._charger.services.chargers.send(live.id, UpstreamCall(action=action, payload=payload))
        if result.outcome == "accepted":
            return result.data
        if "error" in result.data:
            raise ChargerError(result.data["error"], result.data["description"])
        raise CallError(ErrorCode.INTERNAL, result.detail)


def _locks_out(live: LiveCharger, action: str, payload: Payload) -> str | None:
    """Why a call could cut the charger off from the site, if it could."""
    if action == "SetNetworkProfile" or (action == "DataTransfer" and ADDRESS.search(orjson.dumps(payload).decode())):
        return "it could give the charger another address"
    is_for_site = payload.get("certificateType", "ChargingStationCertificate") in (
        *_ROOTS,
        "ChargingStationCertificate",
    )
    changes_trust = action in ("InstallCertificate", "CertificateSigned", "DeleteCertificate") and is_for_site
    if changes_trust and live.settings.security_profile >= 2:
        return "the charger's TLS ends at the site, and depends on its certificates"
    return None
