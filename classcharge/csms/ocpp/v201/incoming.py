"""Every call that a 2.0.1 charger may make."""

import math
from typing import Any, get_args

from classcharge.csms.contract import events
from classcharge.csms.contract.events import MAX_TOKEN_CHARS, Answer, Status, TokenType, TransactionReport
from classcharge.csms.ocpp.adapter import COMMON_HANDLERS, Incoming, booted, declined, progress, text
from classcharge.csms.ocpp.rpc.messages import Payload, present
from classcharge.csms.ocpp.rpc.reports import PART_ACTIONS
from classcharge.csms.ocpp.times import parse_time
from classcharge.csms.ocpp.v201.outgoing import token_info
from classcharge.csms.ocpp.v201.statuses import notify_event, status

MAX_LIMIT_SCHEDULES = 3
MAX_LIMIT_PERIODS = 1024
_CHARGING_STATES: dict[str, Status] = {
    "Charging": "charging",
    "EVConnected": "occupied",
    "SuspendedEV": "suspended_ev",
    "SuspendedEVSE": "suspended_evse",
}
_PHASES = {"AC_single_phase": 1, "AC_two_phase": 2, "AC_three_phase": 3}


async def boot(call: Incoming) -> Payload:
    get = call.payload["chargingStation"].get
    return await booted(call, get("vendorName"), get("model"), get("firmwareVersion"), get("serialNumber"))


async def authorize(call: Incoming) -> Payload:
    token = text(call.payload["idToken"]["idToken"])
    event = events.TokenPresented(**call.stamp, token=token, token_type=_token_type(call.payload))
    return {"idTokenInfo": authorization(await call.peer.tell(event))}


async def meter_values(call: Incoming) -> Payload:
    await call.metered(call.payload["evseId"])
    return {}


async def transaction_event(call: Incoming) -> Payload:
    payload, info = call.payload, call.payload["transactionInfo"]
    kind, meter_values = payload["eventType"].lower(), payload.get("meterValue", [])
    evse_id = payload["evse"]["id"] if "evse" in payload else 0
    report = TransactionReport(
        **call.stamp,
        kind=kind,
        at=call.time(payload["timestamp"]),
        transaction_id=text(info["transactionId"]),
        connector_id=evse_id if evse_id > 0 else None,
        token=text(payload["idToken"]["idToken"]) or None if "idToken" in payload else None,
        token_type=_token_type(payload),
        register_kwh=None if kind == "updated" else _register_kwh(call, meter_values, kind == "ended"),
        samples=call.samples(meter_values),
        signed=call.signed,
        sequence=payload["seqNo"],
        offline=payload.get("offline", False),
        status=_CHARGING_STATES.get(info.get("chargingState")),
        plugged_in=payload["triggerReason"] in ("CablePluggedIn", "EVDetected"),
        reason=text(info.get("stoppedReason")) or "Local" if kind == "ended" else None,
        flags=tuple(sorted(call.flags)),
    )
    answer = await call.peer.tell(report)
    return present(idTokenInfo=authorization(answer) if "idToken" in payload else None, totalCost=answer.cost)


async def charging_needs(call: Incoming) -> Payload:
    needs = call.payload["chargingNeeds"]
    ac = needs.get("acChargingParameters", {})
    energy_wh = (ac or needs.get("dcChargingParameters", {})).get("energyAmount", 0)
    event = events.NeedsDeclared(
        **call.stamp,
        connector_id=call.payload["evseId"],
        energy_kwh=energy_wh / 1000 if energy_wh > 0 else None,
        leaves_at=parse_time(needs.get("departureTime"), call.peer.zone, call.flags),
        min_current_a=max(0, ac.get("evMinCurrent", 0)) or None,
        max_current_a=max(0, ac.get("evMaxCurrent", 0)) or None,
        phases=_PHASES.get(needs["requestedEnergyTransfer"]),
    )
    answer = await call.peer.tell(event)
    return {"status": "Accepted" if answer.accepted else "Rejected"}


async def charging_schedule(call: Incoming) -> Payload:
    schedule = {"startSchedule": call.payload["timeBase"]} | call.payload["chargingSchedule"]
    steps = tuple((at, 0.0 if limit == math.inf else limit) for at, limit in sorted(_limits_a(call, schedule).items()))
    event = events.NeedsDeclared(**call.stamp, connector_id=call.payload["evseId"], schedule_a=steps)
    return {"status": "Accepted" if (await call.peer.tell(event)).accepted else "Rejected"}


async def charging_limit(call: Incoming) -> Payload:
    source = call.payload["chargingLimit"]["chargingLimitSource"]
    given = call.at_most(MAX_LIMIT_SCHEDULES, call.payload.get("chargingSchedule", []), "chargingSchedule")
    schedules = [_limits_a(call, schedule) for schedule in given]
    if limit_a := _lowest(schedules):
        connector_id = call.payload.get("evseId", 0)
        await call.peer.tell(
            events.ExternalLimit(**call.stamp, connector_id=connector_id, source=source, limit_a=limit_a)
        )
    else:
        await call.notice("external_limit", source, "it limits this charger, which does not say to what")
    return {}


async def cleared_limit(call: Incoming) -> Payload:
    connector_id, source = call.payload.get("evseId", 0), call.payload["chargingLimitSource"]
    await call.peer.tell(events.ExternalLimit(**call.stamp, connector_id=connector_id, source=source))
    return {}


async def reservation_update(call: Incoming) -> Payload:
    await call.notice("reservation", call.payload["reservationId"], call.payload["reservationUpdateStatus"])
    return {}


async def report_part(call: Incoming) -> Payload:
    if not call.peer.collect(call.action, call.payload):
        call.dropped.append("all of it, since no report with its requestId is awaited")
    return {}


def _token_type(payload: Payload) -> TokenType | None:
    kind: TokenType | None = payload.get("idToken", {}).get("type")
    return kind if kind in get_args(TokenType) else None


def authorization(answer: Answer) -> Payload:
    group = answer.token_group if len(answer.token_group or "") <= MAX_TOKEN_CHARS["2.0.1"] else None
    return token_info(answer.token_status, group, answer.token_expires_at)


def _register_kwh(call: Incoming, meter_values: list[Any], at_end: bool) -> float | None:
    """The reading marked as the start or the end, or else the nearest that is not marked as the other."""
    own, other = ("Transaction.End", "Transaction.Begin") if at_end else ("Transaction.Begin", "Transaction.End")
    for marked in (True, False):
        chosen = [
            {**entry, "sampledValue": [value for value in entry["sampledValue"] if _fits(value, own, other, marked)]}
            for entry in meter_values
            if isinstance(entry, dict) and isinstance(entry.get("sampledValue"), list)
        ]
        if registers := [sample.energy_kwh for sample in call.samples(chosen) if sample.energy_kwh is not None]:
            return registers[-1 if at_end else 0]
    return None


def _fits(sampled: Any, own: str, other: str, marked: bool) -> bool:
    return isinstance(sampled, dict) and (sampled.get("context") == own if marked else sampled.get("context") != other)


def _limits_a(call: Incoming, schedule: Payload) -> dict[float, float]:
    """The limit in amperes from each instant on; infinite for no limit."""
    start, duration_s = call.time(schedule.get("startSchedule")), schedule.get("duration", math.inf)
    limits = {}
    for period in call.at_most(MAX_LIMIT_PERIODS, schedule["chargingSchedulePeriod"], "chargingSchedulePeriod"):
        watts_per_a = call.peer.voltage_v * max(1, period.get("numberPhases", 3))
        if period["startPeriod"] < duration_s:
            limit = max(0.0, period["limit"]) / (watts_per_a if schedule["chargingRateUnit"] == "W" else 1)
            limits[start + period["startPeriod"]] = limit
    if limits and "duration" in schedule:
        limits[start + duration_s] = math.inf
    return limits


def _lowest(schedules: list[dict[float, float]]) -> tuple[tuple[float, float | None], ...]:
    in_force = [math.inf] * len(schedules)
    steps = []
    for instant in sorted({instant for schedule in schedules for instant in schedule}):
        in_force = [schedule.get(instant, limit) for schedule, limit in zip(schedules, in_force, strict=True)]
        steps.append((instant, None if min(in_force) == math.inf else min(in_force)))
    return tuple(steps)


_NO_PLUG_AND_CHARGE = "it asked for ISO 15118 certificate services, which are not offered here"

HANDLERS = COMMON_HANDLERS | {
    **dict.fromkeys(PART_ACTIONS.values(), report_part),
    "Authorize": authorize,
    "BootNotification": boot,
    "ClearedChargingLimit": cleared_limit,
    "Get15118EVCertificate": declined("certificate", _NO_PLUG_AND_CHARGE, status="Failed", exiResponse=""),
    "GetCertificateStatus": declined("certificate", _NO_PLUG_AND_CHARGE, status="Failed"),
    "MeterValues": meter_values,
    "NotifyChargingLimit": charging_limit,
    "NotifyEVChargingNeeds": charging_needs,
    "NotifyEVChargingSchedule": charging_schedule,
    "NotifyEvent": notify_event,
    "PublishFirmwareStatusNotification": progress("firmware"),
    "ReservationStatusUpdate": reservation_update,
    "StatusNotification": status,
    "TransactionEvent": transaction_event,
}
