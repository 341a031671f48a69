"""Every call that a 1.6 charger may make."""

from classcharge.csms.contract.events import (
    MAX_TOKEN_CHARS,
    Answer,
    Status,
    StatusChanged,
    TokenPresented,
    TransactionReport,
)
from classcharge.csms.ocpp.adapter import COMMON_HANDLERS, Incoming, booted, describe, progress, text
from classcharge.csms.ocpp.rpc.messages import Payload
from classcharge.csms.ocpp.v16.outgoing import tag_info

_STATUSES: dict[str, Status] = {
    "Available": "available",
    "Preparing": "preparing",
    "Charging": "charging",
    "SuspendedEV": "suspended_ev",
    "SuspendedEVSE": "suspended_evse",
    "Finishing": "finishing",
    "Reserved": "reserved",
    "Unavailable": "unavailable",
    "Faulted": "faulted",
}


async def boot(call: Incoming) -> Payload:
    get = call.payload.get
    serial = get("chargePointSerialNumber") or get("chargeBoxSerialNumber")
    return await booted(call, get("chargePointVendor"), get("chargePointModel"), get("firmwareVersion"), serial)


async def status(call: Incoming) -> Payload:
    payload = call.payload
    code = "" if payload["errorCode"] == "NoError" else payload["errorCode"]
    error = describe(code, payload.get("vendorErrorCode"), payload.get("info"))
    event = StatusChanged(
        **call.stamp,
        connector_id=payload["connectorId"],
        status=_STATUSES[payload["status"]],
        at=call.time(payload.get("timestamp")),
        error=error if error and (code or payload["status"] == "Faulted") else None,
    )
    await call.peer.tell(event)
    return {}


async def authorize(call: Incoming) -> Payload:
    answer = await call.peer.tell(TokenPresented(**call.stamp, token=text(call.payload["idTag"])))
    return {"idTagInfo": authorization(answer)}


async def start(call: Incoming) -> Payload:
    payload = call.payload
    report = TransactionReport(
        **call.stamp,
        kind="started",
        at=call.time(payload["timestamp"]),
        assigned_id=True,
        connector_id=payload["connectorId"],
        token=text(payload["idTag"]),
        register_kwh=payload["meterStart"] / 1000,
        flags=tuple(sorted(call.flags)),
    )
    answer = await call.peer.tell(report)
    return {"transactionId": answer.transaction_id or -1, "idTagInfo": authorization(answer)}


async def meter_values(call: Incoming) -> Payload:
    payload = call.payload
    transaction_id = _transaction_id(payload)
    if transaction_id is None:
        await call.metered(payload["connectorId"])
    elif (samples := call.samples(payload["meterValue"])) or call.signed:
        report = TransactionReport(
            **call.stamp,
            kind="updated",
            at=(samples or call.signed)[-1].at,
            transaction_id=transaction_id,
            assigned_id=True,
            connector_id=payload["connectorId"] or None,
            samples=samples,
            signed=call.signed,
            flags=tuple(sorted(call.flags)),
        )
        await call.peer.tell(report)
    return {}


async def stop(call: Incoming) -> Payload:
    payload = call.payload
    token = text(payload.get("idTag")) or None
    report = TransactionReport(
        **call.stamp,
        kind="ended",
        at=call.time(payload["timestamp"]),
        transaction_id=_transaction_id(payload),
        assigned_id=True,
        token=token,
        register_kwh=payload["meterStop"] / 1000,
        samples=call.samples(payload.get("transactionData", [])),
        signed=call.signed,
        reason=text(payload.get("reason")) or "Local",
        flags=tuple(sorted(call.flags)),
    )
    answer = await call.peer.tell(report)
    return {"idTagInfo": authorization(answer)} if token else {}


def _transaction_id(payload: Payload) -> str | None:
    number = payload.get("transactionId", 0)
    return str(number) if number > 0 else None


def authorization(answer: Answer) -> Payload:
    # A cut name could be another group's, so one that is too long is left out.
    group = answer.token_group if len(answer.token_group or "") <= MAX_TOKEN_CHARS["1.6"] else None
    return tag_info(answer.token_status, group, answer.token_expires_at)


HANDLERS = COMMON_HANDLERS | {
    "Authorize": authorize,
    "BootNotification": boot,
    "DiagnosticsStatusNotification": progress("log"),
    "MeterValues": meter_values,
    "SignedFirmwareStatusNotification": progress("firmware"),
    "StartTransaction": start,
    "StatusNotification": status,
    "StopTransaction": stop,
}
